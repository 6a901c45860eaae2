"""Newton's steps. Each of these tests fails if their direction is zero."""

import numpy as np
import pytest
from sdp_samples import matrix_inequality, planted_problem
from solver_states import admm_after

from v2rdm import sdp
from v2rdm.sdp.parameters import DEFAULTS
from v2rdm.sdp.ssnsdp import newton


@pytest.mark.parametrize("steps", [1, 8])
@pytest.mark.parametrize("mu", [0.5, 1e-2])
def test_the_direction_solves_newtons_equation(mu, steps):
    """(J + μ) S = −F, with J S from central differences of F."""
    problem, _ = planted_problem(0)
    admm = admm_after(problem, steps)
    point = admm.point
    direction = newton.direction(admm.map, point, mu, 1e-11, 200).vector
    after, before = (admm.map.evaluate(point.vector + h * direction, point).residual for h in (1e-6, -1e-6))
    left = (after - before) / 2e-6 + mu * direction + point.residual
    entries = slice(problem.cone.length)
    assert np.linalg.norm(left[entries]) < 1e-5 * np.linalg.norm(point.residual[entries])


@pytest.mark.parametrize("seed", range(3))
def test_convergence_is_superlinear_near_the_solution(seed):
    """With μ and the linear system's error in proportion to ‖F‖, the gain of a step grows."""
    admm = admm_after(planted_problem(seed, sizes=(20, 12), variables=120)[0], 0)
    while admm.point.residual_norm > 1e-3 * admm.point.norm:
        admm.step()
    norms = [admm.point.residual_norm / admm.point.norm]
    while norms[-1] > 1e-9 and len(norms) < 6:
        tolerance = norms[-1] * admm.point.residual_norm
        found = newton.direction(admm.map, admm.point, norms[-1], tolerance, 2000)
        admm.move_to(admm.point.vector + found.vector)
        norms.append(admm.point.residual_norm / admm.point.norm)
    gains = np.divide(norms[:-1], norms[1:])
    assert norms[-1] <= 1e-9 and gains[2:].max() > 5 * gains[:2].max()


def test_a_step_gains_more_than_its_smoothing_alone():
    admm = admm_after(planted_problem(4, sizes=(20, 12), variables=120)[0], 60)
    plain = admm.copy()
    steps = newton.Newton(DEFAULTS.newton)
    for _ in range(8):
        steps.step(admm)
    for _ in range(8 * 4):
        plain.plain_step()
    assert admm.point.residual_norm < 1e-2 * plain.point.residual_norm


@pytest.mark.parametrize("seed", range(2))
def test_the_switch_finds_where_newton_wins(seed):
    """The X of a graph's bisection has no interior, and ADMM alone creeps."""
    edges = np.triu(np.random.default_rng(seed).random((20, 20)) < 0.2, 1) / 4
    laplacian = np.diag((edges + edges.T).sum(axis=0)) - edges - edges.T
    problem = matrix_inequality([*map(np.diag, np.eye(20)), np.ones((20, 20))], laplacian, [1] * 20 + [0])
    options = {"conv_tol": 1e-3, "polish": False, "max_cycle": 800}
    solution = sdp.solve(problem, **options)
    assert solution.converged and solution.objective == pytest.approx(sdp.solve(problem).objective, abs=1e-3)
    assert not sdp.solve(problem, solver="admm", **options).converged
