"""Davidson's method with a subspace that grows while the search stalls.

Stretched bonds give a band of spin couplings within microhartrees. No diagonal preconditioner tells them
apart, so the subspace must hold the band: each restart keeps the lower half of its Ritz vectors.
"""

from collections.abc import Callable

import numpy as np

SUBSPACE = 16  # the least number of vectors
_RESIDUAL = 5e-8  # within a band, the error of the energy is of this size, and not of its square
_RESTARTS_PER_SIZE = 3
_MOST_PRODUCTS = 20_000


def lowest_eigenpairs(
    apply: Callable[[np.ndarray], np.ndarray], guesses: np.ndarray, diagonal: np.ndarray, most_vectors: int
) -> tuple[np.ndarray, np.ndarray]:
    """A root for each row of `guesses`. Those clearly above the first are only converged roughly."""
    roots, length = guesses.shape
    tolerance = max(_RESIDUAL, 1e-13 * np.abs(diagonal).max())  # rounding sets a floor
    capacity, restarts = max(SUBSPACE, 4 * roots), 0
    basis, images = np.empty((capacity, length)), np.empty((capacity, length))
    projected, used, directions = np.empty((capacity, capacity)), 0, guesses
    for _ in range(_MOST_PRODUCTS // roots):
        for direction in directions:
            if (vector := _orthonormal(direction, basis[:used])) is not None:
                basis[used], images[used] = vector, apply(vector)
                used += 1
                projected[used - 1, :used] = basis[:used] @ images[used - 1]
        values, rotation = np.linalg.eigh(projected[:used, :used], UPLO="L")
        energies, vectors = values[:roots], rotation[:, :roots].T @ basis[:used]
        residuals = rotation[:, :roots].T @ images[:used] - energies[:, None] * vectors
        unsettled = np.linalg.norm(residuals, axis=1) > np.maximum(tolerance, 1e-3 * (energies - energies[0]))
        if not unsettled.any():
            return energies, vectors
        directions = residuals[unsettled] / (np.abs(diagonal - energies[unsettled, None]) + 1e-2)
        if used + len(directions) > capacity:
            restarts += 1
            kept = rotation[:, : capacity // 2].T
            if restarts % _RESTARTS_PER_SIZE == 0:
                capacity = max(capacity, min(2 * capacity, most_vectors))
            basis = _padded(kept @ basis[:used], capacity)
            images = _padded(kept @ images[:used], capacity)
            projected, used = np.zeros((capacity, capacity)), len(kept)
            projected[:used, :used] = np.diag(values[:used])
    raise RuntimeError("FCI did not converge, so there is no reference to compare with")


def _orthonormal(direction: np.ndarray, basis: np.ndarray) -> np.ndarray | None:
    for _ in range(2):
        direction = direction / np.linalg.norm(direction)
        direction -= (basis @ direction) @ basis
        if np.linalg.norm(direction) < 1e-12:
            return None
    return direction / np.linalg.norm(direction)


def _padded(rows: np.ndarray, count: int) -> np.ndarray:
    array = np.empty((count, rows.shape[1]))
    array[: len(rows)] = rows
    return array
