"""The last factor C of a stack's scale, which differs from the identity in a few directions.

X grows along a direction v by the amount that vᵀ M v lies below zero, and pushes y in return. Under a scale
that is nearly diagonal, that push is a hundred times weaker for some v than for others, and they stay
violated for hundreds of steps. Cᵀ M C makes them as strong as the rest. The Gram matrix need not know.
"""

import numpy as np

from ..columns import ColumnProducts


class Magnifier:
    """C = 1 + U Vᵀ in each block. Like its stack's vectors, U and V hold this process's rows."""

    def __init__(self, products: ColumnProducts, sides: tuple[np.ndarray, np.ndarray] | None = None) -> None:
        self._products = products
        self._sides = sides

    def followed_by(self, directions: np.ndarray, gains: np.ndarray) -> "Magnifier":
        """C times the matrix that multiplies these orthonormal columns by the gains, a row for each block."""
        products = self._products
        left = self.times(directions) * products.beside(directions, gains[:, None] - 1)
        right = directions
        if self._sides is not None:
            left = products.side_by_side([self._sides[0], left], left.dtype)
            right = products.side_by_side([self._sides[1], right], right.dtype)
        return Magnifier(products, (products.laid_out(left), products.laid_out(right)))

    def times(self, columns: np.ndarray) -> np.ndarray:
        return columns if self._sides is None else self._with_term(columns, *self._sides)

    def transposed_times(self, columns: np.ndarray) -> np.ndarray:
        return columns if self._sides is None else self._with_term(columns, *self._sides[::-1])

    def _with_term(self, columns: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        products = self._products
        total = products.empty(columns.shape, columns.dtype)
        total[:] = columns
        if columns.shape[2]:
            products.add_combined(total, left, products.overlaps(right, columns))
        return total
