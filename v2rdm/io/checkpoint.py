"""The state of an unfinished run."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..files.text import FilePath, file_error
from ..sdp.solution import Iterate, Multiplier, Step
from . import container

# Version 2 has operator blocks, which x and s leave out. Other checkpoints are still written as version 1.
FORMAT_VERSION = 2

_ITERATE_ARRAYS = ("y", "x", "s")
_INTEGERS = ("ncore", "frozen")


@dataclass(frozen=True)
class OrbitalRun:
    """The CASSCF that a solve belongs to."""

    mo_coeff: np.ndarray
    hcore: np.ndarray  # in the atomic orbitals. It identifies the molecule.
    ncore: int
    frozen: np.ndarray | None = None  # indices. Files of the first releases hold neither this nor `start`.
    start: np.ndarray | None = None  # orbital energies that identify the first orbitals


@dataclass(frozen=True)
class Checkpoint:
    description: dict[str, Any]  # JSON values that identify the problem; tuples come back as lists
    orbitals: np.ndarray  # the orbitals that the iterate refers to
    objective: np.ndarray  # b in those orbitals
    iterate: Iterate
    history: tuple[Step, ...]
    run: OrbitalRun | None = None
    proof: Multiplier | None = None  # the X of the best lower bound so far


def write_checkpoint(path: FilePath, checkpoint: Checkpoint) -> None:
    """Replace `path` in one step: a process killed at any moment leaves a whole checkpoint or none."""
    arrays = {"orbitals": checkpoint.orbitals, "objective": checkpoint.objective}
    arrays |= {f"iterate/{name}": getattr(checkpoint.iterate, name) for name in _ITERATE_ARRAYS}
    factors = checkpoint.iterate.factors
    arrays |= {f"iterate/factors/{number}": factor for number, factor in enumerate(factors)}
    if checkpoint.proof is not None:
        arrays["proof/x"] = checkpoint.proof.x
        arrays |= {f"proof/factors/{number}": r for number, r in enumerate(checkpoint.proof.factors)}
    with container.writing(path, "checkpoint", FORMAT_VERSION if factors else 1) as file:
        container.write_json(file, "description", checkpoint.description)
        for name, array in arrays.items():  # iterates hardly compress, so they get only the checksum
            file.create_dataset(name, data=array, dtype=float, fletcher32=bool(np.size(array)))
        container.write_array(file, "iterate/sigma", checkpoint.iterate.sigma)
        container.write_array(file, "iterate/interior", checkpoint.iterate.interior, bool)
        container.write_history(file, checkpoint.history)
        for name, value in vars(checkpoint.run).items() if checkpoint.run else ():
            container.write_array(file, f"casscf/{name}", value, int if name in _INTEGERS else float)


def _read_run(file: container.Source) -> OrbitalRun:
    mo_coeff, hcore = (container.read_reals(file, f"casscf/{n}", (None, None)) for n in ("mo_coeff", "hcore"))
    ncore = int(container.read_integers(file, "casscf/ncore", ()))
    if "start" not in list(file["casscf"]):
        return OrbitalRun(mo_coeff, hcore, ncore)
    frozen = container.read_integers(file, "casscf/frozen", (None,))
    return OrbitalRun(mo_coeff, hcore, ncore, frozen, container.read_reals(file, "casscf/start", (None,)))


def _read_factors(file: container.Source, group: str) -> tuple[np.ndarray, ...]:
    # `get` would take a damaged group for an absent one.
    count = len(file[f"{group}/factors"]) if "factors" in list(file[group]) else 0
    return tuple(container.read_reals(file, f"{group}/factors/{n}", (None, None)) for n in range(count))


def _read_proof(file: container.Source) -> Multiplier:
    return Multiplier(container.read_reals(file, "proof/x", (None,)), _read_factors(file, "proof"))


def read_checkpoint(path: FilePath, max_memory: float | None = None) -> Checkpoint | None:
    """None if there is nothing to resume. Any other content than a checkpoint is a ValueError."""
    if not os.path.exists(path):
        return None
    if not os.path.isfile(path):
        raise file_error(path, None, "a checkpoint must be a regular file")
    if os.path.getsize(path) == 0:
        return None
    if max_memory is not None:  # one rank reads the point of all, which its share of the memory need not hold
        max_memory += os.path.getsize(path) / 1e6
    with container.reading(path, "checkpoint", FORMAT_VERSION, max_memory) as file:
        y, x, s = (container.read_reals(file, f"iterate/{name}", (None,)) for name in _ITERATE_ARRAYS)
        sigma = float(container.read_reals(file, "iterate/sigma", ()))
        interior = bool(container.read_integers(file, "iterate/interior", ()))
        factors = _read_factors(file, "iterate")
        return Checkpoint(
            description=container.read_json(file, "description"),
            orbitals=container.read_reals(file, "orbitals", None),
            objective=container.read_reals(file, "objective", None),
            iterate=Iterate(y=y, x=x, s=s, sigma=sigma, interior=interior, factors=factors),
            history=container.read_history(file),
            run=_read_run(file) if "casscf" in list(file) else None,
            proof=_read_proof(file) if "proof" in list(file) else None,
        )
