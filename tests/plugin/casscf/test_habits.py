"""What a user of PySCF's CASSCF does without thinking."""

import subprocess
import sys

import numpy as np
import pytest
from pyscf import mcscf, solvent
from systems import H4, LITHIUM_HYDRIDE, exact_energy, mean_field

import v2rdm


@pytest.fixture(scope="module")
def hydride():
    return mean_field(LITHIUM_HYDRIDE, "6-31g")


def test_keywords_work_in_run_and_as_attributes():
    mf = mean_field(H4)
    mc = v2rdm.CASSCF(mf, 4, 4, "PQG")
    assert mc.run().e_tot < exact_energy(mf) - 1e-3
    assert mc.run(conditions="PQGT1T2'").e_tot == pytest.approx(exact_energy(mf), abs=1e-5)
    mc.spin = 2
    mc.max_time = 1000
    assert mc.run().e_tot == pytest.approx(mcscf.CASCI(mf, 4, (3, 1)).run().e_tot, abs=1e-5)
    assert (mc.conditions, mc.fcisolver.max_time) == ("PQGT1T2'", 1000)
    with pytest.raises(ValueError, match="polish"):
        mc.run(polish="no")
    mc.fcisolver = mcscf.CASSCF(mf, 4, 4).fcisolver
    with pytest.raises(ValueError, match="another solver"):
        mc.conditions = "PQG"


def test_a_callback_gets_the_names_of_pyscfs_macro_iteration(hydride):
    names = [
        "e_tot",
        "e_cas",
        "de",
        "elast",
        "imacro",
        "mo",
        "casdm1",
        "casdm2",
        "norm_gorb",
        "norm_ddm",
        "u",
    ]
    last = []
    for mc in (mcscf.CASSCF(hydride, 2, 2), v2rdm.CASSCF(hydride, 2, 2, "PQG")):
        seen = []
        mc.run(callback=lambda envs, seen=seen: seen.append({name: envs[name] for name in [*names, "conv"]}))
        last.append(seen[-1])
    theirs, ours = last
    assert [np.shape(ours[name]) for name in names] == [np.shape(theirs[name]) for name in names]
    assert ours["conv"] and ours["e_tot"] == pytest.approx(mc.e_tot, abs=1e-9)
    assert ours["e_cas"] == pytest.approx(theirs["e_cas"], abs=1e-3)
    assert sum(envs["de"] for envs in seen) == pytest.approx(mc.e_tot - seen[0]["e_tot"], abs=1e-9)


def test_with_fci_it_is_pyscfs_casscf():
    mf = mean_field("F 0 0 0; H 0 0 0.92", "6-31g")
    plain = mcscf.CASSCF(mf, 4, 4)
    mc = v2rdm.CASSCF(mf, 4, 4).set(fcisolver=plain.fcisolver.copy()).run()
    assert mc.converged and mc.e_tot < plain.run().e_tot + 1e-5
    assert mc.max_stepsize == 1


def test_orbitals_that_are_not_orthonormal_are_mended_or_refused(hydride):
    stretched = mean_field("Li 0 0 0; H 0 0 2.0", "6-31g")
    mc = v2rdm.CASSCF(stretched, 2, 2, "PQG").run(hydride.mo_coeff)
    assert mc.e_tot == pytest.approx(mcscf.CASSCF(stretched, 2, 2).run().e_tot, abs=1e-6)
    np.testing.assert_allclose(mc.mo_coeff.T @ stretched.get_ovlp() @ mc.mo_coeff, np.eye(11), atol=1e-10)
    for orbitals, frozen, cause in [
        (hydride.mo_coeff, 1, "frozen"),
        (stretched.mo_coeff[:, [0, 1, 1]], None, "linearly dependent"),
        (stretched.mo_coeff[:6], None, "another basis"),
    ]:
        with pytest.raises(ValueError, match=cause):
            v2rdm.CASSCF(stretched, 2, 2, "PQG", frozen=frozen).run(orbitals)


@pytest.mark.parametrize("change", [lambda mc: mc, lambda mc: mc.density_fit("weigend"), solvent.PCM])
def test_gradients_with_frozen_orbitals_are_refused_by_name(hydride, change):
    mc = change(v2rdm.CASSCF(hydride, 2, 2, "PQG", frozen=1))
    for gradients in (mc.nuc_grad_method, mc.Gradients):
        with pytest.raises(NotImplementedError, match="frozen"):
            gradients()


@pytest.mark.filterwarnings("ignore:v2RDM did not converge")
def test_pyscfs_optimiser_has_not_converged_unless_its_solver_has(hydride):
    mc = mcscf.CASSCF(hydride, 2, 2).set(conv_tol=10.0)
    mc.fcisolver = v2rdm.FCISolver(hydride.mol, "PQG")
    assert mc.run().converged
    mc.fcisolver.set(conv_tol=1e-10, max_cycle=2, polish=False)
    assert not mc.run(hydride.mo_coeff).converged


def test_only_four_functions_of_pyscf_are_wrapped():
    script = """
import sys
from pyscf import fci, gto, mcpdft, mcscf

def functions():
    modules = [module for name, module in sys.modules.items() if name.startswith("pyscf")]
    owners = [*modules, mcscf.casci.CASBase, mcscf.casci.CASCI, mcscf.mc1step.CASSCF]
    return {(owner, name): item for owner in owners for name, item in vars(owner).items() if callable(item)}

before = functions()
import v2rdm
mc = v2rdm.CASSCF(gto.M(atom="H 0 0 0; H 0 0 1", basis="6-31g", spin=2, verbose=0), 2, 2, "PQG").run()
assert abs(mcscf.spin_square(mc)[0] - 2) + abs(fci.spin_square(mc.ci, 2, mc.nelecas)[0] - 2) < 1e-6
print(*sorted(name for (owner, name), item in before.items() if vars(owner)[name] is not item))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["_MCPDFT", "_get_fcisolver", "make_rdm12s", "spin_square0"]
