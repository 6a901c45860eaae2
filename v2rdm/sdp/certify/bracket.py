"""The best bounds so far, and whether they enclose a point."""

from dataclasses import dataclass, replace

import numpy as np

from ..history import Report
from ..problem import Problem
from ..solution import Multiplier

AIM = 0.999  # of the tolerance, which leaves room for rounding
# A move away from the interior point lowers S by this share of that point's S at most.
_OUTWARD = 1e-3


@dataclass(frozen=True)
class Bracket:
    lower: float = -np.inf
    upper: float = np.inf
    feasible: np.ndarray | None = None  # the y of the upper bound
    multiplier: Multiplier | None = None  # the X of the lower bound

    def with_lower(self, bound: float, multiplier: Multiplier) -> "Bracket":
        return replace(self, lower=bound, multiplier=multiplier) if bound > self.lower else self

    def with_upper(self, bound: float, feasible: np.ndarray | None) -> "Bracket":
        return replace(self, upper=bound, feasible=feasible) if bound < self.upper else self

    def error(self, objective: float) -> float:
        return max(objective - self.lower, self.upper - objective)

    def enclosed(self, problem: Problem, point: Report, tolerance: float, descent: float) -> Report | None:
        """The point if both bounds are within the tolerance of it, once it has moved if it must.

        It may move up toward the upper bound's point, or `descent` tolerances down, away from `interior`.
        """
        if self.error(point.objective) <= tolerance:
            return point
        least, most = self.upper - AIM * tolerance, self.lower + AIM * tolerance
        objective = min(max(point.objective, least), most)
        if not (least <= most and point.objective - objective <= descent * tolerance):
            return None
        toward, iterate = self.feasible if objective > point.objective else problem.interior, point.iterate()
        assert toward is not None
        rise = float(problem.b @ (toward - iterate.y))
        if not (rise > 0 and -_OUTWARD <= (share := (objective - point.objective) / rise) <= 1):
            return None
        y = iterate.y + share * (toward - iterate.y)
        moved = replace(
            point, objective=problem.offset + float(problem.b @ y), iterate=lambda: replace(iterate, y=y)
        )
        return moved if self.error(moved.objective) <= tolerance else None
