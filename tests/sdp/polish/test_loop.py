from dataclasses import replace

import numpy as np
import pytest
from pyscf import fci
from scipy import sparse
from scipy.linalg import null_space
from sdp_samples import matrix_inequality, planted_problem
from systems import H4, hamiltonian_of, hubbard_ring, mean_field

import v2rdm
from v2rdm import sdp
from v2rdm.builder import build
from v2rdm.sdp.polish.panels import Panels
from v2rdm.sdp.polish.schur import Schur
from v2rdm.sdp.polish.step import Stepper
from v2rdm.sdp.presolve.elimination import solution_space


def inequalities(rows, constants, costs):
    a, c, b = (np.array(part, dtype=float) for part in (rows, constants, costs))
    return sdp.Problem(sdp.Cone((), len(c)), sparse.csr_array(a), c, b, sdp.Equalities.none(len(b)))


def test_panels_hold_the_blocks_on_their_diagonal():
    cone = sdp.Cone((1, 3, 30, 7, 50, 2, 2), 3)
    packed = np.random.default_rng(0).normal(size=cone.length)
    found = Panels(cone).matrices
    blocks = [block for panel in found for block in panel.split(panel.unpack(packed))]
    assert len(found) < len(blocks) == len(cone.sizes)
    for index, block in enumerate(blocks):
        np.testing.assert_allclose(block, cone.matrix(packed, index), rtol=1e-15)
    again = np.concatenate([panel.pack(panel.unpack(packed)) for panel in found])
    np.testing.assert_allclose(again, packed[:-3], rtol=1e-15)


def test_single_precision_gives_way_before_a_tight_tolerance():
    problem = build(hamiltonian_of(mean_field(H4)), "PQGT1T2'")
    in_double = replace(problem, cores=None, cache=None)
    directions = solution_space(problem.equalities, problem.a).directions
    assert Schur(problem, directions).can_use_single_precision
    assert not Schur(in_double, directions).can_use_single_precision
    right = sdp.solve(in_double, conv_tol=1e-8, find_blocks=False)
    mixed = sdp.solve(problem, conv_tol=1e-8, find_blocks=False)
    assert mixed.converged and mixed.objective == pytest.approx(right.objective, abs=2e-8)
    assert {step.phase for step in mixed.history} == {"polish"}


@pytest.mark.parametrize(
    ("sites", "nelec", "repulsion", "conditions", "relaxation_error"),
    [
        (6, (3, 3), 1e3, "PQGT1T2'", 0.005),
        (6, (3, 3), 1e4, "PQGT1T2'", 0.005),
        (6, (3, 3), 1e4, "PQG", 0.3),
        (6, (2, 2), 1e4, "PQGT1T2'", 0.02),
        (4, (2, 2), 1e5, "PQGT1T2'", 0.0),
    ],
)
def test_a_hubbard_ring_at_strong_coupling(sites, nelec, repulsion, conditions, relaxation_error):
    """X is of the size of U, so the eigenvalues of the polish's matrix span more than double precision."""
    h1, eri = hubbard_ring(sites, repulsion)
    result = v2rdm.from_integrals(h1, eri, nelec, conditions=conditions, verbose=0)
    exact = np.linalg.eigvalsh(fci.direct_spin1.pspace(h1, eri, sites, nelec, np=400)[1])[0]
    assert result.converged and result.e_tot - result.e_lower <= 1e-6
    assert result.e_lower <= exact
    assert result.e_tot == pytest.approx(exact, rel=relaxation_error, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_solution_for_another_objective_is_a_valid_start(seed):
    problem = build(hamiltonian_of(mean_field(H4)), "PQG")
    other = replace(problem, b=np.random.default_rng(seed).standard_normal(len(problem.b)))
    start = sdp.solve(other, conv_tol=1e-9, find_blocks=False).iterate
    solution = sdp.solve(problem, conv_tol=1e-6, find_blocks=False, start=start)
    assert solution.converged
    assert solution.objective == pytest.approx(sdp.solve(problem, conv_tol=1e-8).objective, abs=1e-6)


def test_a_start_that_only_claims_to_be_interior_is_set_aside():
    problem, optimum = planted_problem(0)
    start = sdp.solve(problem).iterate
    solution = sdp.solve(problem, conv_tol=1e-6, start=replace(start, x=-start.x))
    assert solution.converged and solution.objective == pytest.approx(optimum, abs=1e-6)


def test_the_polish_reports_the_rank_of_x():
    problem = build(hamiltonian_of(mean_field(H4)), "PQG")
    solution = sdp.solve(problem, conv_tol=1e-8, find_blocks=False)
    x = problem.cone.matrix(solution.iterate.x, int(np.argmax(problem.cone.sizes)))
    assert solution.history[-1].ranks[0] == np.sum(np.linalg.eigvalsh(x) > 1e-5) > 0


@pytest.mark.parametrize("seed", range(5))
def test_a_multiplier_without_an_interior(seed, nodes=60):
    """The bisection of a graph has X·1 = 0. The same problem on that face of the cone has an interior."""
    edges = np.triu(np.random.default_rng(seed).random((nodes, nodes)) < 0.2, 1) / 4
    laplacian = np.diag((edges + edges.T).sum(axis=0)) - edges - edges.T
    sites, face = [np.diag(row) for row in np.eye(nodes)], null_space(np.ones((1, nodes)))
    on_face = matrix_inequality([face.T @ m @ face for m in sites], face.T @ laplacian @ face, [1] * nodes)
    whole = matrix_inequality([*sites, np.ones((nodes, nodes))], laplacian, [1] * nodes + [0])
    right, solution = sdp.solve(on_face, conv_tol=1e-7), sdp.solve(whole)
    assert right.converged and solution.converged
    assert solution.objective == pytest.approx(right.objective, rel=1e-6)


@pytest.mark.parametrize("mode", [{}, {"polish": False}, {"conv_tol": 1e-2}])
@pytest.mark.parametrize("overlap", [-1.0, -1e-3, 0.0, 1.0])
@pytest.mark.parametrize("held", [0, 1], ids=["free variable", "open direction"])
def test_an_improving_ray_needs_a_feasible_point(held, overlap, mode):
    """1 ≤ y₀ ≤ 1 + overlap, while y₁ may grow for ever."""
    problem = inequalities([[1, 0], [-1, 0], [0, held]], [-1, 1 + overlap, 1], [1, -1])
    expected = sdp.Status.INFEASIBLE if overlap < 0 else sdp.Status.UNBOUNDED
    assert sdp.solve(problem, **mode).status is expected


def test_a_warm_start_that_breaks_down_near_the_tolerance_is_begun_again(monkeypatch):
    problem = build(hamiltonian_of(mean_field(H4)), "PQG")
    loose = sdp.solve(problem, conv_tol=1e-6, find_blocks=False)
    right = sdp.solve(problem, conv_tol=1e-9, find_blocks=False)
    step = Stepper.step
    steppers = []

    def failing_after_one_step(stepper, point):
        steppers.append(stepper)
        if steppers == [stepper] * 2:
            raise np.linalg.LinAlgError
        return step(stepper, point)

    monkeypatch.setattr(Stepper, "step", failing_after_one_step)
    monkeypatch.setattr("v2rdm.sdp.polish.loop.NEAR", np.inf)
    again = sdp.solve(problem, conv_tol=1e-9, find_blocks=False, start=loose.iterate)
    assert len(set(steppers)) == 2
    assert again.converged and again.objective == pytest.approx(right.objective, abs=2e-9)
