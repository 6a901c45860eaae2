"""Proofs that a problem has no solution."""

import numpy as np
from numpy.linalg import norm

from ..backend.projection import project
from ..parallel.workers import Workers
from ..problem import Problem
from ..solution import Iterate, Status

# A ray that is exact to this share rules out solutions up to its inverse times the data's own scale.
_RAY_ERROR = 1e-8


def travel_status(problem: Problem, start: Iterate, end: Iterate, multipliers: np.ndarray) -> Status | None:
    """What the way between two iterates proves, with this change of λ."""
    s, _ = project(problem.cone, end.s - start.s, Workers())
    x, _ = project(problem.cone, end.x - start.x, Workers())
    return ray_status(problem, end.y - start.y, s, x, multipliers)


def ray_status(
    problem: Problem, y: np.ndarray, s: np.ndarray, x: np.ndarray, multipliers: np.ndarray
) -> Status | None:
    """INFEASIBLE if (X, λ) raises the dual value at no cost, UNBOUNDED if y lowers b·y with A y = S.

    X and S must be positive semidefinite. Both tests ignore the scale of each variable, of b and of c.
    """
    equalities = problem.equalities
    columns = np.sqrt(problem.sparse_a.power(2).sum(axis=0) + equalities.matrix.power(2).sum(axis=0))
    if problem.b[columns == 0].any():  # A variable has a cost and no constraint.
        return Status.UNBOUNDED
    columns[columns == 0] = 1.0
    rise = equalities.rhs @ multipliers - problem.c @ x
    cost = norm((problem.sparse_a.T @ x + equalities.matrix.T @ multipliers) / columns)
    if rise > 0 and cost * (norm(problem.c) + norm(equalities.rhs)) < _RAY_ERROR * rise:
        return Status.INFEASIBLE
    fall = -(problem.b @ y)
    cost = norm(problem.sparse_a @ y - s) + norm(equalities.matrix @ y)
    if fall > 0 and cost * norm(problem.b / columns) < _RAY_ERROR * fall:
        return Status.UNBOUNDED
    return None
