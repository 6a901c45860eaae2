"""Davidson's method with a subspace that grows while the search stalls.

Stretched bonds give a band of spin couplings within microhartrees. No diagonal preconditioner tells them
apart, so the subspace must hold the band: each restart keeps the lower half of its Ritz vectors.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

SUBSPACE = 16  # the least number of vectors
_RESTARTS_PER_SIZE = 3
_MOST_PRODUCTS = 20_000
# A residual of this share of a root's height above an energy leaves its square as the weight of lower states.
_ABOVE_FIRST = 1e-3
_ABOVE_CEILING = 0.05


@dataclass(frozen=True)
class Goal:
    residual: float
    ceiling: float = np.inf  # roots above this energy are of no interest


def lowest_eigenpairs(
    apply: Callable[[np.ndarray], np.ndarray],
    guesses: np.ndarray,
    diagonal: np.ndarray,
    most_vectors: int,
    goal: Goal,
) -> tuple[np.ndarray, np.ndarray]:
    """A root for each row of `guesses`. Those clearly above the first or the ceiling stay rough."""
    roots, length = guesses.shape
    tolerance = max(goal.residual, 1e-13 * np.abs(diagonal).max())  # rounding sets a floor
    capacity = max(SUBSPACE, 4 * roots)
    restarts = 0
    basis = np.empty((capacity, length))
    images = np.empty((capacity, length))
    projected = np.empty((capacity, capacity))
    used = 0
    directions = guesses
    for _ in range(_MOST_PRODUCTS // roots):
        for direction in directions:
            if (vector := _orthonormal(direction, basis[:used])) is not None:
                basis[used] = vector
                images[used] = apply(vector)
                used += 1
                projected[used - 1, :used] = basis[:used] @ images[used - 1]
        values, rotation = np.linalg.eigh(projected[:used, :used], UPLO="L")
        energies = values[:roots]
        vectors = rotation[:, :roots].T @ basis[:used]
        residuals = rotation[:, :roots].T @ images[:used] - energies[:, None] * vectors
        rough = np.maximum(
            _ABOVE_FIRST * (energies - energies[0]), _ABOVE_CEILING * (energies - goal.ceiling)
        )
        unsettled = np.linalg.norm(residuals, axis=1) > np.maximum(tolerance, rough)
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
            projected = np.zeros((capacity, capacity))
            used = len(kept)
            projected[:used, :used] = np.diag(values[:used])
    raise RuntimeError("FCI did not converge")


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
