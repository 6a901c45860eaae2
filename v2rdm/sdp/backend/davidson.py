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
    """The directions in which the eigenvectors last moved."""

    directions: np.ndarray
    image: np.ndarray  # A rough one will do.

    def times(self, factor: float, dtype: np.dtype) -> "Trend":
        """For a multiple of the operator."""
        return Trend(self.directions.astype(dtype, copy=False), np.multiply(self.image, factor, dtype=dtype))


def overlaps(left: np.ndarray, right: np.ndarray, comm: Communicator) -> np.ndarray:
    return comm.sum(left.swapaxes(1, 2) @ right)


def orthonormal(columns: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.linalg.qr(columns)[0])


class Subspace:
    """Nearly orthonormal columns, in parts, with the operator's images of them."""

    def __init__(self, columns: np.ndarray, image: np.ndarray, comm: Communicator) -> None:
        self.basis: list[np.ndarray] = []
        self._images: list[np.ndarray] = []
        self._comm = comm
        # The lower triangles of the operator and of the overlaps, in this basis.
        self._reduced = np.zeros((len(columns), 0, 0))
        self._metric = np.zeros((len(columns), 0, 0))
        self.add(columns, image)

    def add(self, columns: np.ndarray, image: np.ndarray) -> None:
        self.basis.append(columns)
        self._images.append(image)
        self._reduced = self._bordered(self._reduced, columns, self._images)
        self._metric = self._bordered(self._metric, columns, self.basis)

    def _bordered(self, triangle: np.ndarray, columns: np.ndarray, parts: list[np.ndarray]) -> np.ndarray:
        rows = np.concatenate([overlaps(columns, part, self._comm) for part in parts], axis=2)
        count, _, size = rows.shape
        old_size = triangle.shape[1]
        larger = np.zeros((count, size, size))
        larger[:, :old_size, :old_size] = triangle
        larger[:, old_size:] = rows
        return larger

    def eigensystem(self) -> tuple[np.ndarray, np.ndarray]:
        """Descending Ritz values, and the coefficients of their vectors."""
        return self._comm.on_first(lambda: _eigensystem(_symmetric(self._reduced), _symmetric(self._metric)))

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
        space = Subspace(start, image, comm)
        width = start.shape[2]
        if trend is not None:
            known = overlaps(start, trend.directions, comm)
            space.add(trend.directions - start @ known, trend.image - image @ known)
        for step in range(steps):
            if step == 0:  # The start is nearly made of eigenvectors already.
                inside = overlaps(start, image, comm)
                coefficients = np.broadcast_to(np.eye(width), inside.shape)
                values = inside.diagonal(axis1=1, axis2=2)[:, None]
                residuals = image - start @ inside
            else:
                all_values, all_coefficients = space.eigensystem()
                coefficients = all_coefficients[:, :, :width]
                values = all_values[:, None, :width]
                residuals = space.image(coefficients) - space.vectors(coefficients * values)
            self._before_last_step = coefficients
            residuals /= gaps + np.maximum(values, 0).astype(gaps.dtype)
            directions = _new_directions(residuals, space.basis, comm)
            space.add(directions, times(directions))
        self._space = space
        self._comm = comm
        self.values, self._coefficients = space.eigensystem()

    def vectors(self, count: int) -> np.ndarray:
        return self._space.vectors(self._coefficients[:, :, :count])

    def trend(self, count: int) -> Trend:
        """What the last step has changed in the first `count` vectors."""
        others = self._coefficients[:, :, count:]
        before = self._before_last_step
        change = others[:, : before.shape[1]].swapaxes(1, 2) @ before
        coefficients = others @ self._comm.on_first(lambda: orthonormal(change))
        return Trend(self._space.vectors(coefficients), self._space.image(coefficients))


def _combined(parts: list[np.ndarray], coefficients: np.ndarray) -> np.ndarray:
    """The parts side by side, times the coefficients."""
    coefficients = coefficients.astype(parts[0].dtype)
    first = parts[0].shape[2]
    total = parts[0] @ coefficients[:, :first]
    for part in parts[1:]:
        last = first + part.shape[2]
        total += part @ coefficients[:, first:last]
        first = last
    return total


def _symmetric(triangle: np.ndarray) -> np.ndarray:
    return np.tril(triangle) + np.tril(triangle, -1).swapaxes(1, 2)


def _eigensystem(reduced: np.ndarray, metric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Descending. Rounding leaves the basis a little oblique, and dropped directions are zero."""
    identity = np.eye(metric.shape[1])
    is_dropped = metric.diagonal(axis1=1, axis2=2)[:, None] < 0.5
    if np.abs(metric - np.where(is_dropped, 0.0, identity)).max() <= _DEPENDENT:
        inverse_root = (3 * identity - metric) / 2  # To first order.
    else:  # The space has run out, and directions repeat.
        weights, axes = np.linalg.eigh(metric)
        is_dropped = weights[:, None] < 0.5
        inverse_root = np.where(is_dropped, 0.0, axes / np.sqrt(np.maximum(weights[:, None], 0.5)))
    reduced = inverse_root.swapaxes(1, 2) @ reduced @ inverse_root
    # Dropped directions go below all others.
    shift = np.where(is_dropped, 2 * np.linalg.norm(reduced) * identity, 0.0)
    values, vectors = np.linalg.eigh(reduced - shift)
    return values[:, ::-1], inverse_root @ vectors[:, :, ::-1]


def _new_directions(columns: np.ndarray, basis: list[np.ndarray], comm: Communicator) -> np.ndarray:
    """Orthonormal columns for what these add to the basis, and zeros for the rest. It overwrites them."""
    for _ in range(2):
        known = np.concatenate([overlaps(part, columns, comm) for part in basis], axis=1)
        columns -= _combined(basis, known)
        gram = overlaps(columns, columns, comm).astype(float)
        lengths = np.sqrt(gram.diagonal(axis1=1, axis2=2)) + 1e-30
        # What is left of a column that was nearly in the span is mostly rounding.
        is_rounding = np.abs(known).max(axis=1) > 10 * lengths
        if not is_rounding.any():
            break
    lengths[is_rounding] = np.inf
    cosines = gram / lengths[:, None] / lengths[:, :, None]
    values, vectors = comm.on_first(lambda: tuple(np.linalg.eigh(cosines)))
    weights = np.where(values > _DEPENDENT, values, np.inf) ** -0.5
    return _combined([columns], vectors * weights[:, None] / lengths[:, :, None])
