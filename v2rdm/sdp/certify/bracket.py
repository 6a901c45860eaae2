"""The best bounds so far, and whether they enclose a point."""

from dataclasses import dataclass, replace

import numpy as np

from ..history import Report
from ..problem import Problem
from ..solution import Multiplier

# This share of the tolerance leaves room for rounding.
AIM = 0.999
# A move away from the interior point lowers S by this share of that point's S at most.
_OUTWARD = 1e-3
# The tolerances by which a point may move down toward a lower bound that comes no nearer.
LARGEST_DESCENT = 0.5


@dataclass(frozen=True)
class Bracket:
    lower: float = -np.inf
    upper: float = np.inf
    feasible: np.ndarray | None = None  # The y of the upper bound.
    multiplier: Multiplier | None = None  # The X of the lower bound.

    def with_lower(self, bound: float, multiplier: Multiplier) -> "Bracket":
        return replace(self, lower=bound, multiplier=multiplier) if bound > self.lower else self

    def with_upper(self, bound: float, feasible: np.ndarray | None) -> "Bracket":
        return replace(self, upper=bound, feasible=feasible) if bound < self.upper else self

    def error(self, objective: float) -> float:
        return max(objective - self.lower, self.upper - objective)

    def enclosed(self, problem: Problem, point: Report, tolerance: float) -> Report | None:
        """The point if both bounds are within the tolerance of it, once it has moved if it must.

        It may move up toward the upper bound's point, or a little down, away from `interior`.
        """
        if self.error(point.objective) <= tolerance:
            return point
        least = self.upper - AIM * tolerance
        most = self.lower + AIM * tolerance
        if not least <= most:
            return None
        move = min(max(point.objective, least), most) - point.objective
        if move < -LARGEST_DESCENT * tolerance:
            return None
        toward = self.feasible if move > 0 else problem.interior
        assert toward is not None
        iterate = point.iterate()
        rise = float(problem.b @ (toward - iterate.y))
        if not (rise > 0 and -_OUTWARD <= move / rise <= 1):
            return None
        y = iterate.y + move / rise * (toward - iterate.y)
        objective = problem.offset + float(problem.b @ y)
        moved = replace(point, objective=objective, iterate=lambda: replace(iterate, y=y))
        return moved if self.error(moved.objective) <= tolerance else None
