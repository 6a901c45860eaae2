"""The polish's loop, and when it stops."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import lsqr

from ..certify.bounds import Bounds
from ..certify.bracket import Bracket
from ..certify.infeasibility import ray_status
from ..history import Report
from ..limits import Limits
from ..parallel.workers import Workers
from ..problem import Problem
from ..solution import Status
from .assessment import NEAR, Assessor
from .starts import central_start, cold_start
from .step import InteriorPoint, Stepper

# The steps go on until the error is this many tolerances.
_AIM = 0.5
# X·S is held at the first of these, in tolerances, and at the next once rounding has used up the interior.
_LEAST_GAPS = (0.1, 0.45, 0.8)
# Steps gain little if their least error is above this share of the least before them.
_LITTLE_GAIN = 0.8
# The polish has stalled after so many steps that gain little.
_PATIENCE = 8
# An infeasible start may wander for so many steps, while its error is above `_FAR` tolerances.
_WANDERING_PATIENCE = 40
_FAR = 1e3
# Single precision is given up after so many steps that gain little.
_SINGLE_PRECISION_PATIENCE = 3


@dataclass(frozen=True)
class Outcome:
    status: Status
    answer: Report | None  # the point that has converged, if one has
    bracket: Bracket


def polish(
    problem: Problem,
    start: InteriorPoint | None,
    *,
    sigma: float,
    tolerance_at: Callable[[float], float],
    bounds: Bounds,
    bracket: Bracket,
    limits: Limits,
    steps_taken: int,
    record: Callable[[Report, Bracket], None],
    workers: Workers,
) -> Outcome:
    """Take interior-point steps from `start`, or without one from the problem's centre.

    Args:
        sigma: The first-order penalty, which the iterates carry for a later warm start.
        tolerance_at: The tolerance at a value of the objective.
        bracket: The bounds that are known already.
        steps_taken: By earlier phases. They count toward the limit.
        record: Is given each step's report, and the bounds so far.
    """
    stepper = Stepper(problem, workers)
    assessor = Assessor(problem, stepper, bounds, bracket, tolerance_at, sigma)
    loop = _Loop(problem, stepper, assessor, limits, steps_taken, record)
    start = start or central_start(problem, stepper) or cold_start(problem, stepper)
    outcome = loop.run_from(start)
    is_near = problem.interior is not None and loop.is_near
    if outcome.status is Status.STALLED and not is_near and not limits.reached(loop.steps):
        # A start too near the boundary can jam. A cold one is slower, but sure.
        stepper.keep_to_double_precision()
        outcome = loop.run_from(cold_start(problem, stepper))
    return outcome


class _Loop:
    def __init__(
        self,
        problem: Problem,
        stepper: Stepper,
        assessor: Assessor,
        limits: Limits,
        steps_taken: int,
        record: Callable[[Report, Bracket], None],
    ) -> None:
        self._problem = problem
        self._stepper = stepper
        self._assessor = assessor
        self._limits = limits
        self._record = record
        self._errors: list[float] = []  # in tolerances, since the latest start
        self.steps = steps_taken

    @property
    def is_near(self) -> bool:
        return min(self._errors, default=np.inf) <= NEAR

    def run_from(self, point: InteriorPoint) -> Outcome:
        """A run that can get no further may still be within the tolerance."""
        self._errors = []
        least_gaps = list(_LEAST_GAPS)
        best: tuple[InteriorPoint, Report] | None = None
        status = None
        while status is None:
            started = self._limits.elapsed
            try:
                point, report = self._step(point, least_gaps[0])
            except np.linalg.LinAlgError:
                # Rounding has used up the interior. Just short of the aim, a wider gap may leave enough.
                del least_gaps[0]
                if best is None or not self.is_near or not least_gaps:
                    status = Status.STALLED
                else:
                    point = best[0]
                continue
            if self._errors[-1] == min(self._errors):
                best = point, report
            if self._gains_little(_SINGLE_PRECISION_PATIENCE):
                self._stepper.keep_to_double_precision()
            status = self._reason_to_stop(point, self._limits.elapsed - started)
        if best is not None and min(self._errors) <= 1:
            return Outcome(Status.CONVERGED, best[1], self._assessor.bracket)
        if best is not None:
            self._assessor.raise_lower_bound(best[0].x)
        return Outcome(status, None, self._assessor.bracket)

    def _step(self, point: InteriorPoint, least_gap: float) -> tuple[InteriorPoint, Report]:
        point = self._stepper.step(point, least_gap * self._assessor.tolerance(point))
        report = self._assessor.report(point)
        if not np.isfinite(report.error):
            raise np.linalg.LinAlgError("the step has overflowed")
        self.steps += 1
        self._errors.append(self._assessor.excess(report))
        self._record(report, self._assessor.bracket)
        return point, report

    def _reason_to_stop(self, point: InteriorPoint, step_seconds: float) -> Status | None:
        if self._errors[-1] <= _AIM:
            return Status.CONVERGED
        may_have_no_solution = self._problem.interior is None
        is_wandering = may_have_no_solution and min(self._errors) >= _FAR
        if self._gains_little(_WANDERING_PATIENCE if is_wandering else _PATIENCE):
            return Status.STALLED
        if may_have_no_solution and (status := _ray_status(self._problem, point)):
            return status
        return self._limits.reached(self.steps, 1.5 * step_seconds)

    def _gains_little(self, steps: int) -> bool:
        earlier = self._errors[:-steps]
        return bool(earlier) and min(self._errors[-steps:]) > _LITTLE_GAIN * min(earlier)


def _ray_status(problem: Problem, point: InteriorPoint) -> Status | None:
    multipliers = lsqr(problem.equalities.matrix.T, -(problem.sparse_a.T @ point.x), atol=0, btol=0)[0]
    return ray_status(problem, point.y, point.s, point.x, multipliers)
