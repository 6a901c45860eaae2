"""When and how long a first-order run tries to prove that it has converged."""

from contextlib import closing
from math import inf

import numpy as np

from ..monitor import Monitor
from .first_order import FirstOrder
from .restoration import exact_x, restored_x, restored_y

RESTORING_STEPS = 50  # of a typical proof
_SHORTEST_STAGE, _STAGES_IN_A_RUN, _MOST_STAGES = 6, 50, 12
# A lower bound that keeps this share of its distance has frozen, and after so many stages it is given up.
_SLOW, _FROZEN_STAGES = 0.8, 4
# The rest is in units of the tolerance. The estimate runs high, and the more so the longer the run.
_EARLIEST, _EARLIEST_IN_LONG_RUNS, _STEPS_PER_MULTIPLE = 5.0, 25.0, 25
_MARGIN_COST = 0.15
# The point may move this far toward a bound that comes no nearer, if the other bound leaves the room.
_LARGEST_MOVE = 0.5


class Proof:
    def __init__(self, method: FirstOrder, monitor: Monitor) -> None:
        self._method, self._monitor = method, monitor
        self._rested_at, self._overdue_at, self._next_estimate = 0, 0.0, inf
        self._patience = 1.0  # a lower bound that has frozen gets longer stages the next time

    def holds(self, step: int, estimate: float) -> bool:
        """Whether both bounds lie within the tolerance of the monitor's latest point, which may have moved.

        `estimate` is the estimated error in units of the tolerance. It only decides when to try.
        """
        promising = estimate <= np.clip(step / _STEPS_PER_MULTIPLE, _EARLIEST, _EARLIEST_IN_LONG_RUNS)
        changed = estimate < self._next_estimate or step >= self._overdue_at
        if promising and changed and step >= self._rested_at:
            before = self._method.descent.steps
            excess = self._attempt(max(_SHORTEST_STAGE, step // _STAGES_IN_A_RUN))
            # Attempts that fail may not take more steps than the run itself.
            self._rested_at = step + self._method.descent.steps - before
            self._overdue_at = 1.2 * step + RESTORING_STEPS
            self._next_estimate = estimate / float(np.clip(excess, 1.5, 4.0))
        return self._monitor.settle(_LARGEST_MOVE, _LARGEST_MOVE)

    def _attempt(self, stage: int) -> float:
        """The distance of the last bound that was tried, over the distance that it may have."""
        above = self._reduce_upper_bound(stage)
        if above > 1 + _LARGEST_MOVE:
            return above / (1 + _LARGEST_MOVE)
        room = min(2 - above, 1 + _LARGEST_MOVE)
        below = self._raise_lower_bound(room, int(self._patience * stage), _MOST_STAGES)
        self._patience = min(2 * self._patience, 3.0)
        return below / room

    def last_lower_bound(self, steps: int) -> None:
        """The best bound that so many steps can give a run that ends."""
        self._monitor.prove(exact_x(self._method))
        self._raise_lower_bound(1.0, _SHORTEST_STAGE, steps // _SHORTEST_STAGE)

    def _above(self, objective: float) -> float:
        return (objective - self._monitor.latest.objective) / self._monitor.aim

    def _reduce_upper_bound(self, stage: int) -> float:
        """Returns how far the bound lies above the objective."""
        monitor, problem = self._monitor, self._method.splitting.problem
        enough = 1 + _LARGEST_MOVE
        with closing(restored_y(self._method, stage, _MARGIN_COST * monitor.aim)) as points:
            for taken in range(_MOST_STAGES):
                if self._above(monitor.upper_bound) <= enough or monitor.out_of_time():
                    break
                y = next(points)
                if taken:  # the first stage is seldom enough
                    least = self._above(problem.offset + problem.b @ y)  # the bound comes down to this
                    if least > 1 + _LARGEST_MOVE:
                        break
                    enough = float(np.clip(least + _MARGIN_COST, 1.0, 1 + _LARGEST_MOVE))
                    monitor.prove_upper(y)
        return self._above(monitor.upper_bound)

    def _raise_lower_bound(self, room: float, stage: int, stages: int) -> float:
        """Returns how far the bound lies below the objective."""
        monitor, distances = self._monitor, list[float]()

        def is_frozen(over: int = 1) -> bool:
            return len(distances) > over + 1 and min(distances[-over:]) > _SLOW * min(distances[:-over])

        with closing(restored_x(self._method, stage, is_frozen)) as points:
            for _ in range(stages):
                enough = room if is_frozen() else min(room, 1.0)
                done = -self._above(monitor.lower_bound) <= enough or is_frozen(_FROZEN_STAGES)
                if done or monitor.out_of_time():
                    break
                distances.append(-self._above(monitor.prove(next(points))))
        return -self._above(monitor.lower_bound)
