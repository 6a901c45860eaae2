from dataclasses import replace

import numpy as np
import pytest
from sdp_samples import planted_problem
from small_problems import small_problem
from solver_states import low_rank_problem, state_after

import v2rdm
from v2rdm.model.hamiltonian import Hamiltonian
from v2rdm.sdp.parameters import DEFAULTS
from v2rdm.sdp.settings import Settings
from v2rdm.sdp.solver import solve_with
from v2rdm.sdp.ssnsdp import newton

EAGER = replace(DEFAULTS, newton=replace(DEFAULTS.newton, first_step=0, slow=np.inf))


@pytest.mark.parametrize("steps", [1, 8])
@pytest.mark.parametrize("mu", [0.5, 1e-2])
def test_the_direction_solves_newtons_equation(mu, steps):
    """(J + μ) S = −F, with J S from central differences of F."""
    state = state_after(planted_problem(0)[0], steps)
    point, entries = state.point, slice(state.problem.cone.length)
    direction, _ = newton.direction(state, mu, 1e-11, 200)
    after, before = (state.evaluate(point.vector + h * direction).residual for h in (1e-6, -1e-6))
    left = (after - before) / 2e-6 + mu * direction + point.residual
    assert np.linalg.norm(left[entries]) < 1e-5 * np.linalg.norm(point.residual[entries])


def check_that_newton_helps(solution):
    phases = "".join(step.phase[0] for step in solution.history)
    assert "an" in phases and solution.converged
    pairs = zip(solution.history, solution.history[1:], strict=False)
    assert min(after.error / before.error for before, after in pairs if after.phase == "newton") < 0.7


def test_steps_on_stored_blocks():
    problem, optimum = planted_problem(4, sizes=(20, 12), variables=120)
    solution = solve_with(problem, Settings(polish=False, conv_tol=1e-8), parameters=EAGER)
    check_that_newton_helps(solution)
    assert solution.objective == pytest.approx(optimum, abs=1e-8)


def test_steps_on_operator_blocks():
    integrals = small_problem("H4")
    problem = low_rank_problem(Hamiltonian.from_arrays(*integrals), "PQGT1T2'")
    solution = solve_with(problem, Settings(conv_tol=1e-5), parameters=EAGER)
    check_that_newton_helps(solution)
    assert solution.objective == pytest.approx(v2rdm.from_integrals(*integrals, verbose=0).e_tot, abs=1e-5)
