"""Checkpoints: deciding whether one belongs to a problem, and writing them as a run goes."""

import os
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyscf.lib.logger import Logger

from ..builder import Structure
from ..builder.algebra.conditions import can_be_operator, is_three_body, parse_conditions
from ..builder.division import Division
from ..builder.structure import make_variables
from ..builder.variables import Variables
from ..files.text import FilePath
from ..io.checkpoint import Checkpoint, OrbitalRun, read_checkpoint, write_checkpoint
from ..model.hamiltonian import Hamiltonian
from ..orbitals.working import WorkingOrbitals
from ..sdp.progress import Progress
from ..sdp.solution import Iterate, Multiplier, Step
from .options import Options
from .orbital_step import OrbitalStep
from .plan import on_saved_path, with_spin_symmetry

CHECKPOINT_INTERVAL = 30.0  # seconds
# A rerun SCF reproduces its orbitals to about this accuracy.
_SAME = 1e-6


def refusal(path: FilePath | None, difference: str) -> ValueError:
    return ValueError(
        f"{os.fspath(path or '')}: the checkpoint belongs to another problem (different "
        f"{difference}) and was left as it is. Choose another chkfile, or delete this one."
    )


class Checkpointing:
    """The `chkfile` of one solve. Without one, nothing is saved and there is no writer."""

    def __init__(
        self, hamiltonian: Hamiltonian, options: Options, frame: np.ndarray | None, step: OrbitalStep | None
    ) -> None:
        self._run = step.run if step else None
        self._path, self._hamiltonian, self._options = options.chkfile, hamiltonian, options
        self._frame = np.eye(hamiltonian.norb) if frame is None else frame
        self._description = {
            "number of orbitals": hamiltonian.norb,
            "electrons": [int(count) for count in hamiltonian.nelec],
            "conditions": options.conditions,
            "spin_adapt": bool(options.spin_adapt),
            "symmetry": bool(options.symmetry),
        }
        path = self._path if step is None or step.is_first else None
        self._saved = None if path is None else read_checkpoint(path, options.max_memory)
        self.orbitals = None if self._saved is None else self._checked_orbitals(self._saved)

    def _checked_orbitals(self, saved: Checkpoint) -> WorkingOrbitals:
        """The saved working orbitals in the caller's, whose signs and mixing may have changed since."""
        spin_adapt = bool(saved.description.get("spin_adapt"))
        as_run_today = with_spin_symmetry(
            replace(self._options, spin_adapt=spin_adapt), self._hamiltonian.nelec
        )
        for name, value in self._description.items():
            if (saved.description | {"spin_adapt": as_run_today.spin_adapt}).get(name) != value:
                raise refusal(self._path, name)
        families = parse_conditions(self._options.conditions)
        if any(map(can_be_operator, families)) and self._options.low_rank not in (
            None,
            bool(saved.iterate.factors),
        ):
            raise refusal(self._path, "low_rank")
        if saved.orbitals.shape != self._frame.shape:
            raise refusal(self._path, "basis set")
        left, overlaps, right = np.linalg.svd(self._frame.T @ saved.orbitals)
        if np.abs(overlaps - 1).max() > _SAME:
            raise refusal(self._path, "orbitals")
        orbitals = WorkingOrbitals(left @ right, np.array(saved.description["orbsym"], dtype=int))
        if self._run or saved.run:  # the CASSCF has checked it, and a solvent changes the integrals
            if self._run is None:
                raise refusal(self._path, "method")
            return orbitals
        alpha, beta = self._hamiltonian.nelec
        variables = make_variables(
            orbitals.orbsym, spin_adapt and alpha == beta, any(map(is_three_body, families))
        )
        objective = self._objective(orbitals, variables)
        if saved.objective.shape != objective.shape or not np.allclose(
            saved.objective, objective, _SAME, _SAME
        ):
            raise refusal(self._path, "integrals")
        return orbitals

    def _objective(self, orbitals: WorkingOrbitals, variables: Variables) -> np.ndarray:
        working = self._hamiltonian.rotated(orbitals.matrix, orbitals.orbsym)
        return np.append(variables.objective(working), working.ecore)

    def on_saved_path(self, options: Options) -> Options:
        """The options that continue with stored or with operator blocks, as the checkpoint has them."""
        if self._saved is None or self.orbitals is None:
            return options
        low_rank = bool(self._saved.iterate.factors)
        return on_saved_path(self.orbitals.orbsym, self._hamiltonian.nelec, options, low_rank)

    def saved_start(self, continued: bool, low_rank: bool, log: Logger) -> Iterate | None:
        """The saved point, if it has this run's blocks. Its RDMs alone would not save steps."""
        saved = self._saved
        if saved is None:
            return None
        blocks = bool(saved.iterate.factors), bool(saved.description.get("spin_adapt"))
        if not continued or blocks != (low_rank, self._options.spin_adapt):
            log.note("this run needs other blocks than %s has, so the solver starts afresh", self._path)
            return None
        log.note("resuming from %s after step %d", self._path, len(saved.history))
        return saved.iterate

    @property
    def saved_proof(self) -> Multiplier | None:
        """It belongs to the point of `saved_start`."""
        return None if self._saved is None else self._saved.proof

    def writer(
        self, structure: Structure, orbitals: WorkingOrbitals, log: Logger
    ) -> "CheckpointWriter | None":
        if self._path is None:
            return None
        return CheckpointWriter(
            self._path,
            self._description | {"orbsym": np.asarray(orbitals.orbsym).tolist()},
            self._frame @ orbitals.matrix,
            self._objective(orbitals, structure.variables),
            self._saved.history if self._saved else (),
            log,
            self._run,
        )


@dataclass
class CheckpointWriter:
    path: str | os.PathLike[str]
    description: dict[str, Any]
    orbitals: np.ndarray
    objective: np.ndarray
    earlier: tuple[Step, ...]
    log: Logger
    run: OrbitalRun | None
    failing: bool = False

    def history(self, steps: Sequence[Step]) -> tuple[Step, ...]:
        """The steps of the earlier runs, and then these."""
        elapsed = self.earlier[-1].time if self.earlier else 0.0
        return (*self.earlier, *(replace(step, time=elapsed + step.time) for step in steps))

    def write(self, iterate: Iterate, steps: Sequence[Step], proof: Multiplier | None) -> None:
        """The run is worth more than its checkpoint, so a failure is a warning. Later writes try again."""
        history = self.history(steps)
        state = Checkpoint(self.description, self.orbitals, self.objective, iterate, history, self.run, proof)
        try:
            write_checkpoint(self.path, state)
        except (OSError, MemoryError) as error:
            if not self.failing:
                cause = getattr(error, "strerror", None) or str(error) or "too little memory"
                message = f"the checkpoint was not saved, and any earlier one stands ({cause})"
                with suppress(OSError):  # the log may lie on the same disk
                    self.log.warn("%s", message)
                warnings.warn(message, RuntimeWarning, stacklevel=2)
            self.failing = True
        else:
            self.failing = False


class Saving:
    """Follows the solver's steps on every rank, and hands the whole point to rank 0's writer at intervals."""

    def __init__(self, division: Division, writer: CheckpointWriter | None) -> None:
        self._division = division
        self._writer = writer
        self._progress = Progress()
        self._steps: list[Step] = []
        self._iterate: Callable[[], Iterate] | None = None
        self._saved_at = time.monotonic()

    def watch(self, progress: Progress) -> None:
        self._progress = progress

    def note(self, step: Step, iterate: Callable[[], Iterate]) -> None:
        self._steps.append(step)
        self._iterate = iterate
        if self._division.comm.on_first(lambda: time.monotonic() - self._saved_at >= CHECKPOINT_INTERVAL):
            self.save()

    def save(self) -> None:
        """After an error the ranks may be a step apart, and the last checkpoint then stands."""
        bracket = self._progress.bracket
        states = self._division.comm.collect((len(self._steps), bracket.lower))
        if len({steps for steps, _ in states}) > 1 or self._iterate is None:
            return
        whole = self._division.whole(self._iterate())
        proof = None
        if bracket.multiplier is not None and len(set(states)) == 1:
            proof = self._division.whole_x(bracket.multiplier)
        if self._writer is not None:
            self._writer.write(whole, self._steps, proof)
        self._saved_at = time.monotonic()
