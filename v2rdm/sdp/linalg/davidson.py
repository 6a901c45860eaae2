"""The largest eigenvalues of several operators at once, from starts that are near their eigenvectors.

Arrays are stacks: operator × row × column. Where processes share the operators, each holds some of the rows.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..parallel.communicator import Communicator

Product = Callable[[np.ndarray], np.ndarray]

# A new direction is dropped if this little of its squared length is independent of the others.
_DEPENDENT = 1e-3


def overlaps(left: np.ndarray, right: np.ndarray, comm: Communicator) -> np.ndarray:
    return comm.sum(left.swapaxes(1, 2) @ right)


def orthonormal(columns: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.linalg.qr(columns)[0])


def ritz_pairs(
    start: np.ndarray, image: np.ndarray, times: Product, gaps: np.ndarray, steps: int, comm: Communicator
) -> tuple[np.ndarray, Callable[[int], np.ndarray]]:
    """Descending Ritz values after Davidson's steps, and a function for the first few vectors.

    `start` has orthonormal columns, and `image` is the operator times them. `times` need be right only
    between vectors that are orthogonal to them. `gaps` is a positive column near minus the diagonal.
    """
    width, basis, images = start.shape[2], list[np.ndarray](), list[np.ndarray]()
    reduced, metric = np.zeros((2, len(start), width * (steps + 1), width * (steps + 1)))
    for step in range(steps + 1):
        basis.append(start), images.append(image)  # type: ignore[func-returns-value]
        new, used = slice(step * width, (step + 1) * width), slice((step + 1) * width)
        reduced[:, new, used] = np.concatenate([overlaps(start, own, comm) for own in images], axis=2)
        metric[:, new, used] = np.concatenate([overlaps(start, own, comm) for own in basis], axis=2)
        if step or not steps:
            values, vectors = comm.on_first(
                partial(_eigensystem, reduced[:, used, used], metric[:, used, used])
            )
            if step == steps:
                break
            leading, levels = vectors[:, :, :width], values[:, None, :width]
            residuals = _combined(images, leading) - _combined(basis, leading * levels)
        else:  # the start is nearly made of eigenvectors already
            levels = reduced[:, new, new].diagonal(axis1=1, axis2=2)[:, None]
            residuals = image - _combined(basis, reduced[:, new, new])
        residuals /= gaps + np.maximum(levels, 0).astype(gaps.dtype)
        start = _new_directions(residuals, basis, comm)
        image = times(start)
    return values, lambda count: _combined(basis, vectors[:, :, :count])


def _combined(parts: list[np.ndarray], coefficients: np.ndarray) -> np.ndarray:
    pieces = np.split(coefficients.astype(parts[0].dtype), len(parts), axis=1)
    total = parts[0] @ pieces[0]
    for part, piece in zip(parts[1:], pieces[1:], strict=True):
        total += part @ piece
    return total


def _eigensystem(*triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Descending. Rounding leaves the basis a little oblique, and dropped directions are zero."""
    reduced, metric = (np.tril(own) + np.tril(own, -1).swapaxes(1, 2) for own in triangles)
    identity, is_dropped = np.eye(metric.shape[1]), metric.diagonal(axis1=1, axis2=2)[:, None] < 0.5
    upright = (3 * identity - metric) / 2
    if np.abs(metric - identity * ~is_dropped).max() > 1e-3:  # the space has run out, and directions repeat
        weights, upright = np.linalg.eigh(metric)
        is_dropped = weights[:, None] < 0.5
        upright *= ~is_dropped / np.sqrt(np.maximum(weights[:, None], 0.5))
    reduced = upright.swapaxes(1, 2) @ reduced @ upright
    values, vectors = np.linalg.eigh(reduced - 2 * np.linalg.norm(reduced) * is_dropped * identity)
    return values[:, ::-1], upright @ vectors[:, :, ::-1]


def _new_directions(columns: np.ndarray, basis: list[np.ndarray], comm: Communicator) -> np.ndarray:
    """Orthonormal columns for what these add to the basis, and zeros for the rest. It overwrites them."""
    for _ in range(2):
        known = np.concatenate([overlaps(own, columns, comm) for own in basis], axis=1)
        columns -= _combined(basis, known)
        gram = overlaps(columns, columns, comm).astype(float)
        lengths = np.sqrt(gram.diagonal(axis1=1, axis2=2)) + 1e-30
        # What is left of a column that was nearly in the span is mostly rounding.
        if not (is_rounding := np.abs(known).max(axis=1) > 10 * lengths).any():
            break
    lengths[is_rounding] = np.inf
    values, vectors = comm.on_first(
        lambda: tuple(np.linalg.eigh(gram / lengths[:, None] / lengths[:, :, None]))
    )
    weights = (values > _DEPENDENT) / np.sqrt(np.maximum(values, _DEPENDENT))
    return _combined([columns], vectors * weights[:, None] / lengths[:, :, None])
