"""Checkpoints: deciding whether one belongs to a problem, and writing them as a run goes."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .hamiltonian import Hamiltonian
from .io.checkpoint import Checkpoint, write_checkpoint
from .options import Options
from .orbitals import WorkingOrbitals
from .sdp.solution import Iterate, Step

# A rerun SCF reproduces its orbitals to about this accuracy.
_SAME = 1e-6


def describe(hamiltonian: Hamiltonian, options: Options) -> dict[str, Any]:
    return {
        "number of orbitals": hamiltonian.norb,
        "electrons": [int(count) for count in hamiltonian.nelec],
        "conditions": options.conditions,
        "spin_adapt": bool(options.spin_adapt),
        "symmetry": bool(options.symmetry),
    }


def refusal(path: str | os.PathLike[str], difference: str) -> ValueError:
    return ValueError(
        f"{os.fspath(path)}: the checkpoint belongs to another problem (different {difference}) and was left "
        "as it is. Choose another chkfile, or delete this one."
    )


def saved_orbitals(
    path: str | os.PathLike[str], checkpoint: Checkpoint, description: dict[str, Any], frame: np.ndarray
) -> WorkingOrbitals:
    """The checkpoint's working orbitals in the caller's, whose signs and mixing may have changed since."""
    for name, value in description.items():
        if checkpoint.description.get(name) != value:
            raise refusal(path, name)
    if checkpoint.orbitals.shape != frame.shape:
        raise refusal(path, "basis set")
    left, overlaps, right = np.linalg.svd(frame.T @ checkpoint.orbitals)
    if np.abs(overlaps - 1).max() > _SAME:
        raise refusal(path, "orbitals")
    return WorkingOrbitals(left @ right, np.array(checkpoint.description["orbsym"], dtype=int))


def saved_start(path: str | os.PathLike[str], checkpoint: Checkpoint, objective: np.ndarray) -> Iterate:
    """The saved iterate. The objective's last entry is the core energy."""
    if checkpoint.objective.shape != objective.shape or not np.allclose(
        checkpoint.objective, objective, _SAME, _SAME
    ):
        raise refusal(path, "integrals")
    return checkpoint.iterate


@dataclass
class CheckpointWriter:
    """An observer of the solver that saves its state every `interval` seconds."""

    path: str | os.PathLike[str]
    description: dict[str, Any]
    orbitals: np.ndarray
    objective: np.ndarray
    interval: float
    earlier: tuple[Step, ...]

    def __post_init__(self) -> None:
        self._history = list(self.earlier)
        self._elapsed = self.earlier[-1].time if self.earlier else 0.0
        self._iterate: Callable[[], Iterate] | None = None
        self._saved_at = time.monotonic()

    @property
    def history(self) -> tuple[Step, ...]:
        return tuple(self._history)

    def __call__(self, step: Step, iterate: Callable[[], Iterate]) -> None:
        self._history.append(replace(step, time=self._elapsed + step.time))
        self._iterate = iterate
        if time.monotonic() - self._saved_at >= self.interval:
            self.save()

    def save(self) -> None:
        if self._iterate is not None:
            state = Checkpoint(self.description, self.orbitals, self.objective, self._iterate(), self.history)
            write_checkpoint(self.path, state)
            self._saved_at = time.monotonic()
