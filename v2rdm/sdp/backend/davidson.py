"""The largest eigenvalues of several operators at once, from starts that are near their eigenvectors.

Arrays are stacks: operator × row × column. Where processes share the operators, each holds some of the rows.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .columns import ColumnProducts, orthonormal

Product = Callable[[np.ndarray], np.ndarray]

# A new direction is dropped if this little of its squared length is independent of the others.
_DEPENDENT = 1e-3


class Trend(NamedTuple):
    """The directions in which the eigenvectors last moved."""

    directions: np.ndarray
    image: np.ndarray  # A rough one will do.


class Subspace:
    """Nearly orthonormal columns, with the operator's images of them. It has room for `capacity` of them."""

    def __init__(
        self, columns: np.ndarray, image: np.ndarray, capacity: int, products: ColumnProducts
    ) -> None:
        count, rows, _ = columns.shape
        self._size = 0
        self._basis = products.empty((count, rows, capacity), columns.dtype)
        self._images = products.empty((count, rows, capacity), columns.dtype)
        self._products = products
        # The operator and the overlaps, in this basis.
        self._reduced = np.zeros((count, capacity, capacity))
        self._metric = np.zeros_like(self._reduced)
        self.add(columns, image)

    @property
    def basis(self) -> np.ndarray:
        return self._basis[:, :, : self._size]

    @property
    def images(self) -> np.ndarray:
        return self._images[:, :, : self._size]

    @property
    def reduced(self) -> np.ndarray:
        return self._reduced[:, : self._size, : self._size]

    def add(self, columns: np.ndarray, image: np.ndarray) -> None:
        new = slice(self._size, self._size + columns.shape[2])
        self._size = new.stop
        self._basis[:, :, new] = columns
        self._images[:, :, new] = image
        _set_border(self._reduced, new, self._products.overlaps(columns, self.images))
        _set_border(self._metric, new, self._products.overlaps(columns, self.basis))

    def add_outside_part(self, columns: np.ndarray, image: np.ndarray) -> None:
        """It overwrites both."""
        known = self._products.overlaps(self.basis, columns)
        self._products.add_combined(columns, self.basis, -known)
        self._products.add_combined(image, self.images, -known)
        self.add(columns, image)

    def eigensystem(self) -> tuple[np.ndarray, np.ndarray]:
        """Descending Ritz values, and the coefficients of their vectors."""
        metric = self._metric[:, : self._size, : self._size]
        return self._products.comm.on_first(lambda: _eigensystem(self.reduced, metric, self._products))


class RitzPairs:
    """Davidson's steps from a `start` with orthonormal columns, whose `image` is the operator times them.

    `times` need be right only between vectors that are orthogonal to the start. `gaps` is a positive column
    near minus the diagonal. With the `trend` of an earlier call, which they overwrite, the steps go on like
    conjugate gradients. Without it, each call begins with steepest ascent.
    """

    def __init__(
        self,
        start: np.ndarray,
        image: np.ndarray,
        times: Product,
        gaps: np.ndarray,
        steps: int,
        products: ColumnProducts,
        trend: Trend | None = None,
    ) -> None:
        width = start.shape[2]
        start = products.laid_out(start)
        capacity = (steps + 1) * width + (trend.directions.shape[2] if trend else 0)
        space = Subspace(start, image, capacity, products)
        if trend is not None:
            space.add_outside_part(*map(products.laid_out, trend))
        for step in range(steps):
            if step == 0:  # The start is nearly made of eigenvectors already.
                inside = space.reduced[:, :width, :width]
                coefficients = np.broadcast_to(np.eye(width), inside.shape)
                values = inside.diagonal(axis1=1, axis2=2)[:, None]
                residuals = products.combined(start, -inside)
                residuals += image
            else:
                all_values, all_coefficients = space.eigensystem()
                coefficients = all_coefficients[:, :, :width]
                values = all_values[:, None, :width]
                residuals = products.combined(space.images, coefficients)
                products.add_combined(residuals, space.basis, -values * coefficients)
            self._before_last_step = coefficients
            levels = products.beside(gaps, np.maximum(values, 0))
            residuals /= np.add(gaps, levels, out=np.empty_like(residuals))
            directions = _new_directions(residuals, space.basis, products)
            space.add(directions, times(directions))
        self._space = space
        self._products = products
        self.values, self._coefficients = space.eigensystem()

    def vectors(self, count: int) -> np.ndarray:
        return self._products.combined(self._space.basis, self._coefficients[:, :, :count])

    def trend(self, count: int) -> Trend:
        """What the last step has changed in the first `count` vectors."""
        others = self._coefficients[:, :, count:]
        before = self._before_last_step
        change = others[:, : before.shape[1]].swapaxes(1, 2) @ before
        coefficients = others @ self._products.comm.on_first(lambda: orthonormal(change))
        directions = self._products.combined(self._space.basis, coefficients)
        return Trend(directions, self._products.combined(self._space.images, coefficients))


def lowest_eigenvectors(
    times: Product, start: np.ndarray, products: ColumnProducts, steps: int
) -> Iterator[np.ndarray]:
    """Ever better ones, each after so many steps. For an orthonormal start, and a diagonal of about one."""
    width = start.shape[2]
    gaps = products.beside(start, np.ones((*start.shape[:2], 1)))

    def negative(columns: np.ndarray) -> np.ndarray:
        return -times(columns)

    vectors = start
    trend = None
    while True:
        ritz = RitzPairs(vectors, negative(vectors), negative, gaps, steps, products, trend)
        vectors = ritz.vectors(width)
        trend = ritz.trend(width)
        yield vectors


def _set_border(matrix: np.ndarray, new: slice, rows: np.ndarray) -> None:
    """The last rows and columns of a symmetric matrix."""
    matrix[:, new, : new.stop] = rows
    matrix[:, : new.stop, new] = rows.swapaxes(1, 2)
    matrix[:, new, new] += rows[:, :, new]
    matrix[:, new, new] /= 2


def _eigensystem(
    reduced: np.ndarray, metric: np.ndarray, products: ColumnProducts
) -> tuple[np.ndarray, np.ndarray]:
    """Descending. Rounding leaves the basis a little oblique, and dropped directions are zero."""
    identity = np.eye(metric.shape[1])
    is_dropped = metric.diagonal(axis1=1, axis2=2)[:, None] < 0.5
    if np.abs(metric - np.where(is_dropped, 0.0, identity)).max() <= _DEPENDENT:
        inverse_root = (3 * identity - metric) / 2  # To first order.
    else:  # The space has run out, and directions repeat.
        weights, axes = products.eigensystems(metric)
        is_dropped = weights[:, None] < 0.5
        inverse_root = np.where(is_dropped, 0.0, axes / np.sqrt(np.maximum(weights[:, None], 0.5)))
    reduced = inverse_root.swapaxes(1, 2) @ reduced @ inverse_root
    # Dropped directions go below all others.
    shift = np.where(is_dropped, 2 * np.linalg.norm(reduced) * identity, 0.0)
    values, vectors = products.eigensystems(reduced - shift)
    return values[:, ::-1], inverse_root @ vectors[:, :, ::-1]


def _new_directions(columns: np.ndarray, basis: np.ndarray, products: ColumnProducts) -> np.ndarray:
    """Orthonormal columns for what these add to the basis, and zeros for the rest. It overwrites them."""
    for _ in range(2):
        known = products.overlaps(basis, columns)
        products.add_combined(columns, basis, -known)
        gram = products.overlaps(columns, columns)
        lengths = np.sqrt(gram.diagonal(axis1=1, axis2=2)) + 1e-30
        # What is left of a column that was nearly in the span is mostly rounding.
        is_rounding = np.abs(known).max(axis=1) > 10 * lengths
        if not is_rounding.any():
            break
    lengths[is_rounding] = np.inf
    cosines = gram / lengths[:, None] / lengths[:, :, None]
    values, vectors = products.comm.on_first(lambda: tuple(np.linalg.eigh(cosines)))
    weights = np.where(values > _DEPENDENT, values, np.inf) ** -0.5
    return products.combined(columns, vectors * weights[:, None] / lengths[:, :, None])
