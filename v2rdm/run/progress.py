"""What a run says through PySCF's logger."""

import warnings

from pyscf.lib import logger

from ..result import Result
from ..sdp.problem import Problem
from ..sdp.solution import Step
from .options import Options

_SECONDS_BETWEEN_LINES = 2.0


def log_problem(log: logger.Logger, problem: Problem, options: Options) -> None:
    sizes = problem.cone.sizes
    log.note(
        "v2RDM %s: %d variables, %d blocks (largest %d), conv_tol = %g %s the polish",
        options.conditions,
        len(problem.b),
        len(sizes),
        max(sizes),
        options.conv_tol,
        "with" if options.polish else "without",
    )


class StepLog:
    """A line every few seconds; at INFO also at each change of phase, and at DEBUG for every step."""

    def __init__(self, log: logger.Logger) -> None:
        self._log = log
        self._steps, self._phase, self._last_line = 0, "", 0.0

    def __call__(self, step: Step, _iterate: object = None) -> None:
        self._steps += 1
        write = self._log.info if step.phase != self._phase else self._log.debug
        if step.time - self._last_line >= _SECONDS_BETWEEN_LINES:
            write, self._last_line = self._log.note, step.time
        self._phase = step.phase
        line = "step %5d  %-6s  E = %.9f  error ~ %.1e  %.1f s"
        write(line, self._steps, step.phase, step.objective, step.error, step.time)


def log_result(log: logger.Logger, result: Result) -> None:
    if result.converged:
        log.note("converged v2RDM energy = %.12g  (lower bound %.12g)", result.e_tot, result.e_lower)
        return
    message = (
        f"v2RDM did not converge ({result.status.value}): E = {result.e_tot:.9f} with an estimated error of "
        f"{result.error_estimate:.1e} Eh, and the lower bound is {result.e_lower:.9f}"
    )
    log.warn(message)
    warnings.warn(message, RuntimeWarning, stacklevel=2)
