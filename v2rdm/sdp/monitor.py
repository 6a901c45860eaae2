"""The record of a run: its history, its limits, its best iterate and its best lower bound."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .parallel.workers import Workers
from .problem import Problem
from .proof.bound import LowerBound, upper_bound
from .settings import Settings, default_tolerance
from .solution import Iterate, Solution, Status, Step

Observer = Callable[[Step, Callable[[], Iterate]], None]


@dataclass(frozen=True)
class Report:
    """What a phase knows about its newest point."""

    phase: str
    objective: float
    dual_objective: float
    x_infeasibility: float
    s_infeasibility: float
    error: float
    ranks: list[int]  # of X in each block; empty in the polish, where X has full rank
    iterate: Callable[[], Iterate]


class Monitor:
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        polishes: bool,
        workers: Workers,
        observer: Observer | None,
    ) -> None:
        self._started = time.perf_counter()
        self._settings, self._observer = settings, observer
        self._default_tolerance = default_tolerance(polishes)
        self._problem, self._workers = problem, workers
        self._bound = LowerBound(problem, workers)
        self._norms = 1 + float(np.linalg.norm(problem.b)), 1 + float(np.linalg.norm(problem.c))
        self._largest = np.argsort(-np.array(problem.cone.sizes, dtype=int), kind="stable")[:4].tolist()
        self.history: list[Step] = []
        self.lower_bound, self.upper_bound = -np.inf, np.inf
        self.latest: Report
        self.best: Report

    def tolerance_at(self, objective: float) -> float:
        """`conv_tol`, or by default a fraction of the objective."""
        return self._settings.conv_tol or self._default_tolerance * max(1.0, abs(objective))

    @property
    def tolerance(self) -> float:
        return self.tolerance_at(self.latest.objective if self.history else 0.0)

    def excess(self, report: Report) -> float:
        """The error in units of the tolerance."""
        return report.error / self.tolerance_at(report.objective)

    def record(self, report: Report) -> None:
        primal, dual = report.objective, report.dual_objective
        step = Step(
            phase=report.phase,
            objective=primal,
            dual_objective=dual,
            eta_p=report.x_infeasibility / self._norms[0],
            eta_d=report.s_infeasibility / self._norms[1],
            eta_g=abs(primal - dual) / (1 + abs(primal) + abs(dual)),
            error=report.error,
            time=time.perf_counter() - self._started,
            ranks=tuple(report.ranks[block] for block in self._largest if report.ranks),
        )
        if not self.history or self.excess(report) <= self.excess(self.best):
            self.best = report
        self.latest = report
        self.history.append(step)
        if self._observer is not None:
            self._observer(step, report.iterate)

    def prove(self, x: np.ndarray) -> float:
        """Improve the lower bound with an X ⪰ 0, and return the best so far."""
        self.lower_bound = max(self.lower_bound, self._bound(x))
        return self.lower_bound

    def prove_upper(self, y: np.ndarray) -> float:
        """Improve the upper bound with a y that meets the equalities, and return the best so far."""
        self.upper_bound = min(self.upper_bound, upper_bound(self._problem, y, self._workers))
        return self.upper_bound

    def proven_error(self, report: Report) -> float:
        return max(report.objective - self.lower_bound, self.upper_bound - report.objective)

    def out_of_time(self) -> bool:
        limit = self._settings.max_time
        return limit is not None and time.perf_counter() - self._started >= limit

    def limit_reached(self) -> Status | None:
        if self._settings.max_cycle is not None and len(self.history) >= self._settings.max_cycle:
            return Status.MAX_CYCLE
        return Status.MAX_TIME if self.out_of_time() else None

    def solution(self, status: Status) -> Solution:
        """A run that gave up returns its best point. Any other status is about the latest one."""
        gave_up = status in (Status.MAX_CYCLE, Status.MAX_TIME, Status.STALLED)
        report = self.best if gave_up else self.latest
        return Solution(
            status=status,
            objective=report.objective,
            lower_bound=self.lower_bound,
            error=min(report.error, self.proven_error(report)),
            tolerance=self.tolerance_at(report.objective),
            iterate=report.iterate(),
            history=tuple(self.history),
        )
