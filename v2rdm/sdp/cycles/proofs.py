"""The bounds of a cycling run, and the steps aside that tighten them."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..linalg.projection import project
from ..monitor import Monitor
from .admm import Admm
from .definite import DefinitenessTest

# Multiples of the penalty under which ADMM attends to the feasibility of X, and of y.
_FOR_X, _FOR_Y = 0.01, 100.0
_DRESSED_SIGMA = 3e-4
_STEPS_BETWEEN_BOUNDS, _LEAST_STEPS = 10, 60
# After this many steps the energy may move half a tolerance down, toward the middle of the two bounds.
_PATIENCE = 600
# A lower bound within this many tolerances is worth some steps aside.
_PROMISING = 15.0
# The share of what the upper bound may cost that goes into the margin. Too large a margin has no solution.
_MARGIN_SHARE, _LARGEST_MARGIN = 0.5, 1e-3


class Proofs:
    """`from_above` is always the objective under the large penalty, which is near the upper bound to be."""

    def __init__(self, admm: Admm, monitor: Monitor, sigma: float, spare_memory: Callable[[], float]) -> None:
        self._admm, self._monitor, self._sigma = admm, monitor, sigma
        self._test = DefinitenessTest(monitor, admm.workers, spare_memory)
        self._next_lower, self._next_upper = 0.0, 0.0

    def _wanted_lower(self, from_above: float) -> float:
        monitor, half = self._monitor, self._monitor.aim / 2
        objective = monitor.latest.objective - (half if len(monitor.history) >= _PATIENCE else 0.0)
        return max(objective, from_above - half) - monitor.aim

    def _lower(self, admm: Admm, factors: Sequence[np.ndarray]) -> float:
        """The bound of the latest point. The monitor keeps the best."""
        x = project(admm.problem.cone, admm.point.z, admm.workers)[0]  # in double precision
        return self._monitor.prove(admm.metric.scaling.apply(x), factors)

    def _own_lower(self) -> float:
        return self._lower(self._admm, self._admm.snapshot(self._sigma)().factors)

    def tighten_lower(self, from_above: float) -> None:
        admm, monitor, steps = self._admm, self._monitor, len(self._monitor.history)
        self._own_lower()
        wanted = self._wanted_lower(from_above)
        # Noise in rows whose S is tiny spoils the point's own bound, so a settled energy is a sign too.
        settled = abs(from_above - monitor.latest.objective) < monitor.aim
        promising = settled or wanted - monitor.lower_bound < _PROMISING * monitor.aim
        if monitor.lower_bound < wanted and promising and steps >= self._next_lower:
            self._next_lower = 1.15 * steps
            with admm.aside():
                admm.set_penalty(_FOR_X * self._sigma)
                self._take_steps(admm, 2 * _STEPS_BETWEEN_BOUNDS)
                self._raise_lower(wanted, max(_LEAST_STEPS, steps // 4))

    def last_lower(self, steps: int) -> None:
        """The best bound that so many steps can give a run that ends."""
        self._own_lower()
        self._raise_lower(math.inf, steps)

    def _raise_lower(self, wanted: float, steps: int) -> None:
        monitor, before = self._monitor, -math.inf
        if monitor.out_of_time() or not steps:
            return
        # These steps are unscaled, because the bound charges every row alike.
        dressed, factors = self._admm.dressed(_DRESSED_SIGMA)
        for left in reversed(range(math.ceil(steps / _STEPS_BETWEEN_BOUNDS))):
            self._take_steps(dressed, _STEPS_BETWEEN_BOUNDS)
            after = self._lower(dressed, factors)
            hopeless = after + (after - before) * min(left, 5) < wanted < math.inf
            if after >= wanted or hopeless or monitor.out_of_time():
                return
            before = after

    def _take_steps(self, admm: Admm, count: int) -> None:
        for _ in range(count):
            if not self._monitor.out_of_time():
                admm.step()

    def converged(self, from_above: float) -> bool:
        """Whether both bounds can be brought within the tolerance of the monitor's latest point."""
        monitor, steps = self._monitor, len(self._monitor.history)
        if monitor.lower_bound < self._wanted_lower(from_above):
            return False
        highest = monitor.lower_bound + 2 * monitor.aim
        if monitor.upper_bound > highest and steps >= self._next_upper:
            self._next_upper = 1.2 * steps + 1
            room = min(highest - max(monitor.latest.objective, from_above), monitor.aim)
            with self._admm.aside():
                self._reduce_upper(highest, _MARGIN_SHARE * room, max(_LEAST_STEPS, steps // 4))
        return monitor.settle(math.inf, math.inf)

    def _reduce_upper(self, wanted: float, cost: float, steps: int) -> None:
        """The steps ask for a margin of that cost in energy, so they need not converge to become feasible."""
        admm, monitor, problem, point = self._admm, self._monitor, self._admm.problem, self._admm.point
        own = point.x[problem.cone.diagonal].sum() + sum(np.vdot(r, r) for r in point.factors)
        margin = min(cost / (problem.ranks.totals(own)[0] + 1e-30), _LARGEST_MARGIN)
        admm.set_penalty(_FOR_Y * self._sigma, margin)
        for attempt in range(1, steps // _STEPS_BETWEEN_BOUNDS + 1):
            self._take_steps(admm, _STEPS_BETWEEN_BOUNDS)
            too_high = problem.offset + problem.b @ admm.point.y > wanted
            if monitor.out_of_time() or (too_high and attempt > 1):
                return
            feasible = monitor.bounds.feasible(admm.point.y)
            upper = monitor.bounds.upper(feasible)
            if (
                feasible is not None
                and upper <= wanted
                and self._test(problem, admm.operators.blocks, feasible)
            ):
                monitor.offer_upper(upper, feasible)
                return
            if attempt % 3 == 0:
                admm.set_penalty(4 * admm.sigma, margin)
