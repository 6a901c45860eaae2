"""The layout of a block-diagonal symmetric matrix in one flat vector.

Each block stores its lower triangle row by row, off-diagonal entries times √2, so the dot product of
two vectors is the trace inner product of their matrices. Scalars that must be non-negative come last.
"""

import operator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

SQRT2 = 2.0**0.5


def packed_index(row: np.ndarray, column: np.ndarray) -> np.ndarray:
    """Position of the entry (row, column) in its block, for row ≥ column."""
    return row * (row + 1) // 2 + column


@lru_cache(maxsize=256)
def _lower_mask(size: int) -> np.ndarray:
    return np.tri(size, dtype=bool)


def pack(matrix: np.ndarray) -> np.ndarray:
    """The packed form of a symmetric matrix, read from its lower triangle."""
    size = len(matrix)
    weighted = matrix * SQRT2
    weighted.flat[:: size + 1] = matrix.diagonal()
    return weighted[_lower_mask(size)]


def unpack(packed: np.ndarray, size: int) -> np.ndarray:
    matrix = np.empty((size, size))
    values = packed / SQRT2
    mask = _lower_mask(size)
    matrix[mask] = values
    matrix.T[mask] = values
    matrix.flat[:: size + 1] *= SQRT2
    return matrix


@dataclass(frozen=True)
class Cone:
    sizes: tuple[int, ...]
    scalars: int = 0

    def __post_init__(self) -> None:
        try:
            sizes, scalars = tuple(map(operator.index, self.sizes)), operator.index(self.scalars)
        except TypeError:
            raise ValueError(f"a cone's sizes and its count of scalars must be integers: {self}") from None
        if min(sizes, default=1) < 1 or scalars < 0:
            raise ValueError(
                f"a cone's sizes must be positive, and its count of scalars not negative: {self}"
            )
        object.__setattr__(self, "sizes", sizes)
        object.__setattr__(self, "scalars", scalars)

    @cached_property
    def offsets(self) -> list[int]:
        """Where each block starts, then where the scalars start."""
        return [0, *np.cumsum([n * (n + 1) // 2 for n in self.sizes], dtype=np.int64).tolist()]

    @property
    def length(self) -> int:
        return self.offsets[-1] + self.scalars

    @property
    def order(self) -> int:
        """Rows of the whole matrix."""
        return sum(self.sizes) + self.scalars

    @property
    def scalar_span(self) -> slice:
        return slice(self.offsets[-1], self.length)

    def span(self, block: int) -> slice:
        return slice(self.offsets[block], self.offsets[block + 1])

    @cached_property
    def _first_rows(self) -> np.ndarray:
        return np.cumsum([0, *self.sizes])

    def rows(self, block: int) -> slice:
        """The block's rows in the whole matrix."""
        return slice(int(self._first_rows[block]), int(self._first_rows[block + 1]))

    def coordinates(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Row and column, in the whole matrix, of packed entries."""
        row = np.searchsorted(self.diagonal, positions)
        return row, row - (self.diagonal[row] - positions)

    def positions(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """The inverse of `coordinates`."""
        return self.diagonal[row] - (row - column)

    def matrix(self, vector: np.ndarray, block: int) -> np.ndarray:
        return unpack(vector[self.span(block)], self.sizes[block])

    @cached_property
    def diagonal(self) -> np.ndarray:
        """Positions of the whole matrix's diagonal."""
        starts = zip(self.offsets, self.sizes, strict=False)
        parts = [start + packed_index(np.arange(n), np.arange(n)) for start, n in starts]
        return np.concatenate([*parts, np.arange(self.offsets[-1], self.length)])

    def identity(self) -> np.ndarray:
        vector = np.zeros(self.length)
        vector[self.diagonal] = 1.0
        return vector

    def congruence(self, row_factors: np.ndarray) -> np.ndarray:
        """The factor on each packed entry that turns M into D M D, with D = diag(row_factors)."""
        *blocks, scalars = np.split(row_factors, np.cumsum(self.sizes, dtype=int))
        return np.concatenate([*(np.outer(d, d)[_lower_mask(len(d))] for d in blocks), scalars**2])
