"""The record of a run: its history, its limits, its best iterate and its best lower bound."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .parallel.workers import Workers
from .problem import Problem
from .proof.bound import Bounds
from .settings import Settings, default_tolerance
from .solution import Iterate, Solution, Status, Step

_GRACE = 0.03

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
    ranks: list[int]  # of X in each block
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
        self._problem, self._ranks = problem, problem.ranks
        self.bounds = Bounds(problem, workers)
        self._norms = (
            1 + float(np.linalg.norm(problem.b)),
            1 + problem.ranks.norm(problem.c),
        )
        blocks = problem.operators.blocks if problem.operators else ()
        # A block that ranks share counts once.
        sizes = [*problem.cone.sizes, *(block.size * (block.ranks.rank == 0) for block in blocks)]
        sizes = [size for part in self._ranks.collect(sizes) for size in part]
        self._largest = np.argsort(-np.array(sizes, dtype=int), kind="stable")[
            : min(np.count_nonzero(sizes), 4)
        ].tolist()
        self.history: list[Step] = []
        self.lower_bound, self.upper_bound = -np.inf, np.inf
        self._feasible: np.ndarray | None = None  # the point of the upper bound
        self.latest: Report
        self._best: Report | None = None

    def tolerance_at(self, objective: float) -> float:
        """`conv_tol`, or by default a fraction of the objective."""
        return self._settings.conv_tol or self._default_tolerance * max(1.0, abs(objective))

    @property
    def tolerance(self) -> float:
        return self.tolerance_at(self.latest.objective if self.history else 0.0)

    @property
    def aim(self) -> float:
        """The tolerance, less some room for rounding."""
        return 0.999 * self.tolerance

    def excess(self, report: Report) -> float:
        """The error in units of the tolerance."""
        return report.error / self.tolerance_at(report.objective)

    def record(self, report: Report) -> None:
        primal, dual = report.objective, report.dual_objective
        ranks = [rank for part in self._ranks.collect(report.ranks) for rank in part]
        step = Step(
            phase=report.phase,
            objective=primal,
            dual_objective=dual,
            eta_p=report.x_infeasibility / self._norms[0],
            eta_d=report.s_infeasibility / self._norms[1],
            eta_g=abs(primal - dual) / (1 + abs(primal) + abs(dual)),
            error=report.error,
            time=self.elapsed,
            ranks=tuple(ranks[block] for block in self._largest if ranks),
        )
        if self._best is None or self.excess(report) <= self.excess(self._best):
            self._best = report
        self.latest = report
        self.history.append(step)
        if self._observer is not None:
            self._observer(step, report.iterate)

    def forget_best(self) -> None:
        """The points so far solved an easier problem."""
        self._best = None

    def prove(self, x: np.ndarray, factors: Sequence[np.ndarray] = ()) -> float:
        """The lower bound of an X ⪰ 0. The best one is kept."""
        bound = self.bounds.lower(x, factors)
        self.lower_bound = max(self.lower_bound, bound)
        return bound

    def prove_upper(self, y: np.ndarray) -> float:
        """The upper bound of any y, for stored blocks. The best one is kept."""
        feasible = self.bounds.feasible(y)
        bound = self.bounds.upper(feasible)
        self.offer_upper(bound, feasible)
        return bound

    def offer_upper(self, bound: float, feasible: np.ndarray | None) -> None:
        if bound < self.upper_bound:
            self.upper_bound, self._feasible = bound, feasible

    def settle(self, up: float, down: float) -> bool:
        """Whether the latest point lies within the tolerance of both bounds, once it has moved if it must.

        It may move so many tolerances up, toward the upper bound's point, or down, away from `interior`.
        """
        latest, problem, aim = self.latest, self._problem, self.aim
        least, most = self.upper_bound - aim, self.lower_bound + aim
        if self.proven_error(latest) <= self.tolerance:
            return True
        if not max(least, latest.objective - down * aim) <= min(most, latest.objective + up * aim):
            return False
        toward, objective = (self._feasible, least) if latest.objective < least else (problem.interior, most)
        assert toward is not None
        iterate = latest.iterate()
        y = iterate.y + (objective - latest.objective) / (problem.b @ (toward - iterate.y)) * (
            toward - iterate.y
        )
        moved = replace(
            latest, objective=problem.offset + float(problem.b @ y), iterate=lambda: replace(iterate, y=y)
        )
        if self.proven_error(moved) > self.tolerance_at(moved.objective):  # by rounding
            return False
        self.latest = moved
        return True

    def proven_error(self, report: Report) -> float:
        return max(report.objective - self.lower_bound, self.upper_bound - report.objective)

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    @property
    def seconds_left(self) -> float:
        return (self._settings.max_time or np.inf) - self.elapsed

    @property
    def is_limited(self) -> bool:
        return self._settings.max_time is not None or self._settings.max_cycle is not None

    def out_of_time(self, needed: float = 0.0) -> bool:
        """Whether less than `needed` seconds are left. All ranks agree on it."""
        return self._settings.max_time is not None and self._ranks.largest(needed - self.seconds_left) >= 0

    def limit_reached(self, next_step: float = 0.0) -> Status | None:
        """A next step of that many seconds may not carry the run far past `max_time`."""
        if self._settings.max_cycle is not None and len(self.history) >= self._settings.max_cycle:
            return Status.MAX_CYCLE
        return Status.MAX_TIME if self.out_of_time(max(next_step - _GRACE * self.elapsed, 0.0)) else None

    def _error_by_now(self, report: Report) -> float:
        """A later bound can show that an estimate was too small."""
        return max(report.error, self.lower_bound - report.objective)

    def _excess_by_now(self, report: Report) -> float:
        return self._error_by_now(report) / self.tolerance_at(report.objective)

    def solution(self, status: Status) -> Solution:
        """A run that gave up returns its best point. Any other status is about the latest one."""
        gave_up = status in (Status.MAX_CYCLE, Status.MAX_TIME, Status.MAX_MEMORY, Status.STALLED)
        report = (
            min(self._best, self.latest, key=self._excess_by_now) if gave_up and self._best else self.latest
        )
        return Solution(
            status=status,
            objective=report.objective,
            lower_bound=self.lower_bound,
            error=min(self._error_by_now(report), self.proven_error(report)),
            tolerance=self.tolerance_at(report.objective),
            iterate=report.iterate(),
            history=tuple(self.history),
        )
