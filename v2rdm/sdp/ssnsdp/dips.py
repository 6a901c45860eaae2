"""Dips: some steps under a low σ, which carry y along a flat valley."""

from math import ceil, inf, log
from typing import NamedTuple

from ..parameters import PenaltyParameters
from .admm import Admm

# The largest factor on σ in one step. A jump would shake y.
_LARGEST_FACTOR = 2.0
# The share of a dip's steps in which σ goes down. As many more bring it back.
_RAMP_SHARE = 0.25


class Dip(NamedTuple):
    sigma: float
    steps: int  # Before σ comes back.


class Dips:
    """A run's dips, one at a time."""

    def __init__(self, parameters: PenaltyParameters) -> None:
        self._parameters = parameters
        self._factors: list[float] = []  # On σ, after each of the steps that are left.
        self.lowest_objective = inf  # In all dips under the present b and scale.

    @property
    def is_under_way(self) -> bool:
        return bool(self._factors)

    def begin(self, admm: Admm, dip: Dip) -> None:
        depth = max(admm.map.sigma / max(dip.sigma, self._parameters.lowest_dip), 1.0)
        count = max(ceil(log(depth, _LARGEST_FACTOR)), 1)
        factor = depth ** (1 / count)
        pause = [1.0] * max(int(_RAMP_SHARE * dip.steps) // count - 1, 0)
        descent = [1 / factor, *pause] * count
        ascent = [*pause, factor] * count
        self._factors = descent + [1.0] * (dip.steps - len(descent)) + ascent

    def go_on(self, admm: Admm) -> None:
        """After each of its steps."""
        self.lowest_objective = min(self.lowest_objective, admm.map.objective(admm.point))
        factor = self._factors.pop(0)
        if factor != 1:
            admm.multiply_penalty(factor)
