"""`v2rdm.CASSCF` against FCI's where the conditions are exact, and against differences elsewhere."""

import pickle
import sys
import warnings

import numpy as np
import pytest
from pyscf import fci, mcscf, solvent
from systems import LITHIUM_HYDRIDE, WATER, exact_energy, mean_field, molecule

import v2rdm

SAME = 2e-6


def chain(shift=0.0, atoms=4):
    """Unequal bonds, so that no symmetry helps."""
    places = [0.0, 0.9 + shift, 2.1, 3.05, 4.3, 5.2][:atoms]
    return mean_field([("H", (0, 0, z)) for z in places], "6-31g")


@pytest.fixture(autouse=True)
def no_warning_to_act_on():
    with warnings.catch_warnings():
        warnings.filterwarnings("error", module="v2rdm")
        yield


@pytest.mark.parametrize(
    ("keywords", "space", "change"),
    [
        ({}, (3, 2), lambda mc: mc),
        ({"symmetry": True}, (4, 2), lambda mc: mc.set(natorb=True)),
        ({"spin": 2, "symmetry": "C2v"}, (4, 2), lambda mc: mc.set(frozen=1)),
        ({"charge": -1, "spin": 1}, (2, 3), lambda mc: mc.density_fit("weigend")),
        ({}, (2, 2), solvent.PCM),
    ],
)
def test_it_ends_where_fci_does(keywords, space, change):
    mf = mean_field(LITHIUM_HYDRIDE, "6-31g", **keywords)
    ours, exact = change(v2rdm.CASSCF(mf, *space, "PQG")).run(), change(mcscf.CASSCF(mf, *space))
    exact.run(ours.mo_coeff, conv_tol=1e-9)
    assert ours.converged and ours.fcisolver.result.converged
    assert ours.e_tot == pytest.approx(exact.e_tot, abs=SAME)
    np.testing.assert_allclose(ours.make_rdm1(), exact.make_rdm1(), atol=2e-3)


def test_a_fitted_mean_field_gives_a_fitted_casscf():
    mf = molecule(WATER, "6-31g", symmetry=True).RHF().density_fit().run()
    ours = v2rdm.CASSCF(mf, 3, 4, "PQG").run()
    assert ours.with_df is mf.with_df
    assert ours.e_tot == pytest.approx(mcscf.CASSCF(mf, 3, 4).kernel(ours.mo_coeff)[0], abs=SAME)


def test_an_average_over_spins():
    mf = mean_field(LITHIUM_HYDRIDE, "6-31g")
    solvers = [v2rdm.FCISolver(mf.mol, "PQG", spin=spin) for spin in (0, 2)]
    ours = mcscf.state_average_mix(v2rdm.CASSCF(mf, 2, 2), solvers, (0.5, 0.5)).run()
    others = [fci.direct_spin0.FCI(mf.mol), fci.direct_spin1.FCI(mf.mol).set(spin=2)]
    exact = mcscf.state_average_mix(mcscf.CASSCF(mf, 2, 2), others, (0.5, 0.5)).run()
    assert ours.converged and ours.e_states == pytest.approx(exact.e_states, abs=1e-4)


def test_what_is_built_on_a_casscf():
    mcpdft = pytest.importorskip("pyscf.mcpdft")
    mf = mean_field(LITHIUM_HYDRIDE, "6-31g")
    ours, exact = v2rdm.CASSCF(mf, 2, 2, "PQG").run(), mcscf.CASSCF(mf, 2, 2).run(conv_tol=1e-10)
    assert v2rdm.ac0(ours).e_tot == pytest.approx(v2rdm.ac0(exact).e_tot, abs=2e-5)
    assert pickle.loads(pickle.dumps(ours)).e_tot == ours.e_tot
    translated = [mcpdft.CASSCF(mc, "tPBE", 2, 2, grids_level=1).run() for mc in (ours, exact)]
    assert isinstance(translated[0], type(ours))
    assert translated[0].e_tot == pytest.approx(translated[1].e_tot, abs=2e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"conditions": "PQG", "polish": False},
        {"low_rank": True},
        {"polish": False},
    ],
)
@pytest.mark.thorough
def test_the_nuclear_gradient_is_the_slope_of_the_energy(options):
    mc = v2rdm.CASSCF(chain(), 7, 4, **options).run()
    assert mc.converged and np.linalg.norm(mc.get_grad(casdm1_casdm2=rdms_of(mc))) <= 1e-4
    assert mc.e_tot - 1e-5 <= v2rdm.verify(mc.fcisolver.result).e_lower + 1e-6 <= mc.e_tot + 1e-5
    tight = v2rdm.CASSCF(mc._scf, 7, 4, mc.fcisolver.conditions, conv_tol=1e-8).set(mo_coeff=mc.mo_coeff)
    scanner, step = tight.set(conv_tol=1e-9).as_scanner(), 0.002
    slope = (scanner(chain(step).mol) - scanner(chain(-step).mol)) / (2 * step) * 0.52917721092
    assert mc.nuc_grad_method().kernel()[1, 2] == pytest.approx(slope, abs=3e-5)


def rdms_of(mc):
    return mc.fcisolver.make_rdm12(mc.ci, mc.ncas, mc.nelecas)


@pytest.mark.thorough
def test_a_killed_run_resumes_with_its_orbitals_and_its_solver(tmp_path, capsys):
    def job(mf):
        return v2rdm.CASSCF(mf, 7, 4, "PQG", polish=False, chkfile=tmp_path / "run.chk")

    def stop(step):
        seen.append(step["e_tot"])
        if step["imacro"] == 2:
            raise KeyboardInterrupt

    mf, seen = chain(), []
    with pytest.raises(KeyboardInterrupt):
        job(mf).kernel(callback=stop)
    saved = (tmp_path / "run.chk").read_bytes()
    with pytest.raises(ValueError, match="different molecule"):
        job(chain(0.1)).run()
    assert (tmp_path / "run.chk").read_bytes() == saved
    resumed, later = job(mf).set(verbose=4), []
    resumed.stdout = sys.stdout
    resumed.kernel(callback=lambda step: later.append(step["e_tot"]))
    assert "resuming from" in capsys.readouterr().out
    assert resumed.converged and abs(later[0] - seen[-1]) < abs(seen[0] - seen[-1]) / 3
    assert resumed.e_tot == pytest.approx(v2rdm.CASSCF(mf, 7, 4, "PQG").kernel()[0], abs=2e-5)


def test_converged_needs_the_orbitals_and_the_last_solve():
    mf = mean_field(LITHIUM_HYDRIDE, "6-31g")
    early = v2rdm.CASSCF(mf, 3, 2, "PQG").run(max_cycle_macro=1)
    assert not early.converged and early.fcisolver.converged
    with pytest.warns(RuntimeWarning, match="did not converge"):
        rough = v2rdm.CASSCF(mf, 3, 2, "PQG", max_cycle=2).run(conv_tol_grad=10.0, conv_tol=10.0)
    assert not rough.converged and rough.fcisolver.result.e_lower < early.e_tot + 0.1


def test_settings_of_the_other_optimiser_are_refused():
    mc = v2rdm.CASSCF(mean_field(LITHIUM_HYDRIDE), 2, 2, "PQG").set(max_cycle_micro=9)
    with pytest.raises(ValueError, match="max_cycle_micro"):
        mc.run()
    with pytest.raises(ValueError, match="conv_tl"):
        v2rdm.CASSCF(mc._scf, 2, 2, conv_tl=1e-5)


def test_a_space_of_all_orbitals_has_nothing_to_optimise(capsys):
    mf = mean_field("H 0 0 0; H 0 0 0.9", "6-31g").set(verbose=4)
    mf.mol.stdout = mf.stdout = sys.stdout
    mc = v2rdm.CASSCF(mf, 4, 2, "PQG", verbose=0).run()
    assert mc.converged and mc.e_tot == pytest.approx(exact_energy(mf), abs=SAME)
    assert not capsys.readouterr().out
