"""How the RDMs respond to the orbitals, learnt from pairs of solves.

A change δb of the active integrals moves the RDMs by δD = −χ δb, with χ positive semidefinite. The pairs seen
so far give Nyström's approximation of χ, which lies below it, so the orbital steps err on the short side.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .expansion import Expansion
from .integrals import Terms

_INDEPENDENT = 0.02  # a smaller eigenvalue of the pairs' overlap is mostly the solver's error


class Change(NamedTuple):
    integrals: Terms  # δb
    rdms: Terms  # δD


def response_factor(changes: Iterable[Change], expansion: Expansion) -> np.ndarray:
    """The Y of the Hessian's term −Y Yᵀ."""
    usable = [change for change in changes if change.integrals.energy(change.rdms) < 0]
    if not usable:
        return np.zeros((len(expansion.gradient), 0))
    overlap = np.array([[-row.integrals.energy(column.rdms) for column in usable] for row in usable])
    norms = np.sqrt(overlap.diagonal())
    overlap /= norms * norms[:, None]
    values, vectors = np.linalg.eigh((overlap + overlap.T) / 2)
    # Exact pairs would give a symmetric overlap, so its other part measures their errors.
    noise = np.linalg.norm((overlap - overlap.T) / 2 @ vectors, axis=0)
    kept = values > _INDEPENDENT
    forces = expansion.forces([change.rdms for change in usable]) / norms
    return forces @ vectors[:, kept] * np.sqrt(2 / (values + noise)[kept])
