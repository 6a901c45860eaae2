"""One rank's share of an SDP's structure, and of the solutions that start the next solve."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from pyscf import lib

from ..builder import Structure
from ..builder.squares import Squares
from ..builder.three_body.lifting import Factors
from ..files.signals import signals_deferred, unwinding_on_sigterm
from ..sdp.parallel.communicator import Communicator
from ..sdp.phases import Continuation
from ..sdp.presolve.prediction import Predictor
from ..sdp.progress import Progress
from ..sdp.settings import Settings
from ..sdp.solution import Iterate, Multiplier, Solution, Step
from ..sdp.solver import solve_with
from .progress import StepLog
from .resume import CheckpointWriter, Saving


@dataclass(frozen=True)
class Shape:
    """All that the structure and the solver's kept state depend on."""

    orbsym: tuple[int, ...]
    nelec: tuple[int, int]
    conditions: str
    spin_adapt: bool
    low_rank: bool
    device: str


@dataclass(frozen=True)
class Task:
    b: np.ndarray
    offset: float
    uncertainty: tuple[float, float]
    mixing: np.ndarray | None  # the working orbitals in the canonical ones
    settings: dict[str, Any]
    saved: Iterate | None  # all blocks of a checkpoint's point
    warm: bool
    saves: bool
    threads: int | None  # without it, each rank keeps its own number
    guess: np.ndarray | None = None  # a y that is nearer the solution than the mean field's
    weaker: Factors | None = None  # the X of weaker conditions, if `guess` is their solution
    saved_proof: Multiplier | None = None  # the X of the checkpoint's lower bound
    proves: bool = True
    continues: bool = False  # whether the solver's state may come from the last solve
    is_continued: bool = False  # whether it is kept for the next


class Workspace:
    def __init__(self, comm: Communicator, shape: Shape) -> None:
        self.shape = shape
        self.comm = comm
        self._predictor = Predictor()
        self._continuation = Continuation()
        self.structure = Structure(
            np.array(shape.orbsym),
            shape.nelec,
            shape.conditions,
            shape.spin_adapt,
            shape.low_rank,
            comm,
            lib.num_threads(),
        )

    def solve(
        self,
        task: Task,
        log_step: StepLog | None = None,
        writer: CheckpointWriter | None = None,
    ) -> tuple[Solution, Squares | None]:
        """Only rank 0 has a log and a writer, and gets the squares that prove the lower bound."""
        division = self.structure.division
        if not task.warm:
            self._predictor = Predictor()
        continuation = self._continuation if task.warm and task.continues else Continuation()
        self._continuation = continuation if task.is_continued else Continuation()
        start = division.share(task.saved) if task.saved else self._predictor.start(task.b)
        guess = self.structure.guess(task.mixing) if start is None and task.guess is None else task.guess
        problem = replace(
            self.structure.problem_for(task.b, task.offset),
            uncertainty=task.uncertainty,
            guess=guess,
            x_guess=partial(self.structure.lifted, task.weaker) if task.weaker else None,
        )
        saving = Saving(division, writer) if task.saves else None

        def observe(step: Step, iterate: Callable[[], Iterate]) -> None:
            if saving:
                saving.note(step, iterate)
            if log_step:
                log_step(step)

        def watch(progress: Progress) -> None:
            if saving:
                saving.watch(progress)
            if log_step:
                log_step.watch(progress)

        with unwinding_on_sigterm(task.saves), lib.with_omp_threads(task.threads):
            try:
                with self.comm.together(), self.comm.patient():
                    solution = solve_with(
                        problem,
                        Settings(**task.settings),
                        start=start,
                        observer=observe,
                        threads=lib.num_threads(),
                        watch=watch,
                        continuation=continuation,
                        proves=task.proves,
                        proof=self._earlier_proof(task),
                    )
            finally:
                if saving:
                    with self.comm.together(), signals_deferred():
                        saving.save()
        self._predictor.remember(problem.b, solution.iterate)
        proof = solution._multiplier if task.proves else None
        squares = Squares.of(self.structure, task.b, proof) if proof else None
        return replace(solution, _multiplier=None), squares

    def _earlier_proof(self, task: Task) -> Multiplier | None:
        """A checkpoint holds the bound of weaker conditions too, since a resumed run does not solve those."""
        if task.saved_proof:
            return self.structure.division.share_of_x(task.saved_proof)
        return Multiplier(self.structure.lifted(task.weaker)) if task.weaker and task.saves else None
