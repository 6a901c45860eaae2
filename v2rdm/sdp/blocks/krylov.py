"""The largest eigenvalues of an operator, from a start that is near their eigenvectors."""

from collections.abc import Callable

import numpy as np

from ..linalg import lapack
from ..parallel.ranks import Ranks

Product = Callable[[np.ndarray], np.ndarray]

# A new direction is dropped if this little of its squared length is independent of the others.
_DEPENDENT = 1e-4


def ritz_pairs(
    start: np.ndarray, image: np.ndarray, times: Product, steps: int, size: int, ranks: Ranks
) -> tuple[np.ndarray, Callable[[int], np.ndarray]]:
    """Descending Ritz values of a block Krylov space, and a function for the first few vectors.

    `start` has orthonormal columns, and `image` is the operator times them. `times` need be right only
    between vectors that are orthogonal to them. Each rank holds some of the rows.
    """
    width = start.shape[1]
    basis = np.empty((len(start), min(width * (steps + 1), size)), start.dtype)
    reduced = np.zeros((basis.shape[1],) * 2)
    basis[:, :width], new, first_image = start, slice(0, width), image
    for step in range(steps + 1):
        known = basis[:, : new.stop]
        reduced[new, : new.stop] = overlaps = ranks.sum(image.T @ known)
        if step == steps or new.stop == size:
            break
        directions = _orthonormal(image - known @ overlaps.T, known, size - new.stop, ranks)
        if not directions.shape[1]:
            break
        new = slice(new.stop, new.stop + directions.shape[1])
        basis[:, new], image = directions, times(directions)
    reduced[width : new.stop, :width] = ranks.sum(known[:, width:].T @ first_image)
    # Single precision leaves the basis a little oblique.
    reduced, metric = reduced[: new.stop, : new.stop], ranks.sum(known.T @ known).astype(float)
    values, vectors = ranks.on_first(lambda: _eigensystem(reduced, metric))
    return values[::-1], lambda count: known @ vectors[::-1][:count].T.astype(start.dtype)


def _eigensystem(triangle: np.ndarray, metric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ascending values, and vectors as rows. Once the Krylov space runs out, rounding repeats directions."""
    if np.abs(metric - np.eye(len(metric))).sum(axis=1).max() < 0.9:
        return lapack.generalised_eigensystem(triangle.copy(), metric)
    weights, directions = np.linalg.eigh(metric)
    directions = directions[:, weights > 0.1] / np.sqrt(weights[weights > 0.1])
    values, vectors = np.linalg.eigh(
        directions.T @ (np.tril(triangle) + np.tril(triangle, -1).T) @ directions
    )
    return values, (directions @ vectors).T


def _orthonormal(columns: np.ndarray, known: np.ndarray, most: int, ranks: Ranks) -> np.ndarray:
    """A basis for what the columns add to `known`, to which they are orthogonal but for rounding."""
    overlaps = ranks.sum(known.T @ columns)
    gram = ranks.sum(columns.T @ columns).astype(float)
    lengths = np.sqrt(gram.diagonal()) + 1e-30
    if np.abs(overlaps / lengths).max() > 1e-3:  # a column that was nearly in the span is mostly rounding
        columns = columns - known @ overlaps
        gram = ranks.sum(columns.T @ columns).astype(float)
    values, vectors = ranks.on_first(lambda: tuple(np.linalg.eigh(gram / np.outer(lengths, lengths))))
    kept = np.flatnonzero(values > _DEPENDENT)[-most:]
    return columns @ (vectors[:, kept] / np.sqrt(values[kept]) / lengths[:, None]).astype(columns.dtype)


def orthonormal(columns: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.linalg.qr(columns)[0])
