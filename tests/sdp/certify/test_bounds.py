"""Both bounds hold at arbitrary points, on a problem whose optimum is a lowest eigenvalue."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from state_vectors import random_integrals

from v2rdm.builder import build
from v2rdm.model.hamiltonian import Hamiltonian
from v2rdm.sdp import Cone, Equalities, Problem, solve
from v2rdm.sdp.certify.bounds import Bounds
from v2rdm.sdp.cone import pack
from v2rdm.sdp.parallel.workers import Workers
from v2rdm.sdp.problem import FixedTrace
from v2rdm.sdp.solution import Multiplier

SIZE = 6


def eigenvalue_problem(rng):
    """Minimise tr(H S) over S ⪰ 0 of trace 1."""
    hamiltonian = rng.normal(size=(SIZE, SIZE))
    hamiltonian += hamiltonian.T
    cone = Cone((SIZE,))
    problem = Problem(
        cone,
        sparse.eye_array(cone.length, format="csr"),
        np.zeros(cone.length),
        pack(hamiltonian),
        Equalities(sparse.csr_array(cone.identity()[None]), np.ones(1)),
        offset=3.0,
        interior=cone.identity() / SIZE,
        fixed_traces=(FixedTrace((0,), 1.0),),
    )
    values, vectors = np.linalg.eigh(hamiltonian)
    return problem, 3.0 + values[0], pack(np.outer(vectors[:, 0], vectors[:, 0]))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("noise", [1.0, 1e-3, 1e-8])
def test_the_optimum_lies_between_the_bounds(seed, noise):
    rng = np.random.default_rng(seed)
    problem, optimum, solution = eigenvalue_problem(rng)
    identity = problem.cone.identity()
    downhill = -problem.b + identity * (identity @ problem.b) / SIZE
    y = solution + noise * downhill
    assert problem.offset + problem.b @ y < optimum
    bounds = Bounds(problem, Workers())
    assert optimum <= bounds.upper(bounds.feasible(y)) <= optimum + 300 * noise


@pytest.mark.parametrize(("least_cost", "is_enough"), [(1e-4, False), (2e-3, True)])
def test_a_first_share_of_the_interior_point_counts_for_what_it_repairs(least_cost, is_enough):
    """The interior point is large where y is violated, and tiny elsewhere."""
    problem, _, _ = eigenvalue_problem(np.random.default_rng(0))
    interior = pack(np.diag([0.5 - 4e-6, 0.5, 1e-6, 1e-6, 1e-6, 1e-6]))
    problem = replace(problem, b=pack(np.diag([0.0, 1, 1, 1, 1, 1])), offset=0.0, interior=interior)
    y = pack(np.diag([1.001, -0.001, 0, 0, 0, 0]))
    bounds = Bounds(problem, Workers())
    feasible = bounds.feasible(y, least_cost)
    assert np.linalg.eigvalsh(problem.cone.matrix(feasible, 0))[0] > 0
    assert (bounds.upper(feasible) <= problem.b @ y + least_cost) == is_enough


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("noise", [1.0, 1e-2, 1e-5])
def test_the_lower_bound_of_an_arbitrary_multiplier(seed, noise):
    """The X of G and Q cannot be repaired away, so the bound depends on it."""
    rng, labels = np.random.default_rng(seed), np.zeros(4, dtype=int)
    problem = build(Hamiltonian(*random_integrals(labels, rng), (2, 2), 0.0, labels), "PQG")
    best, bounds = solve(problem, find_blocks=False, conv_tol=1e-8), Bounds(problem, Workers())
    factors = [rng.normal(size=(size, size)) for size in problem.cone.sizes]
    x = best.iterate.x + noise * np.concatenate([pack(factor @ factor.T) for factor in factors])
    bound, repaired = bounds.lower(Multiplier(x))
    assert best.objective - 1e4 * noise < bound < best.objective - 1e-2 * noise
    assert bounds.lower(repaired)[0] == pytest.approx(bound, abs=1e-9)


@pytest.mark.parametrize("shift", [1e3, 1e6, 1e9])
def test_a_point_off_the_equalities_proves_nothing_false(shift):
    """A constant in b makes the objective of such a point far too low."""
    problem, optimum, solution = eigenvalue_problem(np.random.default_rng(0))
    shifted = replace(problem, b=problem.b - shift * problem.cone.identity(), offset=problem.offset + shift)
    bounds, slack = Bounds(shifted, Workers()), 1e-12 + 2e-16 * shift  # the shifted data are rounded
    assert bounds.upper(1.001 * solution) == np.inf
    assert optimum - slack <= bounds.upper(bounds.feasible(1.001 * solution)) <= optimum + 1e-2
    assert (
        optimum - 1e-12 - 1e-13 * shift
        <= bounds.lower(Multiplier(np.zeros(len(solution))))[0]
        <= optimum + slack
    )
