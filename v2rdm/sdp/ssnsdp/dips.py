"""Dips: some steps under a low σ, which carry y along a flat valley."""

from math import ceil, inf, log
from typing import NamedTuple

from ..parameters import PenaltyParameters
from .admm import Admm

# The largest factor on σ in one step. A jump would shake y.
_LARGEST_FACTOR = 2.0
# The share of a dip's steps in which σ goes down. As many more bring it back.
_RAMP_SHARE = 0.25
# The steps over which the objective's fall is judged at the bottom.
_WINDOW = 8


class Dip(NamedTuple):
    sigma: float
    steps: int  # The least before σ comes back.


class Dips:
    """A run's dips, one at a time."""

    def __init__(self, parameters: PenaltyParameters) -> None:
        self._parameters = parameters
        # The factors on σ, after each of the steps that are left.
        self._descent: list[float] = []
        self._ascent: list[float] = []
        self._objectives: list[float] = []  # Of this dip's steps, until σ comes back.
        self.lowest_objective = inf  # In all dips.

    @property
    def is_under_way(self) -> bool:
        return bool(self._ascent)

    def begin(self, admm: Admm, dip: Dip) -> None:
        depth = max(admm.map.sigma / max(dip.sigma, self._parameters.lowest_dip), 1.0)
        count = max(ceil(log(depth, _LARGEST_FACTOR)), 1)
        factor = depth ** (1 / count)
        pause = [1.0] * max(int(_RAMP_SHARE * dip.steps) // count - 1, 0)
        self._descent = [1 / factor, *pause] * count
        self._descent += [1.0] * (dip.steps - len(self._descent)) + pause
        self._ascent = [factor] + [*pause, factor] * (count - 1)

    def go_on(self, admm: Admm, tolerance: float) -> None:
        """After each of its steps."""
        objective = admm.map.objective(admm.point)
        self.lowest_objective = min(self.lowest_objective, objective)
        self._objectives.append(objective)
        if self._descent:
            factor = self._descent.pop(0)
        elif self._fall() > self._parameters.dip_fall * tolerance:
            factor = 1.0
        else:
            factor = self._ascent.pop(0)
            self._objectives.clear()
        if factor != 1:
            admm.multiply_penalty(factor)

    def _fall(self) -> float:
        if len(self._objectives) <= _WINDOW:
            return 0.0
        return self._objectives[-1 - _WINDOW] - self._objectives[-1]

    def forget_objectives(self) -> None:
        """For a new b."""
        self._objectives.clear()
        self.lowest_objective = inf
