"""Proofs that a problem has no solution."""

import numpy as np

from ..problem import Problem
from ..solution import Status

# A ray that is exact to this share rules out solutions up to its inverse times the data's own scale.
_RAY_ERROR = 1e-8


def ray_status(
    problem: Problem, y: np.ndarray, s: np.ndarray, x: np.ndarray, multipliers: np.ndarray
) -> Status | None:
    """INFEASIBLE if (X, λ) raises the dual value at no cost, UNBOUNDED if y lowers b·y with A y = S.

    X and S must be positive semidefinite. Both tests ignore the scale of each variable, of b and of c.
    """
    equalities, norm = problem.equalities, np.linalg.norm
    columns = np.sqrt(problem.sparse_a.power(2).sum(axis=0) + equalities.matrix.power(2).sum(axis=0))
    if problem.b[columns == 0].any():  # a variable with a cost and no constraint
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
