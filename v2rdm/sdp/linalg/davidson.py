"""The largest eigenvalues of several operators at once, from starts that are near their eigenvectors.

Arrays are stacks: operator × row × column. Where processes share the operators, each holds some of the rows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..parallel.communicator import Communicator

Product = Callable[[np.ndarray], np.ndarray]

# A new direction is dropped if this little of its squared length is independent of the others.
_DEPENDENT = 1e-3


class Trend(NamedTuple):
    directions: np.ndarray
    image: np.ndarray  # a rough one will do

    def times(self, factor: float, dtype: np.dtype) -> "Trend":
        """For a multiple of the operator."""
        return Trend(self.directions.astype(dtype, copy=False), np.multiply(self.image, factor, dtype=dtype))


def overlaps(left: np.ndarray, right: np.ndarray, comm: Communicator) -> np.ndarray:
    return comm.sum(left.swapaxes(1, 2) @ right)


def orthonormal(columns: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.linalg.qr(columns)[0])


class Subspace:
    """Nearly orthonormal columns, in parts, with the operator's images of them and its Ritz pairs there."""

    def __init__(self, columns: np.ndarray, image: np.ndarray, comm: Communicator) -> None:
        self.basis, self._images, self._comm = list[np.ndarray](), list[np.ndarray](), comm
        self._reduced = self._metric = np.zeros((len(columns), 0, 0))
        self.add(columns, image)

    def add(self, columns: np.ndarray, image: np.ndarray) -> None:
        self.basis.append(columns)
        self._images.append(image)
        self._reduced, self._metric = (
            self._bordered(matrix, columns, parts)
            for matrix, parts in ((self._reduced, self._images), (self._metric, self.basis))
        )

    def _bordered(self, triangle: np.ndarray, columns: np.ndarray, parts: list[np.ndarray]) -> np.ndarray:
        rows = np.concatenate([overlaps(columns, own, self._comm) for own in parts], axis=2)
        old = triangle.shape[1]
        larger = np.zeros((len(rows), rows.shape[2], rows.shape[2]))
        larger[:, :old, :old], larger[:, old:] = triangle, rows
        return larger

    def eigensystem(self) -> tuple[np.ndarray, np.ndarray]:
        """Descending Ritz values, and the coefficients of their vectors."""
        return self._comm.on_first(lambda: _eigensystem(self._reduced, self._metric))

    def vectors(self, coefficients: np.ndarray) -> np.ndarray:
        return _combined(self.basis, coefficients)

    def image(self, coefficients: np.ndarray) -> np.ndarray:
        return _combined(self._images, coefficients)


class RitzPairs:
    """Davidson's steps from a `start` with orthonormal columns, whose `image` is the operator times them.

    `times` need be right only between vectors that are orthogonal to the start. `gaps` is a positive column
    near minus the diagonal. With the `trend` of an earlier call, the steps go on like conjugate gradients.
    Without it, each call begins with steepest ascent.
    """

    def __init__(
        self,
        start: np.ndarray,
        image: np.ndarray,
        times: Product,
        gaps: np.ndarray,
        steps: int,
        comm: Communicator,
        trend: Trend | None = None,
    ) -> None:
        self._space = space = Subspace(start, image, comm)
        self._comm, width = comm, start.shape[2]
        if trend is not None:
            known = overlaps(start, trend.directions, comm)
            space.add(trend.directions - start @ known, trend.image - image @ known)
        for step in range(steps):
            if step:
                values, vectors = space.eigensystem()
                self._before, levels = vectors[:, :, :width], values[:, None, :width]
                residuals = space.image(self._before) - space.vectors(self._before * levels)
            else:  # the start is nearly made of eigenvectors already
                inside = overlaps(start, image, comm)
                self._before, levels = np.eye(width) + 0 * inside, inside.diagonal(axis1=1, axis2=2)[:, None]
                residuals = image - start @ inside
            residuals /= gaps + np.maximum(levels, 0).astype(gaps.dtype)
            directions = _new_directions(residuals, space.basis, comm)
            space.add(directions, times(directions))
        self.values, self._coefficients = space.eigensystem()

    def vectors(self, count: int) -> np.ndarray:
        return self._space.vectors(self._coefficients[:, :, :count])

    def trend(self, count: int) -> Trend:
        """What the last step has changed in the first `count` vectors."""
        others, before = self._coefficients[:, :, count:], self._before
        change = others[:, : before.shape[1]].swapaxes(1, 2) @ before
        coefficients = others @ self._comm.on_first(lambda: np.linalg.qr(change)[0])
        return Trend(self._space.vectors(coefficients), self._space.image(coefficients))


def _combined(parts: list[np.ndarray], coefficients: np.ndarray) -> np.ndarray:
    coefficients, first = coefficients.astype(parts[0].dtype), parts[0].shape[2]
    total = parts[0] @ coefficients[:, :first]
    for part in parts[1:]:
        total += part @ coefficients[:, first : (first := first + part.shape[2])]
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
