"""How the RDMs respond to the orbitals, learnt from the last few solves.

A change δb of the active integrals moves the RDMs by δD = −χ δb, with χ positive semidefinite. The pairs seen
so far give Nyström's approximation of χ, which lies below it, so the orbital steps err on the short side.
"""

from collections import deque
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

_MEMORY = 10  # solves
_INDEPENDENT = 0.02  # a smaller eigenvalue of the pairs' overlap is mostly the solver's error


class Solved(NamedTuple):
    """The active integrals, and the spin-summed RDMs that were found for them."""

    h1: np.ndarray
    eri: np.ndarray
    rdm1: np.ndarray
    rdm2: np.ndarray

    def inner_gradient(self) -> float:
        fock = self.h1 @ self.rdm1 + np.tensordot(self.eri, self.rdm2, ((1, 2, 3), (1, 2, 3)))
        return float(np.linalg.norm(np.tril(fock - fock.T)))

    def minus(self, other: "Solved") -> "Solved":
        return Solved(*(own - theirs for own, theirs in zip(self, other, strict=True)))


class Response:
    def __init__(self) -> None:
        self._solves: deque[Solved] = deque(maxlen=_MEMORY)

    def record(self, solved: Solved, replaces_last: bool) -> None:
        if replaces_last:
            self._solves.pop()
        self._solves.append(solved)

    def factor(self, mc: Any, eris: Any, core_fock: np.ndarray, angles: int) -> np.ndarray:
        """The Y of the Hessian's term −Y Yᵀ, in the orbitals of `eris`."""
        changes = [after.minus(before) for before, after in pairwise(self._solves)]
        changes = [change for change in changes if _relaxation(change, change) > 0]
        if not changes:
            return np.zeros((angles, 0))
        overlap = np.array([[_relaxation(one, other) for other in changes] for one in changes])
        norms = np.sqrt(overlap.diagonal())
        overlap /= norms * norms[:, None]
        values, vectors = np.linalg.eigh((overlap + overlap.T) / 2)
        # Exact pairs would give a symmetric overlap, so its other part measures their errors.
        noise = np.linalg.norm((overlap - overlap.T) / 2 @ vectors, axis=0)
        kept = values > _INDEPENDENT
        forces = _gradients(mc, eris, core_fock, changes) / norms
        return forces @ vectors[:, kept] * np.sqrt(2 / (values + noise)[kept])


def _relaxation(integrals: Solved, rdms: Solved) -> float:
    """−δb·δD."""
    return -float(np.vdot(integrals.h1, rdms.rdm1) + np.vdot(integrals.eri, rdms.rdm2) / 2)


def _gradients(mc: Any, eris: Any, core_fock: np.ndarray, changes: list[Solved]) -> np.ndarray:
    """What each change of the RDMs adds to the orbital gradient, as columns."""
    core, active = slice(mc.ncore), slice(mc.ncore, mc.ncore + mc.ncas)
    rdm1s, rdm2s = np.array([own.rdm1 for own in changes]), np.array([own.rdm2 for own in changes])
    focks = np.zeros((len(changes), *core_fock.shape))
    focks[:, :, active] = core_fock[:, active] @ rdm1s
    for p in range(len(core_fock)):  # the integrals may lie on disk
        coulomb, exchange = eris.ppaa[p], eris.papa[p]
        mean_field = 2 * coulomb[core] - exchange[:, core].swapaxes(0, 1)
        focks[:, p, core] = np.tensordot(rdm1s, mean_field, ((1, 2), (1, 2)))
        focks[:, p, active] += rdm2s.reshape(len(changes), mc.ncas, -1) @ coulomb[active].ravel()
    return np.transpose([mc.pack_uniq_var(fock - fock.T) for fock in focks])
