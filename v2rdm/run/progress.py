"""What a run says through PySCF's logger."""

import warnings

from pyscf.lib import logger

from ..builder import Structure
from ..orbitals.working import WorkingOrbitals
from ..result import Result
from ..sdp.certify.bracket import Bracket
from ..sdp.parallel.mpi import rank_count
from ..sdp.progress import Progress
from ..sdp.solution import Step
from .heartbeat import Heartbeat
from .options import Options
from .tolerance import SYMMETRY_SHARE

_SECONDS_BETWEEN_LINES = 2.0


def log_problem(log: logger.Logger, structure: Structure, options: Options, asked: Options) -> None:
    sizes = [size for _, size in structure.block_sizes]
    ranks = structure.division.comm.size
    log.note(
        "v2RDM %s: %d variables, %d blocks (largest %d), conv_tol = %g %s the polish",
        options.conditions,
        structure.variables.count,
        len(sizes),
        max(sizes),
        options.conv_tol,
        "with" if options.polish else "without",
    )
    if options.device == "gpu":
        log.note("the steps run on the GPU")
    if options.low_rank:
        default = f", and conv_tol = {options.conv_tol:g} is the default at this size"
        log.note("the T blocks take the low-rank path%s", default if asked.conv_tol is None else "")
    if rank_count(asked.comm) > 1:
        log.note(f"{ranks} ranks share the blocks" if ranks > 1 else "the polish runs on rank 0 alone")


def log_symmetry(log: logger.Logger, orbitals: WorkingOrbitals, options: Options) -> None:
    error_bound = orbitals.error_bound or 0.0
    missed = orbitals.missed
    if error_bound > (options.conv_tol or 0.0) / 100:
        log.note("the symmetry is approximate, and the lower bound allows %.1e Eh for that", error_bound)
    if orbitals.on_sites:
        log.note(
            "the SDP is not blocked by symmetry: at such strong coupling, local orbitals converge sooner"
        )
    if missed is not None:
        log.note(
            "the integrals are within %.1e Eh of a symmetry with %d irreps, which would be cheaper. "
            "conv_tol = %.1e would use it, and symmetrize=True (--symmetrize) makes a geometry symmetric",
            missed.error_bound,
            len(set(missed.labels)),
            1.1 * missed.error_bound / SYMMETRY_SHARE,
        )


class StepLog(Heartbeat):
    """A line every few seconds; at INFO also at each change of phase, and at DEBUG for every step."""

    def __init__(self, log: logger.Logger) -> None:
        super().__init__(log, "solving")
        self._steps = 0
        self._phase = ""
        self._run: Progress | None = None

    def __exit__(self, *_: object) -> None:
        super().__exit__()
        self._run = None

    def begin(self, activity: str) -> None:
        self.activity = activity

    def begin_anew(self) -> None:
        """Another run follows."""
        self._steps = 0
        self._run = None

    def watch(self, run: Progress) -> None:
        """The activity and the bounds are this run's from now on."""
        self._run = run

    def __call__(self, step: Step, _iterate: object = None) -> None:
        self._steps += 1
        write = self._log.info if step.phase != self._phase else self._log.debug
        if self.elapsed - self._last_line >= _SECONDS_BETWEEN_LINES:
            write = self._log.note
            self._last_line = self.elapsed
        self._phase = step.phase
        line = "step %5d  %-6s  E = %.9f  solver's error ~ %.1e  %s"
        write(line, self._steps, step.phase, step.objective, step.error, self._time_and_bounds())

    def _status(self) -> str:
        run = self._run
        return f"{run.activity if run else self.activity}  {self._time_and_bounds()}"

    def _time_and_bounds(self) -> str:
        bracket = self._run.bracket if self._run else Bracket()
        return f"{self.elapsed:.1f} s  bounds [{bracket.lower:.6f}, {bracket.upper:.6f}]"


def log_result(log: logger.Logger, result: Result) -> None:
    if result.converged:
        log.note("converged v2RDM energy = %.12g  (lower bound %.12g)", result.e_tot, result.e_lower)
        return
    message = (
        f"v2RDM did not converge ({result.status.value}): E = {result.e_tot:.9f}, the solver's error "
        f"is about {result.error_estimate:.1e} Eh, and the lower bound is {result.e_lower:.9f}"
    )
    log.warn(message)
    warnings.warn(message, RuntimeWarning, stacklevel=2)
