"""One solve of one problem: the first-order steps, the polish, and the solution that they end with."""

from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from .blocks.collection import Blocks
from .certify.bounds import Bounds
from .certify.bracket import Bracket
from .device_choice import device_named, memory_shortage
from .footprint import Dimensions
from .history import History, Observer, Report
from .limits import Limits
from .parallel.workers import Workers
from .parameters import Parameters
from .plan import Plan
from .polish.free_variables import InteriorPoint
from .polish.loop import polish
from .polish.starts import smoothed_pair
from .problem import Problem
from .progress import Progress
from .settings import Settings
from .solution import Iterate, Multiplier, Solution, Status
from .ssnsdp.admm import Admm
from .ssnsdp.certifier import Certifier
from .ssnsdp.loop import Ending, ssnsdp
from .ssnsdp.penalty import Penalty
from .ssnsdp.start import cold_start, warm_start
from .ssnsdp.units import Units

_GIVEN_UP = (Status.MAX_CYCLE, Status.MAX_TIME, Status.MAX_MEMORY, Status.STALLED)


class Paused(NamedTuple):
    admm: Admm
    penalty: Penalty


@dataclass
class Continuation:
    """What a run leaves to that of a slightly different b: its point, scale, penalty and eigenvectors."""

    workers: Workers = field(default_factory=Workers)
    paused: Paused | None = None


class Phases:
    """Unless it `proves`, the solve takes its error estimate for convergence."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        parameters: Parameters,
        workers: Workers,
        observer: Observer | None,
        proves: bool,
    ) -> None:
        self._problem = problem
        self._parameters = parameters
        self._workers = workers
        self._device = device_named(settings.device, workers)
        self._proves = proves and problem.has_bounds
        self._max_memory = settings.max_memory or inf
        self._plan = Plan.of(problem, settings)
        limits = Limits(settings, problem.comm)
        self._limits = limits
        # A clock that held `self` would keep the solve's memory until the next garbage collection.
        self._history = History(problem, self._plan.tolerance_at, lambda: limits.elapsed, observer)
        self._bounds = Bounds(problem, workers)
        self.progress = Progress()

    def solve(
        self, start: Iterate | None, continuation: Continuation, proof: Multiplier | None = None
    ) -> Solution:
        self._check_memory()
        if proof is not None and self._proves:
            self.progress.bracket = Bracket().with_lower(*self._bounds.lower_from_any(proof))
        if self._plan.polishes and start is not None and start.interior:
            return self._polish(InteriorPoint(start.y, start.x, start.s), start.sigma)
        if self._plan.skips_admm and start is None:
            return self._polish(None, self._parameters.penalty.usual)

        if continuation.paused:
            continuation.paused.admm.change_objective(self._problem)
        else:
            continuation.paused = self._begin(start)
        ending = self._take_steps(continuation.paused, is_warm=start is not None)
        if ending.status is not None:
            return self._solution(ending.status, ending.answer)
        point = self._smoothed(continuation.paused.admm, is_warm=start is not None)
        sigma = continuation.paused.admm.map.sigma
        continuation.paused = None  # The polish needs its memory.
        return self._polish(point, sigma)

    def _check_memory(self, coupled_entries: float = 0.0) -> None:
        """The memory of operator blocks follows their ranks, and so is checked at each step."""
        dimensions = Dimensions.of(self._problem, coupled_entries)
        if shortage := memory_shortage(self._device, dimensions):
            raise MemoryError(f"the SDP {shortage}")
        needed = dimensions.first_order()
        if self._problem.operators is None and needed > self._max_memory:
            raise MemoryError(
                f"the SDP needs about {needed:,.0f} MB, and max_memory is {self._max_memory:,.0f} MB"
            )

    def _begin(self, start: Iterate | None) -> Paused:
        problem = self._problem
        parameters = self._parameters
        blocks = Blocks.of(problem, parameters, self._device, self._max_memory)
        self._check_memory(blocks.coupled_entries)
        units = Units.of(problem, self._bounds, parameters.step)
        started = self._limits.elapsed
        with self.progress.doing("forming the normal equations"):
            if start is None:
                admm = cold_start(problem, blocks, units, parameters)
            else:
                admm = warm_start(problem, blocks, units, parameters, start)
        is_warm = start is not None
        penalty = Penalty(admm, parameters, is_warm, first_scale_seconds=self._limits.elapsed - started)
        return Paused(admm, penalty)

    def _take_steps(self, paused: Paused, is_warm: bool) -> Ending:
        certifier = Certifier(self._bounds, self._limits, self.progress, self._parameters)
        return ssnsdp(
            paused.admm,
            paused.penalty,
            certifier if self._proves else None,
            plan=self._plan,
            limits=self._limits,
            history=self._history,
            progress=self.progress,
            newton_parameters=self._parameters.newton,
            is_warm=is_warm,
        )

    def _smoothed(self, admm: Admm, is_warm: bool) -> InteriorPoint:
        """A point of the central path near the first-order one."""
        cone = self._problem.cone
        point = admm.point
        residual_norm = admm.map.sigma**0.5 * point.residual_norm
        x, s = smoothed_pair(cone, point.vector[: cone.length], residual_norm, is_warm, self._workers)
        unscaled = admm.map.blocks.unscaled_pair(point.projections, x, s, admm.map.sigma)
        return InteriorPoint(point.y, admm.map.units.x * unscaled.x, unscaled.s)

    def _polish(self, start: InteriorPoint | None, sigma: float) -> Solution:
        def record(report: Report, bracket: Bracket) -> None:
            self.progress.bracket = bracket
            self._history.record(report)

        outcome = polish(
            self._problem,
            start,
            sigma=sigma,
            tolerance_at=self._plan.tolerance_at,
            bounds=self._bounds,
            bracket=self.progress.bracket,
            limits=self._limits,
            steps_taken=len(self._history.steps),
            record=record,
            workers=self._workers,
        )
        self.progress.bracket = outcome.bracket
        return self._solution(outcome.status, outcome.answer)

    def _solution(self, status: Status, answer: Report | None) -> Solution:
        """A run that gave up returns its best point."""
        bracket = self.progress.bracket
        tolerance_at = self._plan.tolerance_at

        def error(report: Report) -> float:
            """A later bound can show that an estimate was too small."""
            estimate = inf if report.is_provisional else report.error
            return max(estimate, bracket.lower - report.objective)

        chosen = answer or self._history.latest
        if status in _GIVEN_UP:
            candidates = (self._history.best, chosen)
            chosen = min(candidates, key=lambda report: error(report) / tolerance_at(report.objective))
        return Solution(
            status=status,
            objective=chosen.objective,
            lower_bound=bracket.lower,
            error=min(error(chosen), bracket.error(chosen.objective)),
            tolerance=tolerance_at(chosen.objective),
            iterate=chosen.iterate(),
            history=tuple(self._history.steps),
            _multiplier=bracket.multiplier,
        )
