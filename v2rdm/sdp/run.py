"""What all phases of one solve share, and the solution that it ends with."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from .certify.bounds import Bounds
from .certify.bracket import Bracket
from .footprint import Dimensions
from .history import History, Observer, Report
from .limits import Limits
from .parallel.workers import Workers
from .parameters import DEFAULTS, Parameters
from .plan import Plan
from .problem import Problem
from .settings import Settings
from .solution import Solution, Status


class Run:
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        workers: Workers,
        observer: Observer | None = None,
        parameters: Parameters = DEFAULTS,
        proves: bool = True,
    ) -> None:
        """Unless it `proves`, the run takes its error estimate for convergence."""
        self.proves = proves and problem.has_bounds
        self.problem, self.workers, self.parameters = problem, workers, parameters
        self.plan, self.limits = Plan.of(problem, settings), Limits(settings, problem.comm)
        self.history = History(problem, self.plan.tolerance_at, lambda: self.limits.elapsed, observer)
        self.bounds, self.bracket = Bounds(problem, workers), Bracket()
        self._memory, self.activity = settings.max_memory or np.inf, "taking steps"
        self.lower_lags: list[float] = []  # how far below each attempt left the lower bound, in tolerances
        self.answer: Report | None = None  # the point that has converged

    @cached_property
    def natural_sizes(self) -> tuple[float, float]:
        """Typical entries of X and S, so that the steps do not depend on the problem's units."""
        problem = self.problem
        if problem.has_bounds:
            return self.parameters.admm.x_unit * self.bounds.typical_multiplier() or 1.0, 1.0
        columns = np.sqrt(problem.sparse_a.power(2).sum(axis=0))
        x_size = np.abs(problem.b[columns > 0] / columns[columns > 0]).max(initial=0.0)
        return float(x_size) or 1.0, float(np.abs(problem.c).max(initial=0.0)) or 1.0

    @contextmanager
    def doing(self, activity: str) -> Iterator[None]:
        before, self.activity = self.activity, activity
        yield
        self.activity = before

    def check_memory(self, coupled: float = 0.0) -> None:
        needed = Dimensions.of(self.problem, coupled).first_order()
        if self.problem.operators is None and needed > self._memory:
            raise MemoryError(
                f"the SDP needs about {needed:,.0f} MB, and max_memory is {self._memory:,.0f} MB"
            )

    def spare_memory(self, ranks: Sequence[int]) -> float:
        """MB, with X of these ranks in the operator blocks."""
        return self._memory - Dimensions.of(self.problem).low_rank(ranks, self.problem.comm.size)

    def has_converged(self, estimate: float) -> bool:
        """By the bounds where they are proven, and elsewhere by the estimate, in tolerances."""
        latest, move = self.history.latest, self.parameters.certifier.largest_descent
        if self.proves:
            self.answer = self.bracket.enclosed(self.problem, latest, self.history.tolerance, move)
        return self.answer is not None if self.proves else estimate <= 1

    def solution(self, status: Status) -> Solution:
        """A run that gave up returns its best point."""
        history, tolerance_at = self.history, self.plan.tolerance_at

        def error(report: Report) -> float:  # a later bound can show that an estimate was too small
            estimate = np.inf if report.is_provisional else report.error
            return max(estimate, self.bracket.lower - report.objective)

        report = self.answer or history.latest
        if status in (Status.MAX_CYCLE, Status.MAX_TIME, Status.MAX_MEMORY, Status.STALLED):
            report = min(history.best, report, key=lambda own: error(own) / tolerance_at(own.objective))
        return Solution(
            status=status,
            objective=report.objective,
            lower_bound=self.bracket.lower,
            error=min(error(report), self.bracket.error(report.objective)),
            tolerance=tolerance_at(report.objective),
            iterate=report.iterate(),
            history=tuple(history.steps),
            _multiplier=self.bracket.multiplier,
        )
