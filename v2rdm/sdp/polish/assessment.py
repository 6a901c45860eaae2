"""How far an interior point is from the optimum."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg.lapack import dsytrf

from ..backend.lapack import WORK_PER_ROW
from ..certify.bounds import Bounds
from ..certify.bracket import Bracket
from ..cone import Cone
from ..history import Report
from ..solution import REPORTED_RANKS, Iterate, Multiplier
from .free_variables import FreeVariables, InteriorPoint

# A point is near the optimum once its X·S is below this many tolerances. Only then are the bounds computed.
NEAR = 10


class Assessor:
    """Reports on points, and keeps the best bounds that they have given."""

    def __init__(
        self,
        free: FreeVariables,
        bounds: Bounds,
        bracket: Bracket,
        tolerance_at: Callable[[float], float],
        sigma: float,
    ) -> None:
        self._problem = free.problem
        self._free = free
        self._bounds = bounds
        self._tolerance_at = tolerance_at
        self._sigma = sigma
        self.bracket = bracket

    def _tolerance(self, point: InteriorPoint) -> float:
        return self._tolerance_at(self._objective(point))

    def excess(self, report: Report) -> float:
        """The error in units of the tolerance."""
        return report.error / self._tolerance_at(report.objective)

    def raise_lower_bound(self, x: np.ndarray) -> None:
        self.bracket = self.bracket.with_lower(*self._bounds.lower(Multiplier(x)))

    def report(self, point: InteriorPoint) -> Report:
        """An error within the tolerance is proven, if the problem has bounds."""
        objective = self._objective(point)
        x_residual = self._free.x_residual(point.x)
        s_residual = self._free.s_residual(point)
        x_infeasibility = float(np.linalg.norm(x_residual))
        s_infeasibility = float(np.linalg.norm(s_residual))
        gap = float(point.x @ point.s)
        residual_costs = x_residual * point.y[self._free.space.free]
        error = float(gap + np.abs(residual_costs).sum() + np.abs(point.x) @ np.abs(s_residual))
        if not self._problem.has_bounds:
            relative_x = x_infeasibility / (1 + float(np.linalg.norm(self._problem.b)))
            relative_s = s_infeasibility / (1 + float(np.linalg.norm(self._problem.c)))
            error = max(error, max(relative_x, relative_s) * (1 + abs(objective)))
        elif gap <= NEAR * self._tolerance(point):
            error = self._proven_error(point, s_infeasibility)
        return Report(
            phase="polish",
            objective=objective,
            dual_objective=objective - float(point.x @ (point.s + s_residual) + residual_costs.sum()),
            x_infeasibility=x_infeasibility,
            s_infeasibility=s_infeasibility,
            error=error,
            ranks=_ranks(self._problem.cone, point),
            iterate=partial(Iterate, point.y, point.x, point.s, self._sigma, interior=True),
        )

    def _objective(self, point: InteriorPoint) -> float:
        return self._problem.offset + float(self._problem.b @ point.y)

    def _proven_error(self, point: InteriorPoint, s_infeasibility: float) -> float:
        """The optimum lies above the lower bound, and below the objective plus what S's residual can gain."""
        objective = self._objective(point)
        self.raise_lower_bound(point.x)
        error = max(objective - self.bracket.lower, float(np.linalg.norm(point.x)) * s_infeasibility)
        if error > self._tolerance(point):
            return error
        feasible = self._bounds.feasible(point.y)
        self.bracket = self.bracket.with_upper(self._bounds.upper(feasible), feasible)
        return max(error, self.bracket.upper - objective)


def _ranks(cone: Cone, point: InteriorPoint) -> list[int]:
    """In how many directions X exceeds S, which is its rank in the limit. Only the largest blocks count."""
    z = point.x - point.s
    ranks = [0] * len(cone.sizes)
    largest_first = sorted(range(len(ranks)), key=lambda block: -cone.sizes[block])
    for block in largest_first[:REPORTED_RANKS]:
        matrix = cone.matrix(z, block)
        factor, pivots, _ = dsytrf(matrix.T, lwork=WORK_PER_ROW * len(matrix), overwrite_a=True)
        # A 2 × 2 pivot has one eigenvalue of each sign.
        ranks[block] = int(np.sum(factor.diagonal()[pivots > 0] > 0) + np.sum(pivots < 0) // 2)
    return ranks
