"""Hamiltonian → SDP → solution → result."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np
from pyscf import lib

from . import resume, sdp
from .builder import Structure
from .hamiltonian import Hamiltonian
from .io.checkpoint import read_checkpoint
from .memory import check_memory, solver_memory
from .options import Options
from .orbitals import WorkingOrbitals
from .progress import StepLog, log_problem, log_result
from .result import Result
from .sdp.footprint import Dimensions
from .sdp.prediction import Predictor
from .sdp.settings import POLISHED_TOLERANCE, UNPOLISHED_TOLERANCE, Settings
from .sdp.solution import Iterate, Step

CHECKPOINT_INTERVAL = 30.0  # seconds


class Engine:
    """Solves one state's problems in turn, keeping the SDP's structure and the last solutions."""

    def __init__(self) -> None:
        self._key: object = None
        self._structure: Structure
        self._predictor = Predictor()

    def solve(
        self,
        hamiltonian: Hamiltonian,
        options: Options,
        log: lib.logger.Logger,
        *,
        rotation: WorkingOrbitals | None = None,
        frame: np.ndarray | None = None,
        warm: bool = False,
    ) -> Result:
        """Solve in the orbitals `rotation`, and return RDMs in the Hamiltonian's own.

        `frame` holds the Hamiltonian's orbitals in an orthonormal basis that is the same in every run.
        """
        identity = np.eye(hamiltonian.norb)
        rotation = rotation or WorkingOrbitals(identity, hamiltonian.orbsym)
        frame = identity if frame is None else frame
        path, description = options.chkfile, resume.describe(hamiltonian, options)
        checkpoint = None if path is None else read_checkpoint(path)
        if path is not None and checkpoint is not None:
            rotation = resume.saved_orbitals(path, checkpoint, description, frame)
        problem = self._problem(hamiltonian.rotated(rotation.matrix, rotation.orbsym), options)
        options = _resolved(options, problem, hamiltonian.norb, log)

        if not warm:
            self._predictor = Predictor()
        start = self._predictor.start(problem.b)
        writer = None
        if path is not None:
            objective = np.append(problem.b, problem.offset)
            if checkpoint is not None:
                start = resume.saved_start(path, checkpoint, objective)
                log.note("resuming from %s after step %d", path, len(checkpoint.history))
            description["orbsym"] = np.asarray(rotation.orbsym).tolist()
            earlier = checkpoint.history if checkpoint else ()
            orbitals = frame @ rotation.matrix
            writer = resume.CheckpointWriter(
                path, description, orbitals, objective, CHECKPOINT_INTERVAL, earlier
            )
        solution = _run(problem, options, start, StepLog(log), writer)
        self._predictor.remember(problem.b, solution.iterate)

        labels = (label.family for label in self._structure.blocks.labels)
        result = Result(
            e_tot=solution.objective,
            e_lower=solution.lower_bound,
            status=solution.status,
            error_estimate=solution.error,
            settings=_as_json(options),
            history=writer.history if writer else solution.history,
            blocks=tuple(zip(labels, problem.cone.sizes, strict=True)),
            hamiltonian=hamiltonian,
            active_rdms=self._structure.variables.to_rdms(solution.y).rotated(rotation.matrix.T),
        )
        log_result(log, result)
        return result

    def _problem(self, working: Hamiltonian, options: Options) -> sdp.Problem:
        check_memory(working.orbsym, working.nelec, options)
        key = (working.orbsym.tolist(), working.nelec, options.conditions, options.spin_adapt)
        if key != self._key:
            self._key, self._predictor = None, Predictor()
            self._structure = Structure(working.orbsym, working.nelec, options.conditions, options.spin_adapt)
            self._key = key
        return self._structure.problem(working)


def _resolved(options: Options, problem: sdp.Problem, norb: int, log: lib.logger.Logger) -> Options:
    """The options with the tolerance, and whether to polish, settled for this problem."""
    polishes = Dimensions.of(problem).polishes(replace(options, max_memory=solver_memory(norb, options)))
    conv_tol = options.conv_tol or (POLISHED_TOLERANCE if polishes else UNPOLISHED_TOLERANCE)
    log_problem(log, problem, options.conditions, conv_tol, polishes)
    return replace(options, conv_tol=conv_tol, polish=polishes)


def _run(
    problem: sdp.Problem,
    options: Options,
    start: Iterate | None,
    step_log: StepLog,
    writer: resume.CheckpointWriter | None,
) -> sdp.Solution:
    def observe(step: Step, iterate: Callable[[], Iterate]) -> None:
        if writer:
            writer(step, iterate)
        step_log(step)

    settings = {field.name: getattr(options, field.name) for field in fields(Settings)}
    settings["max_memory"] = None  # checked already, with the remedies that a chemist has
    try:
        threads = lib.num_threads()
        return sdp.solve(
            problem, find_blocks=False, start=start, observer=observe, threads=threads, **settings
        )
    finally:
        if writer:
            writer.save()


def _as_json(options: Options) -> dict[str, Any]:
    values = {name: value for name, value in vars(options).items() if name != "chkfile"}
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in values.items()}
