"""The two eigenvalue problems, each on the part of its metric that the RDMs resolve."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

SOFT = 1e-3  # hartree; a rotation of orbitals that costs less stays within a degenerate level


def natural_orbitals(one: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The occupations, largest first, and the orbitals as columns."""
    occupations, orbitals = np.linalg.eigh(-one)
    return -occupations, orbitals


def removal_modes(
    fock: np.ndarray, one: np.ndarray, threshold: float, admixture: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The solutions of `−F c = ω D c` with `cᵀ D c = 1`, in the natural orbitals above the threshold.

    Their occupations must also exceed the `admixture`, which other states may have added to D.
    """
    occupations, orbitals = natural_orbitals(one)
    kept = occupations > np.maximum(threshold, np.sum(orbitals * (admixture @ orbitals), axis=0))
    basis = orbitals[:, kept] / np.sqrt(occupations[kept])
    energies, vectors = np.linalg.eigh(basis.T @ (fock + fock.T) @ basis / -2)
    return energies, basis @ vectors


@dataclass(frozen=True)
class PairModes:
    """Operators `Σ X_pq E_pq + Y_pq E_qp` as columns, with `Σ (X² − Y²)(n_q − n_p) = 1`."""

    energies: np.ndarray
    difference: np.ndarray  # X − Y, which gives the transition density
    total: np.ndarray  # X + Y
    unstable: int  # the number of roots left out, being imaginary, zero or negative

    def without_rotations(self, metric: np.ndarray) -> "PairModes":
        """The singlet modes but those that turn the state, or the whole atom, at next to no cost."""
        kept = self.energies > SOFT * (metric @ self.difference**2)
        return PairModes(self.energies[kept], self.difference[:, kept], self.total[:, kept], self.unstable)


def pair_modes(a: np.ndarray, b: np.ndarray, metric: np.ndarray) -> PairModes:
    """The positive roots of `(A + B)(X − Y) = ω N (X + Y)` and `(A − B)(X + Y) = ω N (X − Y)`, ascending."""
    scale = metric[:, None] ** -0.5
    plus, minus = (a + b) * scale * scale.T, (a - b) * scale * scale.T
    try:
        energies, difference, total = _definite_modes(plus, minus)
    except linalg.LinAlgError:
        right, left = _stable_subspace(plus, minus)
        energies, difference, total = _definite_modes(right.T @ plus @ right, left.T @ minus @ left)
        difference, total = right @ difference, left @ total
    return PairModes(energies, scale * difference, scale * total, len(metric) - len(energies))


def is_unstable(a: np.ndarray, b: np.ndarray, noise: float) -> bool:
    """Whether a curvature is more negative than a soft rotation or the errors of the RDMs can make it."""
    curvature = min(np.linalg.eigvalsh(a + b)[0], np.linalg.eigvalsh(a - b)[0])
    return bool(curvature < -max(SOFT, np.sqrt(noise)))


def _definite_modes(plus: np.ndarray, minus: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Singular values give ω itself. In ω², the huge roots of a small metric would drown the lowest."""
    if not plus.size:
        return np.zeros(0), plus, minus
    first, second = linalg.cholesky(plus, lower=True), linalg.cholesky(minus, lower=True)
    left, energies, right = linalg.svd(first.T @ second)
    root = np.sqrt(energies)
    return energies[::-1], (second @ right.T / root)[:, ::-1], (first @ left / root)[:, ::-1]


def _stable_subspace(plus: np.ndarray, minus: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Biorthogonal bases for X − Y and X + Y of the roots that are real, with a positive energy and norm."""
    product = minus @ plus
    noise = 100 * np.finfo(float).eps * np.linalg.norm(product, 1)
    squares, vectors = linalg.eig(product)
    # Rounding can split a degenerate root into a complex pair, whose parts span the same plane.
    vectors = np.where(squares.imag < 0, vectors.imag, vectors.real)
    real = (np.abs(squares.imag) <= noise) & (squares.real > noise)
    right = vectors[:, real & (np.sum(vectors * (plus @ vectors), axis=0) > 0)]
    left = plus @ right
    return right, np.linalg.solve(right.T @ left, left.T).T
