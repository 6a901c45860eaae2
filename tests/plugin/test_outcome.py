"""The solver's result belongs to the orbitals and the energy of its CASCI or CASSCF."""

import numpy as np
import pytest
from pyscf import ao2mo, fci, mcscf, solvent
from systems import LITHIUM_HYDRIDE, WATER, mean_field, molecule

import v2rdm


def under_pyscf(kind):
    return lambda mf, *space: kind(mf, *space).set(fcisolver=v2rdm.FCISolver(mf.mol, "PQG"))


def coupled(mf, *space):
    return v2rdm.CASSCF(mf, *space, "PQG")


KINDS = pytest.mark.parametrize(
    "make", [coupled, under_pyscf(mcscf.CASSCF), under_pyscf(mcscf.CASCI)], ids=["v2rdm", "CASSCF", "CASCI"]
)


@pytest.fixture(scope="module")
def hydride():
    return mean_field(LITHIUM_HYDRIDE, "6-31g")


def assert_belongs(result, mc, ci):
    np.testing.assert_allclose(result.mo_coeff, mc.mo_coeff[:, mc.ncore : mc.ncore + mc.ncas], atol=1e-12)
    np.testing.assert_allclose(result.rdm1, v2rdm.FCISolver().make_rdm1(ci, mc.ncas), atol=1e-9)
    np.testing.assert_allclose(result.hamiltonian.eri, ao2mo.restore(1, mc.get_h2eff(), mc.ncas), atol=1e-9)
    assert result.active_rdms.energy(result.hamiltonian) == pytest.approx(result.e_tot, abs=1e-8)


@KINDS
def test_natural_orbitals_turn_the_result_and_its_proof(make, tmp_path):
    mc = make(mean_field(WATER, "6-31g"), 4, 4).run(natorb=True, conv_tol=1e-2)
    mc.fcisolver.result.save(tmp_path / "result.h5")
    for result in (mc.fcisolver.result, v2rdm.load(tmp_path / "result.h5")):
        assert_belongs(result, mc, mc.ci)
        np.testing.assert_allclose(result.rdm1, np.diag(np.diag(result.rdm1)), atol=1e-8)
        assert v2rdm.verify(result).e_lower == pytest.approx(mc.e_tot, abs=2e-5)


def test_natural_orbitals_after_the_run():
    mc = coupled(mean_field(WATER, "6-31g"), 4, 4).run(max_cycle_macro=1)
    mc.cas_natorb()
    assert_belongs(mc.fcisolver.result, mc, mc.ci)
    mc.cas_natorb_()
    assert_belongs(mc.fcisolver.result, mc, mc.ci)


@KINDS
def test_a_scanner_leaves_the_result_of_its_origin(make, hydride):
    mc = make(hydride, 2, 2).run()
    scanner = mc.as_scanner()
    energy = scanner(molecule("Li 0 0 0; H 0 0 3.0", "6-31g"))
    assert v2rdm.verify(mc.fcisolver.result).e_lower == pytest.approx(mc.e_tot, abs=1e-6)
    assert scanner.fcisolver.result.e_tot == energy > mc.e_tot + 0.01


def test_a_mix_has_one_result_for_each_state(hydride):
    singlet = coupled(hydride, 2, 2).run()
    solvers = [singlet.fcisolver, v2rdm.FCISolver(hydride.mol, "PQG", spin=2)]
    mc = mcscf.state_average_mix(singlet, solvers, (0.5, 0.5)).run(natorb=True)
    for result, energy, ci in zip(mc.fcisolver.result, mc.e_states, mc.ci, strict=True):
        assert_belongs(result, mc, ci)
        exact = mcscf.CASCI(hydride, 2, result.hamiltonian.nelec)
        if not result.hamiltonian.nelec[0] > result.hamiltonian.nelec[1]:
            exact.fcisolver = fci.direct_spin0.FCI()
        assert [result.e_tot, energy] == pytest.approx([exact.kernel(mc.mo_coeff)[0]] * 2, abs=1e-6)


def coarse(mc):
    mc.with_solvent.lebedev_order = 7
    return mc


def free_energy(mc):
    """From the gas-phase integrals and the solvent's answer to the final density."""
    gas = mcscf.CASCI(mc._scf, mc.ncas, mc.nelecas)
    h1, ecore = gas.get_h1eff(mc.mo_coeff)
    electronic = mc.fcisolver.energy(h1, gas.get_h2eff(mc.mo_coeff), mc.ci, mc.ncas, mc.nelecas)
    return ecore + electronic + mc.with_solvent.kernel(mc.make_rdm1())[0]


@pytest.mark.parametrize(
    ("make", "model"),
    [(coupled, solvent.ddCOSMO), (coupled, solvent.PCM), (under_pyscf(mcscf.CASCI), solvent.PCM)],
)
def test_a_solvent_that_responds_leaves_no_bound(hydride, make, model, tmp_path):
    mc = coarse(model(make(hydride, 2, 2))).run()
    assert mc.converged and mc.e_tot == pytest.approx(free_energy(mc), abs=1e-6)
    mc.fcisolver.result.save(tmp_path / "result.h5")
    for result in (mc.fcisolver.result, v2rdm.load(tmp_path / "result.h5")):
        assert_belongs(result, mc, mc.ci)
        assert (result.e_tot, result.e_lower) == (pytest.approx(mc.e_tot, abs=1e-10), -np.inf)
        with pytest.raises(ValueError, match="no certificate"):
            v2rdm.verify(result)


def test_a_frozen_solvent_has_a_true_bound(hydride):
    mc = solvent.PCM(coupled(hydride, 2, 2), dm=hydride.make_rdm1()).run()
    exact = solvent.PCM(mcscf.CASCI(hydride, 2, 2), dm=hydride.make_rdm1()).kernel(mc.mo_coeff)[0]
    for bound in (mc.fcisolver.result.e_lower, v2rdm.verify(mc.fcisolver.result).e_lower):
        assert exact - 1e-6 < bound < exact + 1e-10


@pytest.mark.thorough
def test_pyscfs_optimiser_gives_the_free_energy_in_a_solvent(hydride):
    mc = coarse(solvent.PCM(under_pyscf(mcscf.CASSCF)(hydride, 2, 2))).run()
    assert [mc.e_tot, mc.fcisolver.result.e_tot] == pytest.approx([free_energy(mc)] * 2, abs=1e-5)
