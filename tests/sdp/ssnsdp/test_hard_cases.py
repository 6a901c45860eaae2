"""Degenerate optima, other units and flat objectives, against the polish and against exact limits."""

import large_cases
import numpy as np
import pytest
from small_problems import small_problem
from systems import hubbard_ring, molecule

import v2rdm


def solve(h1, eri, nelec, **options):
    return v2rdm.from_integrals(h1, eri, nelec, verbose=0, **options)


@pytest.mark.parametrize(("repulsion", "nelec"), [(2.0, (2, 2)), (4.0, (2, 2)), (8.0, (2, 2)), (4.0, (2, 1))])
@pytest.mark.thorough
def test_the_degenerate_ring_in_low_rank(repulsion, nelec):
    integrals = hubbard_ring(4, repulsion)
    result = solve(*integrals, nelec, low_rank=True, max_cycle=700)
    assert result.converged and result.e_tot == pytest.approx(solve(*integrals, nelec).e_tot, abs=1e-4)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("atoms", "state", "conv_tol"),
    [
        ("; ".join(f"H 0 0 {1.5 * atom}" for atom in range(6)), {}, 1e-6),
        ("N 0 0 0; N 0 0 1.09768", {}, 1e-6),
        ("O 0 0 0; O 0 0 1.1164", {"charge": 1, "spin": 1}, 1e-4),
    ],
    ids=["a valley of X", "one with core orbitals", "a valley of y, between the two Π states"],
)
def test_long_valleys_in_low_rank(atoms, state, conv_tol):
    mol = molecule(atoms, "sto-6g", **state)
    result = v2rdm.kernel(mol, low_rank=True, conv_tol=conv_tol, max_cycle=2500)
    optimum = v2rdm.kernel(mol, conv_tol=1e-7)
    assert result.converged and result.e_lower <= optimum.e_tot + 1e-7
    assert result.e_tot == pytest.approx(optimum.e_tot, abs=conv_tol + 1e-7)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:v2RDM did not converge")
def test_core_orbitals_leave_no_floor_of_rounding_errors_in_low_rank():
    """In single precision the error estimate stays near 1e-3 Eh."""
    mol = molecule("N 0 0 0; N 0 0 1.09768", "sto-6g", symmetry=True)
    result = v2rdm.kernel(mol, low_rank=True, conv_tol=1e-6, max_cycle=500)
    assert min(step.error for step in result.history[-30:]) < 1e-4
    assert result.e_tot == pytest.approx(v2rdm.kernel(mol).e_tot, abs=3e-5)


@pytest.mark.parametrize("options", [{"conditions": "PQG"}, {"low_rank": True}], ids=["stored", "low rank"])
@pytest.mark.thorough
def test_the_steps_do_not_depend_on_the_unit(options):
    """Powers of two change no rounding."""
    h1, eri, nelec = small_problem("H4")[:3]
    units = [1.0, 2.0**-58, 2.0**18]
    results = [solve(u * h1, u * eri, nelec, polish=False, conv_tol=3e-4 * u, **options) for u in units]
    for unit, result in zip(units, results, strict=True):
        assert result.converged and result.e_tot / unit == pytest.approx(results[0].e_tot, abs=6e-4)
        assert len(result.history) <= 1.5 * len(results[0].history)


@pytest.mark.parametrize("repulsion", [3e-5, 1.45e-4, 1e-3])
@pytest.mark.parametrize("hopping", [0.003, 0.03, 0.3])
def test_an_objective_as_small_as_the_tolerance_leaves_true_occupations(repulsion, hopping):
    h1, eri = hubbard_ring(4, repulsion)
    result = solve(hopping * repulsion * h1, eri, 4, conditions="PQG", polish=False)
    occupations = np.linalg.eigvalsh(result.rdm1)
    assert result.converged and occupations[0] > -0.01 and occupations[-1] < 2.01


@pytest.mark.thorough
def test_a_lower_bound_that_stands_still_in_a_valley_is_carried_through():
    """The three components of ³P mix freely. The optimum is that of an independent code."""
    mol = molecule("C 0 0 0", "dz", spin=2, symmetry="D2h")
    result = v2rdm.kernel(mol, polish=False, low_rank=False, conv_tol=1e-4, max_cycle=600)
    assert result.converged and result.e_tot == pytest.approx(-37.73657464, abs=1e-4)


@pytest.mark.thorough
def test_dips_do_not_blow_up_in_a_metal_cluster(data_folder):
    """Twenty orbitals of the FeMo cofactor. Undamped, ‖F‖ grows a thousandfold in the first dip."""
    *integrals, ecore = large_cases.SYSTEMS["FeMo-20"](data_folder)
    result = solve(*integrals, ecore=ecore, conv_tol=1e-3, max_cycle=400)
    assert result.converged and v2rdm.verify(result).confirmed
    assert max(abs(step.objective - result.e_tot) for step in result.history[60:]) < 0.05
