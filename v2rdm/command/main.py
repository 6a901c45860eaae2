"""The `v2rdm` command. Standard output carries the result alone; progress and errors go to standard error."""

import enum
import io
import signal
import sys
import traceback
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout

from numpy.linalg import LinAlgError
from pyscf.lib.logger import DEBUG, WARN

from ..files.signals import Terminated, handling, interrupt
from ..sdp.parallel.mpi import is_first_rank, world
from .arguments import parse_arguments
from .jobs import run_job
from .report import as_json, as_text


class Exit(enum.IntEnum):
    CONVERGED = 0
    NOT_CONVERGED = 1
    NOT_CONFIRMED = 1
    BAD_INPUT = 2
    INTERNAL_ERROR = 3
    INTERRUPTED = 128 + signal.SIGINT
    TERMINATED = 128 + signal.SIGTERM


def _say(kind: str, message: object) -> None:
    print(f"v2rdm: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _explain(error: Exception, debug: bool) -> Exit:
    if debug:
        traceback.print_exception(error)
    if isinstance(error, LinAlgError) or not isinstance(error, ValueError | OSError | MemoryError):
        _say("internal error", f"{type(error).__name__}: {error} (--verbose {DEBUG} shows where)")
        return Exit.INTERNAL_ERROR
    if isinstance(error, OSError) and error.filename:
        _say("error", f"{error.filename}: {error.strerror}")
    elif isinstance(error, OSError) and error.strerror:
        _say("error", error.strerror)
    else:
        _say("error", str(error) or "the machine ran out of memory")
    return Exit.BAD_INPUT


def main(argv: Sequence[str] | None = None) -> int:
    try:
        arguments = parse_arguments(argv)
        arguments.comm = world() if arguments.mpi else None
    except ValueError as error:
        return _explain(error, debug=False)
    if is_first_rank(arguments.comm):
        return _run(arguments)
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):  # rank 0 says it all
        return _run(arguments)


def _run(arguments: Namespace) -> int:
    try:
        with handling([signal.SIGTERM], interrupt), warnings.catch_warnings(), redirect_stdout(sys.stderr):
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            if arguments.verbose >= WARN:  # the log says it already
                warnings.filterwarnings("ignore", "v2RDM did not converge")
            report, failed_writes = run_job(arguments)
        print(as_json(report) if arguments.json else as_text(report), flush=True)
    except KeyboardInterrupt as stop:
        resumable = f"; the same command resumes from {arguments.chkfile}" if arguments.chkfile else ""
        _say("stopped", "interrupted by a signal" + resumable)
        return Exit.TERMINATED if isinstance(stop, Terminated) else Exit.INTERRUPTED
    except Exception as error:
        return _explain(error, debug=arguments.verbose >= DEBUG)
    if statuses := [_explain(failure, debug=False) for failure in failed_writes]:
        return max(statuses)
    if not report.get("confirmed", True):
        _say("not confirmed", "the certificate proves e_verified, but not e_lower")
        return Exit.NOT_CONFIRMED
    return Exit.CONVERGED if report["converged"] else Exit.NOT_CONVERGED
