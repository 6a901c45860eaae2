"""One call of the solver, with its log and its checkpoints."""

from collections.abc import Callable
from dataclasses import fields, replace

from pyscf import lib

from .. import sdp
from ..sdp.settings import Settings
from ..sdp.solution import Iterate, Status, Step
from .options import Options
from .progress import StepLog
from .resume import CheckpointWriter

_OUT_OF_REACH = 0.9  # of the tolerance: an uncertainty this large leaves the solver no room


def run_solver(
    problem: sdp.Problem,
    options: Options,
    start: Iterate | None,
    log: lib.logger.Logger,
    writer: CheckpointWriter | None,
) -> sdp.Solution:
    """The solution. With a checkpoint, its history includes the steps of the earlier runs."""
    step_log = StepLog(log)

    def observe(step: Step, iterate: Callable[[], Iterate]) -> None:
        if writer:
            writer(step, iterate)
        step_log(step)

    settings = {field.name: getattr(options, field.name) for field in fields(Settings)}
    settings["max_memory"] = None  # checked already, with the remedies that a chemist has
    uncertainty = max(problem.uncertainty)
    hopeless = options.conv_tol is not None and uncertainty > _OUT_OF_REACH * options.conv_tol
    if hopeless:
        message = "conv_tol is out of reach: rounding and dropped integrals leave %.1e Eh uncertain"
        log.warn(message, uncertainty)
        settings["conv_tol"] = 2 * uncertainty
    try:
        solution = sdp.solve(
            problem, find_blocks=False, start=start, observer=observe, threads=lib.num_threads(), **settings
        )
    finally:
        if writer:
            writer.save()
    if hopeless:
        status = Status.STALLED if solution.converged else solution.status
        solution = replace(solution, status=status, error=max(solution.error, uncertainty))
    return replace(solution, history=writer.history) if writer else solution
