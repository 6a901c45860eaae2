"""Orbitals that are as local as their energies allow.

The solver's scale is nearly diagonal, so it works best in orbitals that show which RDM elements are large.
Those are canonical where the orbital energies lie far apart, and local where the repulsion outweighs the
gaps. The rotation maximises Σ (pp|pp) + Σ F_pp² / U within each irrep, with U the repulsion in one orbital.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dpstrf

from ..model.hamiltonian import Hamiltonian, transform
from .refinement import traceless_fock

_CHOLESKY_CUT = 1e-2  # of the largest integral
_SWEEPS = 40
# Atoms and diatomics gain less than this in the typical (pp|pp), and converge sooner in canonical orbitals.
_WORTHWHILE = 0.15
_SETTLED = 1e-5  # of U: a pair that gains less is left alone
# Symmetry is given up if Σ (pp|pp) gains this many times the band's width over U, and at least this share.
_GAIN_PER_WIDTH, _LEAST_GAIN = 5.0, 0.3


def _repulsion(hamiltonian: Hamiltonian) -> float:
    """U, in a form that is the same in all orbitals."""
    return float(np.einsum("pqpq->", hamiltonian.eri)) / hamiltonian.norb


def symmetry_hides_sites(localised: Hamiltonian) -> bool:
    """Whether the electrons sit on sites that the irreps spread over many orbitals.

    No scale can then single out the rare double occupancies, and first-order steps stall.
    """
    band, repulsion = np.ptp(np.linalg.eigvalsh(traceless_fock(localised))), _repulsion(localised)
    if not repulsion > 0:
        return False
    needed = np.einsum("pppp->", localised.eri) * (1 + max(_GAIN_PER_WIDTH * band / repulsion, _LEAST_GAIN))
    if not 0 < needed <= localised.norb * repulsion:  # the most that any orbitals reach
        return False
    unlabelled = replace(localised, orbsym=np.zeros_like(localised.orbsym))
    return bool(np.einsum("pppp->", transform(localised.eri, localising_rotation(unlabelled))) >= needed)


def localising_rotation(canonical: Hamiltonian) -> np.ndarray:
    """The new orbitals as columns, in the canonical ones, which come in order of filling."""
    norb, eri = canonical.norb, canonical.eri
    repulsion = _repulsion(canonical)
    if not repulsion > 0:
        return np.eye(norb)
    filling = (np.arange(norb)[:, None] < canonical.nelec).sum(axis=1)
    fock = canonical.h1 + np.einsum("pqii,i", eri, filling) - np.einsum("piiq,i", eri, filling) / 2
    matrices = np.dstack([_cholesky_vectors(eri), fock / np.sqrt(repulsion)]) / np.sqrt(repulsion)
    before = _on_site(matrices)
    rotation, rounds = np.eye(norb), list(_rounds(canonical.orbsym))
    for _ in range(_SWEEPS):
        if not sum(_rotate_pairs(matrices, rotation, first, second) for first, second in rounds):
            break
    return rotation if np.log(_on_site(matrices) / before).mean() > _WORTHWHILE else np.eye(norb)


def _on_site(matrices: np.ndarray) -> np.ndarray:
    """Each (pp|pp) over U, kept positive."""
    return (matrices.diagonal()[:-1] ** 2).sum(axis=0) + _CHOLESKY_CUT


def _cholesky_vectors(eri: np.ndarray) -> np.ndarray:
    """L with (pq|rs) ≈ Σₖ L[p, q, k] L[r, s, k]."""
    p, q = np.tril_indices(len(eri))
    pairs = eri[p, q][:, p, q]
    factor, pivots, rank, _ = dpstrf(pairs, tol=_CHOLESKY_CUT * pairs.diagonal().max(), lower=True)
    vectors, p, q = np.empty((*eri.shape[:2], rank)), p[pivots - 1], q[pivots - 1]
    vectors[p, q] = vectors[q, p] = np.tril(factor[:, :rank])
    return vectors


def _rounds(labels: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """All pairs within an irrep, in rounds that hold each orbital at most once."""
    places = np.count_nonzero(np.tril(labels[:, None] == labels, -1), axis=1)
    first, second = np.nonzero(np.triu(labels[:, None] == labels, 1))
    turn = (places[first] + places[second]) % (places.max() + 1)
    for value in np.unique(turn):
        yield first[turn == value], second[turn == value]


def _rotate_pairs(matrices: np.ndarray, rotation: np.ndarray, first: np.ndarray, second: np.ndarray) -> int:
    """Jacobi rotations that maximise the squares on the matrices' diagonals. Returns how many were made."""
    difference, coupling = matrices[first, first] - matrices[second, second], 2 * matrices[first, second]
    cosine = (difference**2 - coupling**2).sum(axis=1)
    sine = 2 * (difference * coupling).sum(axis=1)
    gains = (np.hypot(cosine, sine) - cosine) / 4 > _SETTLED
    if gains.any():
        angle, first, second = np.arctan2(sine, cosine)[gains] / 4, first[gains], second[gains]
        turn = np.eye(len(rotation))
        turn[first, first] = turn[second, second] = np.cos(angle)
        turn[second, first], turn[first, second] = np.sin(angle), -np.sin(angle)
        matrices[:] = turn.T @ np.tensordot(turn.T, matrices, 1)
        rotation[:] = rotation @ turn
    return int(gains.sum())
