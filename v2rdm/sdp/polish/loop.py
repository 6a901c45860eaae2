"""The polish's loop, and when it stops."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import lsqr

from ..certify.bounds import Bounds
from ..certify.bracket import Bracket
from ..certify.infeasibility import ray_status
from ..history import Report
from ..limits import Limits, OutOfTimeError
from ..parallel.workers import Workers
from ..problem import Problem
from ..solution import Status
from .assessment import NEAR, Assessor
from .free_variables import FreeVariables, InteriorPoint
from .panels import Panels
from .starts import fresh_start
from .step import Stepper

# The steps go on until the error is this many tolerances, so that two runs agree within one.
_AIM = 0.5
# The polish has stalled when so many steps have not brought the error below this share of its least value.
_PATIENCE = 8
_LEAST_GAIN = 0.8
# Without a known interior point, the error may stand still for so many steps while they seek a feasible one.
_INFEASIBLE_PATIENCE = 40


@dataclass(frozen=True)
class Outcome:
    """Why the polish ended, the point that has converged if one has, and the best bounds."""

    status: Status
    answer: Report | None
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
    if start is not None and not Panels(problem.cone).is_inside(start.x, workers):
        # Only a definite X gives a lower bound.
        start = None
    free = FreeVariables(problem)
    assessor = Assessor(free, bounds, bracket, tolerance_at, sigma)
    loop = _Loop(free, assessor, limits, steps_taken, record, workers)
    outcome = loop.run_from(start or fresh_start(free))
    has_jammed = outcome.status is Status.STALLED and (loop.broke_down_early or not loop.is_near)
    if start is not None and has_jammed and not limits.reached(loop.steps):
        # The start lay too near the boundary, as the solution for another objective does.
        outcome = loop.run_from(fresh_start(free))
    return outcome


class _Loop:
    def __init__(
        self,
        free: FreeVariables,
        assessor: Assessor,
        limits: Limits,
        steps_taken: int,
        record: Callable[[Report, Bracket], None],
        workers: Workers,
    ) -> None:
        self._free = free
        self._assessor = assessor
        self._limits = limits
        self._record = record
        self._workers = workers
        # The error of each step since the latest start, in tolerances.
        self._errors: list[float] = []
        self.steps = steps_taken

    @property
    def is_near(self) -> bool:
        return min(self._errors, default=np.inf) <= NEAR

    @property
    def broke_down_early(self) -> bool:
        """Rounding stalls a run only after its patience. Sooner than that, a factorisation has failed."""
        return len(self._errors) <= _PATIENCE

    def run_from(self, point: InteriorPoint) -> Outcome:
        """A run that can get no further may still be within the tolerance."""
        stepper = Stepper(self._free, self._workers, self._limits)
        self._errors = []
        best: tuple[InteriorPoint, Report] | None = None
        status = None
        while status is None:
            try:
                point = stepper.step(point)
            except np.linalg.LinAlgError:
                status = Status.STALLED
            except OutOfTimeError:
                status = Status.MAX_TIME
            else:
                report = self._note(point)
                status = self._reason_to_stop(point)
                if self._errors[-1] == min(self._errors):
                    best = point, report
        if not self.steps:
            # A run needs a point to return, even if its first step was never finished.
            best = point, self._note(point)
        if best is None:
            return Outcome(status, None, self._assessor.bracket)
        best_point, best_report = best
        if min(self._errors) <= 1:
            return Outcome(Status.CONVERGED, best_report, self._assessor.bracket)
        self._assessor.raise_lower_bound(best_point.x)
        return Outcome(status, None, self._assessor.bracket)

    def _note(self, point: InteriorPoint) -> Report:
        report = self._assessor.report(point)
        self.steps += 1
        self._errors.append(self._assessor.excess(report))
        self._record(report, self._assessor.bracket)
        return report

    def _reason_to_stop(self, point: InteriorPoint) -> Status | None:
        problem = self._free.problem
        if self._errors[-1] <= _AIM:
            return Status.CONVERGED
        may_have_no_solution = problem.interior is None
        patience = _INFEASIBLE_PATIENCE if may_have_no_solution and not self.is_near else _PATIENCE
        earlier = self._errors[:-patience]
        if earlier and min(self._errors[-patience:]) > _LEAST_GAIN * min(earlier):
            return Status.STALLED
        if may_have_no_solution and (status := _ray_status(problem, point)):
            return status
        return self._limits.reached(self.steps)


def _ray_status(problem: Problem, point: InteriorPoint) -> Status | None:
    multipliers = lsqr(problem.equalities.matrix.T, -(problem.sparse_a.T @ point.x), atol=0, btol=0)[0]
    return ray_status(problem, point.y, point.s, point.x, multipliers)
