"""CASCI and CASSCF. Two active electrons make the relaxation exact, and FCI the reference."""

import pickle

import numpy as np
import pytest
from pyscf import ao2mo, mcpdft, mcscf, mrpt, solvent
from systems import H4, LITHIUM_HYDRIDE, WATER, mean_field, molecule

import v2rdm


def with_v2rdm(mc, **options):
    mc.fcisolver = v2rdm.FCISolver(mc.mol, conditions="PQG", **options)
    return mc


@pytest.fixture(scope="module")
def water():
    return mean_field(WATER, symmetry=True)


@pytest.mark.parametrize("symmetry", [False, pytest.param(True, marks=pytest.mark.thorough)])
def test_nitrogen_matches_the_psi4_plugin(symmetry):
    mf = molecule("N 0 0 0; N 0 0 1.1", "cc-pvdz", symmetry=symmetry).RHF().density_fit("cc-pvdz-jkfit").run()
    mc = with_v2rdm(mcscf.CASSCF(mf, 6, 6)).run()
    assert mc.converged and mc.fcisolver.converged
    assert mc.e_tot == pytest.approx(-109.094405, abs=1e-5)


@pytest.mark.parametrize("spin", [0, 2])
@pytest.mark.parametrize("fitted", [False, True])
def test_two_electrons_match_energy_and_gradient(spin, fitted):
    mf = molecule(LITHIUM_HYDRIDE, "6-31g", spin=spin, symmetry=True).RHF()
    mf = (mf.density_fit("weigend") if fitted else mf).run()
    exact, ours = mcscf.CASSCF(mf, 4, 2), with_v2rdm(mcscf.CASSCF(mf, 4, 2))
    for mc in (exact, ours):
        mc.conv_tol = 1e-9
        mc.kernel(mcscf.sort_mo_by_irrep(mc, mf.mo_coeff, {"A1": 2, "E1x": 1, "E1y": 1}))
    assert ours.converged and ours.e_tot == pytest.approx(exact.e_tot, abs=1e-7)
    np.testing.assert_allclose(ours.nuc_grad_method().kernel(), exact.nuc_grad_method().kernel(), atol=1e-5)


@pytest.mark.parametrize("spin", [0, 2])
def test_two_electrons_match_mcpdft(spin):
    mf = mean_field(LITHIUM_HYDRIDE, spin=spin)
    exact, ours = (mcpdft.CASSCF(mf, "tPBE", 5, 2, grids_level=1).set(conv_tol=1e-9) for _ in range(2))
    assert with_v2rdm(ours).run().e_tot == pytest.approx(exact.run().e_tot, abs=1e-5)


@pytest.mark.parametrize("method", [mcscf.CASSCF, mcscf.CASCI])
def test_gradient_matches_finite_differences_where_the_relaxation_is_not_exact(method):
    def chain(shift):
        return molecule(f"H 0 0 {shift}; H 0 0 2.0; H 0 0.4 4.3; H 0 0 6.4", "6-31g", unit="Bohr")

    mf = chain(0).RHF().run(conv_tol=1e-12)
    mc = with_v2rdm(method(mf, 4, 4)).run(conv_tol=1e-9)
    assert mc.converged and mc.e_tot < method(mf, 4, 4).run().e_tot - 1e-4
    gradient, scanner, step = mc.nuc_grad_method().kernel(), mc.as_scanner(), 4e-3
    assert (scanner(chain(step)) - scanner(chain(-step))) / (2 * step) == pytest.approx(
        gradient[0, 2], abs=1e-5
    )


def test_each_state_of_a_spin_average_has_its_own_rdms():
    mf = mean_field(H4, "6-31g")
    solvers = [v2rdm.FCISolver(mf.mol, conditions="PQG", spin=spin) for spin in (0, 2)]
    mc = mcscf.state_average_mix(mcscf.CASSCF(mf, 4, 4), solvers, (0.5, 0.5)).run(natorb=True)
    assert mc.converged and mc.fcisolver.states_spin_square(mc.ci, 4, 4)[0] == pytest.approx([0, 2], abs=1e-6)
    for nelecas, energy in zip([(2, 2), (3, 1)], mc.e_states, strict=True):
        alone = with_v2rdm(mcscf.CASCI(mf, 4, nelecas)).kernel(mc.mo_coeff)[0]
        assert energy == pytest.approx(alone, abs=1e-6)


def test_fix_spin_selects_a_multiplet_or_is_refused(water):
    with pytest.raises(ValueError, match=r"ss = 0.*\(4, 2\)"):
        with_v2rdm(mcscf.CASCI(water, 5, (4, 2))).fix_spin_(ss=0).run()
    mf = mean_field(LITHIUM_HYDRIDE)
    for square, nelecas in ((0, (1, 1)), (2, (2, 0))):
        exact = mcscf.CASCI(mf, 5, nelecas).run()
        ours = with_v2rdm(mcscf.CASCI(mf, 5, (1, 1))).fix_spin_(ss=square).run()
        assert ours.e_tot == pytest.approx(exact.e_tot, abs=1e-7)
        assert ours.fcisolver.spin_square(ours.ci, 5, (1, 1))[0] == pytest.approx(square, abs=1e-6)
        np.testing.assert_allclose(ours.make_rdm1s(), [exact.make_rdm1() / 2] * 2, atol=1e-3)


@pytest.mark.parametrize("method", [mcscf.CASSCF, mcscf.CASCI])
def test_natural_orbitals_leave_the_energy(water, method):
    plain = with_v2rdm(method(water, 5, 6)).run()
    natural = with_v2rdm(method(water, 5, 6)).run(natorb=True)
    assert natural.e_tot == pytest.approx(plain.e_tot, abs=1e-6)
    rdm1, rdm2 = natural.fcisolver.make_rdm12(natural.ci, 5, 6)
    np.testing.assert_allclose(rdm1, np.diag(np.diag(rdm1)), atol=1e-8)
    h1, ecore = natural.get_h1eff()
    eri = ao2mo.restore(1, natural.get_h2eff(), 5)
    assert ecore + np.vdot(h1, rdm1) + np.vdot(eri, rdm2) / 2 == pytest.approx(natural.e_tot, abs=1e-8)
    natural.analyze(verbose=4)


def test_a_rerun_after_sort_mo(water):
    mc = with_v2rdm(mcscf.CASCI(water, 4, 4)).run()
    first, orbitals = mc.e_tot, mc.sort_mo([2, 3, 6, 7], water.mo_coeff)
    fresh = with_v2rdm(mcscf.CASCI(water, 4, 4)).kernel(orbitals)[0]
    assert mc.kernel(orbitals)[0] == pytest.approx(fresh, abs=1e-7) and abs(fresh - first) > 1e-3


def test_two_step_casscf_and_a_stored_ci(tmp_path):
    mf = mean_field(LITHIUM_HYDRIDE)
    mc = with_v2rdm(mcscf.CASSCF(mf, 2, 2)).set(chkfile=str(tmp_path / "mc.chk"), chk_ci=True)
    assert mc.mc2step()[0] == pytest.approx(mcscf.CASSCF(mf, 2, 2).run().e_tot, abs=1e-6)
    assert np.array_equal(mcscf.chkfile.load(mc.chkfile, "mcscf/ci"), mc.ci)


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda mc: mc.state_average((0.5, 0.5)).run(), "excited states"),
        (lambda mc: mc.state_specific_(1).run(), "excited states"),
        (lambda mc: (mc.fcisolver.set(nroots=2), mc.run()), "excited states"),
        (lambda mc: mc.run(wfnsym="B1"), "irrep"),
        (lambda mc: mc.newton().run(), "no wave function"),
        (lambda mc: mrpt.NEVPT(mc.run()).kernel(), "no wave function"),
        (lambda mc: (mc.fcisolver.set(chkfile="run.chk"), mc.run()), "chkfile"),
    ],
)
def test_what_the_method_cannot_do_is_refused(water, run, message):
    with pytest.raises(NotImplementedError, match=message):
        run(with_v2rdm(mcscf.CASSCF(water, 2, 2)))


def test_tolerances_that_do_not_match_get_a_warning():
    mc = with_v2rdm(mcscf.CASSCF(mean_field(LITHIUM_HYDRIDE), 2, 2), polish=False)
    with pytest.warns(UserWarning, match="Raise mc.conv_tol"):
        mc.run(max_cycle_macro=8)
    assert mc.fcisolver.result.settings["conv_tol"] == 1e-4


def test_a_spin_average_reports_an_unconverged_state_and_refuses_an_irrep(water):
    solvers = [v2rdm.FCISolver(water.mol, "PQG"), v2rdm.FCISolver(water.mol, "PQG", spin=2, max_cycle=2)]
    mc = mcscf.state_average_mix(mcscf.CASCI(water, 4, 4), solvers, (0.5, 0.5))
    with pytest.warns(RuntimeWarning, match="did not converge"):
        assert not mc.run().converged
    with pytest.raises(NotImplementedError, match="irrep"):
        mc.run(wfnsym="B1")


@pytest.mark.parametrize("method", [mcscf.CASSCF, mcscf.CASCI])
def test_a_solvent_on_the_active_space(method):
    mf = mean_field(LITHIUM_HYDRIDE)
    ours = with_v2rdm(solvent.PCM(method(mf, 2, 2))).run()
    assert ours.e_tot == pytest.approx(solvent.PCM(method(mf, 2, 2)).run().e_tot, abs=1e-6)
    assert pickle.loads(pickle.dumps(ours.fcisolver)).result.e_tot == ours.fcisolver.result.e_tot
