"""Steps under a penalty that changes stage by stage, and where they aim.

X's infeasibility is σ times the drift of S, and y's is the drift of X over σ. So a falling σ makes X
feasible, and a rising σ makes y feasible. A single jump would freeze the errors that stages remove.
"""

from dataclasses import dataclass

from ..limits import Limits
from .admm import Admm


@dataclass(frozen=True)
class Aim:
    """Distances are in tolerances, upward from where the optimum is expected."""

    optimum: float
    tolerance: float

    @classmethod
    def near(cls, admm: Admm, tolerance: float) -> "Aim":
        """An infeasible point lies below the optimum, by about −X·S."""
        deficit = max(-admm.map.units.x * admm.point.complementarity, 0.0)
        return cls(admm.map.objective(admm.point) + deficit, tolerance)

    def distance(self, objective: float) -> float:
        return (objective - self.optimum) / self.tolerance


class Stages:
    def __init__(self, length: int, limits: Limits) -> None:
        self.length = length
        self.limits = limits
        self.work = 0.0  # Of all stages so far.

    def take(self, admm: Admm, factor: float = 1.0) -> None:
        """The steps of one stage, under a multiple of the penalty."""
        work = admm.work
        if factor != 1 and not self.limits.out_of_time():
            admm.multiply_penalty(factor)
        for _ in range(self.length - 1):
            if self.limits.out_of_time():
                break
            admm.step()
        self.work += admm.work - work
