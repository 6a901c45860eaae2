"""When the penalty and the scale change. σ makes the scaled X and S travel equally far."""

from dataclasses import replace

import numpy as np

from ..limits import Limits
from ..parameters import Parameters
from ..progress import Progress
from .admm import Admm
from .dips import Dip, Dips

# Late in a run, σ changes once in this share of the steps so far.
_INTERVAL_SHARE = 0.15
# The largest factor on σ in one change, and the largest ratio that counts in a row's weight.
_LARGEST_FACTOR = 2.0
_LARGEST_ROW_RATIO = 100.0
# A row's ratio is noisy, so its old weight fades to this power.
_ROW_MEMORY = 0.7
# The first scale of blocks that were held takes this many times as long as one of the others.
_RELEASE_COST = 4


class Penalty:
    def __init__(self, admm: Admm, parameters: Parameters, is_warm: bool, first_scale_seconds: float) -> None:
        self._parameters = parameters
        self._steps = 0  # Those of dips are not counted.
        self._scale_seconds = first_scale_seconds
        self._due: list[int] = []  # The steps at which σ changes. The scale does at the last of them.
        self._weights = np.ones(admm.map.problem.cone.order)  # Each row's multiple of σ.
        self.dips = Dips(parameters.penalty)
        self._problem = admm.map.problem  # That of the last step.
        if is_warm and not admm.map.blocks.are_held:
            self._plan(parameters.scale.first_warm_renewal)
        else:
            self._plan(parameters.scale.first_renewal)
        self._measure_from(admm)

    def _plan(self, renewal: int) -> None:
        length = renewal - self._steps
        count = max(1, round(length / max(self._parameters.penalty.interval, _INTERVAL_SHARE * self._steps)))
        self._due = [self._steps + length * (index + 1) // count for index in range(count)]

    def _measure_from(self, admm: Admm) -> None:
        """The next change of σ rests on the travel from this point."""
        self._anchor = tuple(replace(projection, followed=None) for projection in admm.point.projections)
        self._anchor_objective = admm.map.objective(admm.point)

    @property
    def is_scale_due(self) -> bool:
        return self._due == [self._steps + 1] and not self.dips.is_under_way

    def update(
        self, admm: Admm, estimate: float, tolerance: float, limits: Limits, progress: Progress
    ) -> None:
        """After each ADMM step, whose error estimate is in tolerances."""
        if admm.map.problem is not self._problem:  # A new b, as between the steps of a CASSCF, is no valley.
            self._problem = admm.map.problem
            self._anchor_objective = -np.inf
            self.dips.lowest_objective = np.inf
        if self.dips.is_under_way:
            self.dips.go_on(admm)
            if not self.dips.is_under_way:
                self._magnify(admm, limits)
                self._measure_from(admm)
            return
        self._steps += 1
        if self._steps < self._due[0]:
            return
        del self._due[0]
        factor = self._factor(admm)
        fall = self._fall(admm) / tolerance
        if not self._due:
            self._weigh_rows(admm)
        del self._anchor  # The next point needs its memory.
        if not self._due:
            with progress.doing("renewing the scale"):
                self._renew_scale(admm, factor, limits)
            self._plan(2 * self._steps)
        else:
            if max(factor, 1 / factor) > self._parameters.penalty.least_change:
                admm.multiply_penalty(factor)
            self._magnify(admm, limits)
        self._measure_from(admm)
        if estimate <= self._parameters.penalty.creep_estimate:
            self._dip_if_creeping(admm, fall)

    def _magnify(self, admm: Admm, limits: Limits) -> None:
        is_settled = self._steps >= self._parameters.penalty.first_magnification
        if is_settled and not limits.out_of_time():
            admm.magnify()

    def _fall(self, admm: Admm) -> float:
        """Of the objective since the last change."""
        before = self._anchor_objective
        if self._parameters.penalty.needs_new_low:
            before = min(before, self.dips.lowest_objective)
        return before - admm.map.objective(admm.point)

    def _dip_if_creeping(self, admm: Admm, fall: float) -> None:
        """Only for blocks that ask for it. With others, a proof's own jump of σ crosses the valley."""
        parameters = self._parameters.penalty
        if self._steps >= admm.map.blocks.pace.first_dip and fall > parameters.creep:
            self.dips.begin(admm, Dip(parameters.dip * admm.map.sigma, parameters.interval))

    @property
    def _has_first_scale(self) -> bool:
        """The travel under that scale says nothing yet."""
        return self._steps <= self._parameters.scale.first_renewal

    def _factor(self, admm: Admm) -> float:
        """On σ."""
        parameters = self._parameters.penalty
        blocks = admm.map.blocks
        sigma = admm.map.sigma
        travel = blocks.travel(self._anchor, admm.point.projections)
        if self._has_first_scale or not min(travel) > 0:
            return 1.0
        ratio = (travel.x / travel.s) ** 0.5
        if admm.map.problem.has_bounds:  # Only then has S a natural size, and so σ a usual one.
            ratio *= (blocks.pace.usual_penalty / sigma) ** parameters.pull
        return float(np.clip(ratio**parameters.exponent, 1 / _LARGEST_FACTOR, _LARGEST_FACTOR))

    def _weigh_rows(self, admm: Admm) -> None:
        if not self._has_first_scale:
            ratios = admm.map.blocks.row_ratios(self._anchor, admm.point.projections)
            ratios = np.clip(ratios, 1 / _LARGEST_ROW_RATIO, _LARGEST_ROW_RATIO)
            self._weights = self._weights**_ROW_MEMORY * ratios**self._parameters.scale.row_exponent

    def _renew_scale(self, admm: Admm, factor: float, limits: Limits) -> None:
        """A new scale cannot be broken off, so none is begun that would outlast `max_time`."""
        scale = self._parameters.scale
        releases = admm.map.blocks.are_held and self._steps >= self._parameters.operator.warm_up
        if limits.out_of_time(self._scale_seconds * (_RELEASE_COST if releases else 1)):
            return
        started = limits.elapsed
        sigma = factor * admm.map.sigma
        if releases:
            floors = admm.map.units.floors(max(admm.point.residual_norm, scale.cold_residual), scale)
            admm.rescale(floors, sigma, self._weights, admm.map.blocks.released())
        else:
            admm.rescale(admm.map.units.floors(admm.point.residual_norm, scale), sigma, self._weights)
        self._scale_seconds = limits.elapsed - started
        # The old scale held tiny rows less firmly, so its lows may lie far below the optimum.
        self.dips.lowest_objective = np.inf
