"""When the penalty changes, when the scale is renewed, and when a bound is attempted.

A large penalty makes y feasible and a small one X, and each removes errors on which the other is slow. The
run cycles through both. All choices rest on counted steps, and the clock only ends it.
"""

import math

import numpy as np

from ..footprint import Dimensions
from ..monitor import Monitor
from ..parallel.workers import Workers
from ..problem import Problem
from ..settings import Settings
from ..solution import Iterate, Status
from .admm import Admm
from .proofs import Proofs
from .report import report

_SIGMA, _SWING = 0.5, 10.0
# The steps between the first rescalings: without the operator blocks, and then with them.
_OPENING, _OPERATOR_OPENING = (15, 20, 25), 40
_SHORTEST_LEG, _SHORTEST_WARM_LEG, _LEGS_IN_A_RUN = 20, 10, 16
# What the scale takes the residual to be: before the first step, and near an earlier solution.
_COLD_NOISE, _WARM_NOISE = 0.1, 1e-3
_STALL_FROM = 4000
# The damping doubles when the coupling exceeds this in three steps running.
_UNSTABLE, _UNSTABLE_STEPS = 0.9, 3
# The steps that a run which is cut short spends on its last lower bound.
_LAST_STEPS = 30


class _Stop(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


class Cycles:
    def __init__(self, problem: Problem, settings: Settings, monitor: Monitor, workers: Workers) -> None:
        self._problem, self._monitor, self._admm = problem, monitor, Admm(problem, workers, _SIGMA)
        self._dimensions, self._memory = Dimensions.of(problem), settings.max_memory or math.inf
        self._proofs = Proofs(self._admm, monitor, _SIGMA, self._spare_memory)
        self._noise, self._unstable_steps, self._opened = _COLD_NOISE, 0, False
        self._rescaled_at, self._rescaling_time, self._step_time = 0, 0.0, 0.0
        self._gaps: list[tuple[int, float]] = []

    @property
    def _steps(self) -> int:
        return len(self._monitor.history)

    def run(self, start: Iterate | None) -> Status:
        try:
            warm, self._opened = self._open(start), True
            while True:
                self._cycle(max(_SHORTEST_WARM_LEG if warm else _SHORTEST_LEG, self._steps // _LEGS_IN_A_RUN))
        except _Stop as stop:
            if stop.status is not Status.CONVERGED:
                self._proofs.last_lower(min(self._steps // 2, _LAST_STEPS))
            return stop.status

    def _open(self, start: Iterate | None) -> bool:
        """Solve loosely without the operator blocks, and bring them in. Returns whether `start` had them."""
        problem, admm = self._problem, self._admm
        if start is not None and problem.ranks.largest(any(factor.size for factor in start.factors)):
            self._noise = _WARM_NOISE
            admm.add_operators()
            self._rescale(start)
            return True
        if start is None:
            y = problem.interior if problem.guess is None else problem.guess
            assert y is not None
            start = Iterate(y, np.zeros(problem.cone.length), problem.a @ y + problem.c, _SIGMA, False)
        for length in _OPENING:
            self._rescale(start)
            self._leg(1.0, length)
            start = admm.snapshot(_SIGMA)()
        admm.add_operators()
        self._noise = max(self._noise, _COLD_NOISE)
        self._rescale(start)
        self._leg(1.0, _OPERATOR_OPENING)
        self._rescale()
        return False

    def _rescale(self, start: Iterate | None = None) -> None:
        admm, monitor = self._admm, self._monitor
        if start is None:
            if monitor.out_of_time(2 * self._rescaling_time):
                return
            admm.choose_precision(self._noise)
        before = monitor.elapsed
        admm.rescale(start or admm.snapshot(_SIGMA)(), self._noise)
        self._rescaled_at, self._rescaling_time = self._steps, monitor.elapsed - before
        self._record()

    def _cycle(self, length: int) -> None:
        monitor, proofs = self._monitor, self._proofs
        from_above = self._leg(_SWING, length)
        self._leg(1.0, length)
        self._leg(1 / _SWING, length)
        proofs.tighten_lower(from_above)
        if proofs.converged(from_above):
            raise _Stop(Status.CONVERGED)
        self._leg(1.0, length)
        if proofs.converged(from_above):
            raise _Stop(Status.CONVERGED)
        self._gaps.append((self._steps, max(from_above, monitor.latest.objective) - monitor.lower_bound))
        if self._stalled():
            raise _Stop(Status.STALLED)
        if self._steps >= max(2 * self._rescaled_at, 4 * _SHORTEST_LEG):
            self._rescale()

    def _leg(self, multiple: float, length: int) -> float:
        """Steps under one penalty. Returns the objective that they end on."""
        admm, monitor = self._admm, self._monitor
        if admm.sigma != multiple * _SIGMA:
            admm.set_penalty(multiple * _SIGMA)
        for step in range(length):
            before = monitor.elapsed
            admm.step()
            self._step_time += 0.2 * (monitor.elapsed - before - self._step_time)
            self._noise = admm.point.residual_norm if multiple == 1 else self._noise
            self._record()
            if step % 3 == 2 or self._unstable_steps:
                self._check_stability()
        return monitor.latest.objective

    def _record(self) -> None:
        monitor = self._monitor
        if not self._opened:  # the estimates do not yet see the operator blocks' violations
            monitor.forget_best()
        monitor.record(report(self._admm, _SIGMA))
        if status := monitor.limit_reached(min(_LAST_STEPS * self._step_time, 0.1 * monitor.elapsed)):
            raise _Stop(status)
        if self._admm.operators.active and self._problem.ranks.largest(self._spare_memory() < 0):
            raise _Stop(Status.MAX_MEMORY)

    def _spare_memory(self) -> float:
        ranks = [factor.shape[1] for factor in self._admm.point.factors]
        return self._memory - self._dimensions.low_rank(ranks, self._problem.ranks.size)

    def _check_stability(self) -> None:
        metric, equations = self._admm.metric, len(self._problem.equalities.rhs)
        unstable = metric.damping < 1 and self._admm.operators.coupling(metric.factor, equations) > _UNSTABLE
        self._unstable_steps = self._unstable_steps + 1 if unstable else 0
        if self._unstable_steps == _UNSTABLE_STEPS:
            if self._monitor.out_of_time(2 * self._rescaling_time):
                raise _Stop(Status.MAX_TIME)
            metric.damping, self._unstable_steps = min(2 * metric.damping, 1.0), 0
            self._rescale()

    def _stalled(self) -> bool:
        """No real gain over the second half of the run. At the level of rounding errors that shows early."""
        point, steps = self._admm.point, self._steps
        if steps < (200 if point.residual_norm <= 1e-12 * point.norm else _STALL_FROM):
            return False
        earlier = [gap for step, gap in self._gaps if step <= steps // 2]
        return min(gap for _, gap in self._gaps) >= 0.8 * min(earlier, default=math.inf)
