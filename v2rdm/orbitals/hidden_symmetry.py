"""Orbitals that reveal a symmetry which the given ones hide, found from the integrals alone.

A matrix made from the integrals commutes with every symmetry, so its non-degenerate eigenvectors are
adapted. The field of one orbital of a degenerate set then splits all the other sets along the same axes.
These bases are only proposals: the zeros of their integrals decide.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import root

from ..model.hamiltonian import Hamiltonian

_DEGENERATE = 1e-6
_MAX_SPLITTINGS = 4  # an atom needs two
_LARGEST_IRREP = 5
_NO_TORQUE = 1e-13
_OSCILLATION = 50.0  # radians across the spectrum


def adapted_bases(
    hamiltonian: Hamiltonian, degenerate: float = _DEGENERATE, oscillation: float = _OSCILLATION
) -> Iterator[np.ndarray]:
    """Orthogonal matrices of orbitals, each with fewer degeneracies left than the one before."""
    norb = hamiltonian.norb
    invariant = hamiltonian.h1 + _field(hamiltonian, np.eye(norb) / norb)
    for _ in range(_MAX_SPLITTINGS + 1):
        # The field of an oscillating function of the matrix pulls apart levels that nearly meet, such as
        # those of equivalent cores, whose eigenvectors rounding would mix.
        values, vectors = np.linalg.eigh(invariant)
        weights = np.cos(oscillation * (values - values[0]) / (np.ptp(values) or 1.0))
        invariant = invariant + _field(hamiltonian, vectors * weights @ vectors.T)
        values, vectors = np.linalg.eigh(invariant)
        yield vectors
        close = np.flatnonzero(np.diff(values) < degenerate)
        if not close.size:
            return
        if degenerate > _DEGENERATE:  # what splits nearly equal levels is noise, and would turn the axes
            sets = np.cumsum(np.diff(values, prepend=values[0]) >= degenerate)
            invariant = vectors * (np.bincount(sets, values) / np.bincount(sets))[sets] @ vectors.T
        space = vectors[:, np.abs(values - values[close[0]]) < 2 * degenerate]
        orbital = _special_orbital(hamiltonian, invariant, space)
        invariant = invariant + _field(hamiltonian, np.outer(orbital, orbital))


def _special_orbital(hamiltonian: Hamiltonian, invariant: np.ndarray, space: np.ndarray) -> np.ndarray:
    """An orbital of a degenerate space that lies on a mirror plane or an axis.

    Every symmetric function of the orbital is stationary there. This one is the free energy of the matrix
    in the orbital's field. The search starts from the projection of one given orbital, which is the answer
    already for a lattice site or an adapted orbital.
    """
    start = space[(space**2).sum(axis=1).round(9).argmax()]
    start = start / np.linalg.norm(start)
    tangents = null_space(start[None])
    strength = 1 + np.ptp(np.linalg.eigvalsh(invariant))  # a weak field would barely tell directions apart

    def orbital_at(step: np.ndarray) -> np.ndarray:
        return space @ (start + tangents @ step) / np.sqrt(1 + step @ step)

    def torque(step: np.ndarray) -> np.ndarray:
        orbital = orbital_at(step)
        density = _thermal_density(invariant - strength * _field(hamiltonian, np.outer(orbital, orbital)))
        force = _field(hamiltonian, density) @ orbital
        return (1 + step @ step) * tangents.T @ space.T @ (force - orbital * (orbital @ force))

    origin = np.zeros(tangents.shape[1])
    if len(start) <= _LARGEST_IRREP and np.abs(torque(origin)).max() > _NO_TORQUE:
        for offset in (0.0, 0.13, -0.31):  # a search that starts at the torque's maximum goes nowhere
            search = root(torque, origin + offset, tol=1e-13, options={"eps": 1e-8, "maxfev": 40})
            if np.abs(search.fun).max() < _NO_TORQUE:
                return orbital_at(search.x)
    return orbital_at(origin)


def _thermal_density(matrix: np.ndarray) -> np.ndarray:
    """Boltzmann weights at a temperature near the spectrum's width, so that all levels count."""
    values, vectors = np.linalg.eigh(matrix)
    weights = np.exp(3 * (values[0] - values) / (np.ptp(values) or 1.0))
    return vectors * (weights / weights.sum()) @ vectors.T


def _field(hamiltonian: Hamiltonian, density: np.ndarray) -> np.ndarray:
    """Coulomb, exchange and the density itself in irrational ratios, so that no levels meet by accident."""
    coulomb = np.einsum("pqrs,rs->pq", hamiltonian.eri, density)
    return (
        coulomb / np.e + np.einsum("prqs,rs->pq", hamiltonian.eri, density) / np.sqrt(2) + density / np.pi**2
    )
