"""The penalty σ, adapted so that the scaled X and S travel equally far: on the whole, and in each row."""

import numpy as np

from ..problem import Problem
from .douglas_rachford import Point
from .scaling import Layout

# The ratio of the two distances falls about as σ⁻², so this exponent does not overshoot.
_ADAPTATION = 0.35
# Late in a run S drifts along directions that cost nothing. Following it alone would leave y infeasible.
_USUAL_SIGMA, _PULL = 3.0, 0.7
# A row's ratio is noisy, so its old weight fades, and rows that moved far less than the mean are left alone.
_ROW_ADAPTATION, _ROW_MEMORY, _ROW_FLOOR = 0.4, 0.7, 0.1


def _travel(start: Point, end: Point) -> tuple[np.ndarray, np.ndarray]:
    moved = end.x - start.x
    return moved, moved - end.z + start.z


def penalty_factor(problem: Problem, start: Point, end: Point, sigma: float) -> float:
    x, s = map(problem.ranks.norm, _travel(start, end))
    if not min(x, s):
        return 1.0
    pull = (_USUAL_SIGMA / sigma) ** _PULL if problem.fixed_traces else 1.0
    return float(np.clip((pull * x / s) ** _ADAPTATION, 0.5, 2))


def row_weights(problem: Problem, layout: Layout, start: Point, end: Point, old: np.ndarray) -> np.ndarray:
    """Each row's multiple of σ."""
    x, s = map(layout.row_squares, _travel(start, end))
    x_total, s_total, rows = problem.ranks.totals(x.sum(), s.sum(), len(x))
    if not min(x_total, s_total):
        return old
    ratio = (x / x_total + _ROW_FLOOR / rows) / (s / s_total + _ROW_FLOOR / rows)
    return old**_ROW_MEMORY * np.clip(ratio, 1e-2, 1e2) ** _ROW_ADAPTATION
