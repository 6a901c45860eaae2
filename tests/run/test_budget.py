"""The bounds hold for the caller's integrals, whatever symmetry drops."""

import io
from dataclasses import replace

import numpy as np
import pytest
from pyscf.lib.logger import Logger
from systems import exact_state, hamiltonian_of, hubbard_ring, mean_field, random_rotation

import v2rdm
from v2rdm.model.hamiltonian import Hamiltonian
from v2rdm.orbitals.error_bounds import forbidden_part, symmetry_error_bound
from v2rdm.run.budget import RunBudget
from v2rdm.run.options import Options
from v2rdm.run.session import Session

QUIET = Logger(verbose=0)


def random_hamiltonian(nelec, seed, one_body):
    random = np.random.default_rng(seed)
    h1, factors = random.normal(size=(4, 4)), random.normal(size=(3, 4, 4))
    factors = factors + factors.transpose(0, 2, 1)
    eri = np.einsum("k,kpq,krs->pqrs", random.normal(size=3), factors, factors)
    return replace(Hamiltonian.from_arrays(one_body * (h1 + h1.T), eri, nelec), orbsym=np.array([0, 1, 0, 2]))


def hexagon(decimals, seed=0):
    angles, turn = np.arange(6) * np.pi / 3, random_rotation(3, seed)
    places = 1.1 * np.c_[np.cos(angles), np.sin(angles), 0 * angles] @ turn + np.sqrt([2, 3, 5])
    return mean_field([("H", place) for place in places.round(decimals)])


@pytest.mark.parametrize("nelec", [(1, 0), (1, 1), (2, 0), (2, 1), (2, 2), (3, 1), (3, 3), (4, 3)])
@pytest.mark.parametrize("conditions", ["P", "PQ", "PG"])
def test_the_error_bound_covers_the_least_energy_of_what_is_dropped(nelec, conditions):
    hamiltonian = random_hamiltonian(nelec, sum(nelec), one_body=nelec[0] % 2)
    dropped = forbidden_part(hamiltonian)
    least = v2rdm.from_integrals(dropped.h1, dropped.eri, nelec, conditions=conditions, conv_tol=1e-3).e_tot
    assert -least - 1e-3 <= symmetry_error_bound(hamiltonian, conditions) <= -10 * least + 1e-2


@pytest.mark.parametrize(("norb", "nelec"), [(2, (1, 1)), (3, (1, 1)), (3, (2, 1)), (3, (2, 2))])
def test_the_error_bound_is_true_for_an_interaction_between_two_densities(norb, nelec):
    """The form on G is the best one for these."""
    labels = np.arange(norb) % 2
    is_forbidden = labels[:, None] != labels
    for seed in range(20):
        matrix = np.random.default_rng(seed).normal(size=(norb, norb))
        matrix += matrix.T
        product = np.multiply.outer(matrix * is_forbidden, matrix * ~is_forbidden)
        eri = product + product.transpose(2, 3, 0, 1)
        h1 = np.einsum("prrq->pq", eri) / 2
        hamiltonian = Hamiltonian(h1, eri, nelec, 0.0, labels)
        assert symmetry_error_bound(hamiltonian, "PG") >= -exact_state(h1, eri, nelec)[0] - 1e-12


def test_a_rough_solve_tightens_the_error_bound():
    hamiltonian, budget = random_hamiltonian((2, 2), 0, 1), RunBudget((2, 2), Options(), None)
    dropped, closed = forbidden_part(hamiltonian), budget.error_bound(hamiltonian)
    assert (
        -exact_state(dropped.h1, dropped.eri, (2, 2))[0]
        <= budget.error_bound(hamiltonian, closed / 2)
        < closed
    )


@pytest.mark.parametrize("coupling", [1e-9, 4e-8, 9e-7])
@pytest.mark.parametrize("orbsym", [None, [0, 1, 2, 3]])
def test_weak_couplings_of_equal_levels_count(coupling, orbsym):
    h1, eri = -np.eye(4) - coupling * (1 - np.eye(4)), np.zeros((4,) * 4)
    result = v2rdm.from_integrals(h1, eri, 2, orbsym=orbsym, conditions="PQG")
    assert result.e_lower <= -2 - 6 * coupling
    assert result.converged and result.e_tot == pytest.approx(-2 - 6 * coupling, abs=1e-6)


def test_a_continued_solve_is_bounded_too():
    session, options = Session(), Options(conditions="PQG", conv_tol=1e-4)
    for coupling in (0.0, 1e-5, 1e-3):
        h1 = np.array([[-1.0, coupling], [coupling, -1.0]])
        result = session.solve(Hamiltonian.from_arrays(h1, np.zeros((2,) * 4), 2), options, QUIET)
        assert result.converged and -2 - 2 * coupling - 2e-4 < result.e_lower <= -2 - 2 * coupling


@pytest.mark.parametrize(("level", "repulsion"), [(-1e7, 0.0), (0.0, 1e6), (3e5, -2e5)])
def test_constant_shifts_cost_no_accuracy(level, repulsion, tmp_path):
    h1, eri = hubbard_ring(4, 4.0)
    right = v2rdm.from_integrals(h1, eri, 4, conditions="PQG", conv_tol=1e-7).e_tot
    one = np.eye(4)
    shifted = h1 + level * one, eri + repulsion * np.multiply.outer(one, one), 4, -4 * level - 6 * repulsion
    for _ in range(2):
        result = v2rdm.from_integrals(*shifted, conditions="PQG", chkfile=tmp_path / "run.chk")
        assert result.converged and result.e_lower <= right + 1e-7
        assert result.e_tot == pytest.approx(right, abs=1.1e-6)


@pytest.mark.parametrize(("decimals", "conv_tol", "seed"), [(4, 1e-3, 0), (4, 1e-3, 1), (5, 1e-4, 2)])
def test_a_rounded_geometry_keeps_its_blocks_and_true_bounds(decimals, conv_tol, seed):
    mf, options = hexagon(decimals, seed), {"conditions": "PQG", "conv_tol": conv_tol}
    given = hamiltonian_of(mf, mf.mo_coeff @ random_rotation(6, seed))
    exact = v2rdm.kernel(hexagon(15), **options)
    right = v2rdm.kernel(mf, "PQG", symmetry=False).e_tot
    bare = v2rdm.from_integrals(given.h1, given.eri, 6, given.ecore, **options)
    for result in (v2rdm.kernel(mf, **options), bare):
        assert sorted(result.blocks) == sorted(exact.blocks)
        assert result.converged and result.e_lower <= right and abs(result.e_tot - right) <= conv_tol


def test_a_tight_tolerance_names_the_near_symmetry():
    output = io.StringIO()
    assert v2rdm.kernel(hexagon(4), "PQG", verbose=Logger(output, 3)).converged
    assert "symmetry with 4 irreps" in output.getvalue() and "symmetrize=True" in output.getvalue()


@pytest.mark.parametrize("polish", [True, False])
def test_a_checkpoint_gives_up_a_symmetry_that_is_too_rough_for_the_new_tolerance(tmp_path, polish):
    mf, options = hexagon(4), {"conditions": "PQG", "chkfile": tmp_path / "run.chk"}
    loose = v2rdm.kernel(mf, conv_tol=1e-3, polish=polish, **options)
    again = v2rdm.kernel(mf, conv_tol=1e-3, polish=polish, **options)
    tight, right = v2rdm.kernel(mf, conv_tol=1e-6, **options), v2rdm.kernel(mf, "PQG", symmetry=False)
    assert again.blocks == loose.blocks != tight.blocks
    assert tight.converged and tight.history[: len(again.history)] == again.history
    assert tight.e_lower <= right.e_tot + 1e-6 and tight.e_tot == pytest.approx(right.e_tot, abs=2e-6)
