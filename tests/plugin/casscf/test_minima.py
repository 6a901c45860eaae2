"""The optimiser only descends, and ends at a minimum. FCI in the same orbitals is the judge."""

import numpy as np
import pytest
from casscf_spaces import MAIN_GROUP, METALS, Metal, exact_casscf, fci_energy, linear
from pyscf import mcscf
from systems import LITHIUM_HYDRIDE, mean_field

import v2rdm


def descent(start, conditions="PQG", **settings):
    """The finished run, and the energies and orbitals that its callback has seen."""
    seen = []
    mc = v2rdm.CASSCF(start.mf, start.ncas, start.nelecas, conditions).set(**settings)
    mc.kernel(start.mo_coeff, callback=lambda envs: seen.append((envs["e_tot"], envs["mo"])))
    return mc, *zip(*seen, strict=True)


@pytest.mark.thorough
@pytest.mark.parametrize(("name", "steps"), [("quintet CrF2", 100), ("quintet FeF2", 2)])
def test_a_metal_halide_ends_below_all_orbitals_on_its_way(name, steps):
    start = METALS[name].start()
    mc, energies, orbitals = descent(start, max_cycle_macro=steps)
    assert mc.converged == (steps > 2)
    assert np.diff(energies).max() < 1e-5
    assert mc.e_tot < min(fci_energy(start, visited) for visited in orbitals) + 1e-6
    assert fci_energy(start, mc.mo_coeff) < fci_energy(start, start.mo_coeff) - 0.01


@pytest.mark.parametrize(
    ("name", "conditions", "gain"),
    [
        ("H2O (2,4)", "PQG", 0.02),  # PySCF's optimiser stops on a saddle point
        ("singlet NH (2,4)", "PQG", 0.0),  # a degenerate level, whose mixture lies on a ridge
        pytest.param("H2O (6,6)", "PQGT1T2'", 0.0, marks=pytest.mark.thorough),
    ],
)
def test_a_saddle_point_is_left(name, conditions, gain):
    start = MAIN_GROUP[name].start()
    mc, energies, _ = descent(start, conditions)
    assert mc.converged and np.diff(energies).max() < 1e-6
    assert fci_energy(start, mc.mo_coeff) < exact_casscf(start).e_tot - gain + 1e-5


def test_a_run_that_may_not_leave_a_saddle_point_has_not_converged():
    start = MAIN_GROUP["triplet C (2,4)"].start()
    saddle = exact_casscf(start)
    stuck, _, _ = descent(start._replace(mo_coeff=saddle.mo_coeff), max_cycle_macro=0, conv_tol_grad=1e-3)
    assert saddle.converged and np.linalg.norm(stuck.get_grad()) < 1e-3
    assert not stuck.converged
    assert stuck.run(max_cycle_macro=50).e_tot < saddle.e_tot - 1e-3


def test_degenerate_orbitals_stay_degenerate():
    mf = mean_field(LITHIUM_HYDRIDE, "6-31g")
    mc = v2rdm.CASSCF(mf, 5, 2, "PQG").run()
    assert mc.e_tot == pytest.approx(mcscf.CASSCF(mf, 5, 2).run().e_tot, abs=1e-6)
    assert np.count_nonzero(np.diff(np.sort(mc.mo_energy)) < 1e-6) == 2


def test_steps_that_are_far_too_long_are_rejected():
    start = MAIN_GROUP["HF (6,4)"].start()
    mc, _, orbitals = descent(start, max_stepsize=6.0, max_cycle_macro=5)
    exact = [fci_energy(start, visited) for visited in orbitals]
    assert np.diff(exact).max() < 1e-6
    assert mc.e_tot == pytest.approx(exact[-1], abs=1e-6)


@pytest.mark.thorough
def test_what_the_manual_says_of_pqg_for_metals():
    start = Metal(linear("Fe", "H", 1.66), 4, ("Fe 3d", "H 1s"), symmetry="D2h").start()
    states = [start._replace(nelecas=nelecas) for nelecas in ((7, 3), (6, 4))]
    exact = [fci_energy(state, start.mo_coeff) for state in states]
    runs = [mcscf.CASCI(state.mf, state.ncas, state.nelecas) for state in states]
    pairs = [mc.run(start.mo_coeff, fcisolver=v2rdm.FCISolver(mc.mol, "PQG", conv_tol=1e-4)) for mc in runs]
    assert 627.5 * np.diff(exact) == pytest.approx(52, abs=1)
    assert 627.5 * (pairs[1].e_tot - pairs[0].e_tot) == pytest.approx(16, abs=1)
    assert np.linalg.eigvalsh(pairs[1].fcisolver.result.rdm1)[-3] == pytest.approx(1.39, abs=0.02)
