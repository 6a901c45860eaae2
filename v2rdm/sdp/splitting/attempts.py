"""When and how long a first-order run tries to prove that it has converged."""

from collections.abc import Callable, Generator
from contextlib import closing
from math import inf

import numpy as np

from ..monitor import Monitor
from .first_order import FirstOrder

RESTORING_STEPS = 100
_STEPS_BETWEEN_BOUNDS = 10
# The estimate runs high in long runs, which can also afford a lost attempt. They try at up to this many
# times the tolerance.
_EARLIEST, _STEPS_PER_MULTIPLE = 8.0, 150


class Proof:
    def __init__(self, method: FirstOrder, monitor: Monitor) -> None:
        self._method, self._monitor = method, monitor
        self._last_step, self._last_estimate = 0, inf

    def holds(self, step: int, estimate: float) -> bool:
        """Whether both bounds lie within the tolerance of the latest objective.

        `estimate` is the estimated error in units of the tolerance. It only decides when to try.
        """
        monitor = self._monitor
        promising = estimate <= np.clip(step / _STEPS_PER_MULTIPLE, 1.0, _EARLIEST)
        changed = estimate < self._last_estimate / 2 or step >= 1.3 * self._last_step + RESTORING_STEPS
        if promising and changed:
            self._last_step, self._last_estimate = step, estimate
            steps = max(RESTORING_STEPS, step // 4)
            if self.raise_lower_bound(steps):
                self._reduce_upper_bound(steps)
        return monitor.proven_error(monitor.latest) <= monitor.tolerance

    def raise_lower_bound(self, steps: int) -> bool:
        objective, points = self._monitor.latest.objective, self._method.restored_x(_STEPS_BETWEEN_BOUNDS)
        return self._approach(points, lambda x: objective - self._monitor.prove(x), steps)

    def _reduce_upper_bound(self, steps: int) -> bool:
        objective, points = self._monitor.latest.objective, self._method.restored_y(_STEPS_BETWEEN_BOUNDS)
        return self._approach(points, lambda y: self._monitor.prove_upper(y) - objective, steps)

    def _approach(
        self, points: Generator[np.ndarray, None, None], distance: Callable[[np.ndarray], float], steps: int
    ) -> bool:
        """Whether a bound comes within the tolerance in that many steps."""
        monitor = self._monitor
        with closing(points):
            for _, point in zip(range(0, steps + 1, _STEPS_BETWEEN_BOUNDS), points, strict=False):
                if distance(point) <= monitor.tolerance:
                    return True
                if monitor.out_of_time():
                    break
        return False
