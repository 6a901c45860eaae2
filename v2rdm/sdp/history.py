"""The record of a run's steps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .problem import Problem
from .solution import Iterate, Step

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
    ranks: list[int]  # Of X in each block.
    iterate: Callable[[], Iterate]
    is_provisional: bool = False  # Whether some blocks have not yet taken part.


class History:
    def __init__(
        self,
        problem: Problem,
        tolerance_at: Callable[[float], float],
        clock: Callable[[], float],
        observer: Observer | None,
    ) -> None:
        self._comm = problem.comm
        self._tolerance_at = tolerance_at
        self._clock = clock
        self._observer = observer
        self._b_norm = float(np.linalg.norm(problem.b))
        self._c_norm = self._comm.norm(problem.c)
        self._largest = _largest_blocks(problem)
        self.steps: list[Step] = []
        self.latest: Report
        self.best: Report

    @property
    def tolerance(self) -> float:
        return self._tolerance_at(self.latest.objective if self.steps else 0.0)

    def excess(self, report: Report) -> float:
        """The estimated error in units of the tolerance."""
        return report.error / self._tolerance_at(report.objective)

    def record(self, report: Report) -> None:
        primal = report.objective
        dual = report.dual_objective
        ranks = [rank for part in self._comm.collect(report.ranks) for rank in part]
        step = Step(
            phase=report.phase,
            objective=primal,
            dual_objective=dual,
            eta_p=report.x_infeasibility / (1 + self._b_norm),
            eta_d=report.s_infeasibility / (1 + self._c_norm),
            eta_g=abs(primal - dual) / (1 + abs(primal) + abs(dual)),
            error=report.error,
            time=self._clock(),
            ranks=tuple(ranks[block] for block in self._largest),
        )
        if not self.steps or self.best.is_provisional or self.excess(report) <= self.excess(self.best):
            self.best = report
        self.latest = report
        self.steps.append(step)
        if self._observer is not None:
            self._observer(step, report.iterate)


def _largest_blocks(problem: Problem, count: int = 4) -> np.ndarray:
    """Their places among the blocks of all processes. A block that processes share counts once."""
    operators = problem.operators.blocks if problem.operators else ()
    operator_sizes = [block.size if block.comm.rank == 0 else 0 for block in operators]
    sizes = np.concatenate(problem.comm.collect([*problem.cone.sizes, *operator_sizes]))
    return np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(sizes), count)]
