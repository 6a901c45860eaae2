"""What the history says about a step."""

import numpy as np

from ..monitor import Report
from ..splitting.first_order import estimated_error
from .admm import Admm


def report(admm: Admm, sigma: float) -> Report:
    """`sigma` is the middle of the cycle. Away from it a small residual says less."""
    problem, point = admm.problem, admm.point
    objective = problem.offset + float(problem.b @ point.y)
    residual = problem.b - point.adjoint - problem.equalities.matrix.T @ point.multipliers
    swing = max(point.sigma / sigma, sigma / point.sigma) ** 0.5
    waiting = len(problem.operators.blocks) - len(point.factors) if problem.operators else 0
    return Report(
        phase="admm",
        objective=objective,
        dual_objective=objective - point.complementarity - float(residual @ point.y),
        x_infeasibility=float(np.linalg.norm(residual)),
        s_infeasibility=point.residual_norm / point.sigma**0.5,
        error=estimated_error(point.complementarity, swing * point.residual_norm, point.norm, point.x_norm),
        ranks=point.ranks + [0] * waiting,
        iterate=admm.snapshot(sigma),
    )
