"""The layout of a block-diagonal symmetric matrix in one flat vector.

Each block stores its lower triangle row by row, off-diagonal entries times √2, so the dot product of
two vectors is the trace inner product of their matrices. Scalars that must be non-negative come last.
"""

import operator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from weakref import WeakValueDictionary

import numpy as np

SQRT2 = 2.0**0.5
# Up to this many rows, a `Packing` is kept for later use.
_KEPT_UP_TO = 128
# From this many rows on, a `Packing` is not worth its memory.
LARGE_BLOCK = 1500


def packed_index(row: np.ndarray, column: np.ndarray) -> np.ndarray:
    """Position of the entry (row, column) in its block, for row ≥ column."""
    return row * (row + 1) // 2 + column


class Packing:
    """Between packed blocks of these sizes and the matrix with them on its diagonal, or stacks of both."""

    def __init__(self, *sizes: int) -> None:
        size = sum(sizes)
        self.size = size
        owner = np.repeat(np.arange(len(sizes)), sizes)
        stored = np.tri(size, dtype=bool) & (owner[:, None] == owner)
        self._stored = np.flatnonzero(stored)
        # Entries between the blocks read a zero that is appended to the packed ones.
        self._source = np.full((size, size), len(self._stored))
        self._source[stored] = np.arange(len(self._stored))
        self._source.T[stored] = self._source[stored]
        self._diagonal = self._source.diagonal().copy()

    def pack(self, matrix: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        """Reads the lower triangle."""
        flat = matrix.reshape(*matrix.shape[:-2], self.size**2)
        packed: np.ndarray = flat.take(self._stored, axis=-1, mode="clip").astype(dtype, copy=False)
        packed *= SQRT2
        packed.T[self._diagonal] = flat.T[:: self.size + 1]
        return packed

    def unpack(self, packed: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        values: np.ndarray = np.zeros((*packed.shape[:-1], len(self._stored) + 1), dtype)
        np.multiply(packed, 1 / SQRT2, out=values[..., :-1], casting="same_kind")
        values.T[self._diagonal] = packed.T[self._diagonal]
        return values.take(self._source, axis=-1, mode="clip")


_kept = lru_cache(Packing)
_in_use = WeakValueDictionary[tuple[int, ...], Packing]()


def shared_packing(*sizes: int) -> Packing:
    """Its tables are larger than the matrix, so large ones last only while someone holds them."""
    if sum(sizes) <= _KEPT_UP_TO:
        return _kept(*sizes)
    return _in_use.get(sizes) or _in_use.setdefault(sizes, Packing(*sizes))


def pack(matrix: np.ndarray) -> np.ndarray:
    """The packed form of a symmetric matrix, read from its lower triangle."""
    if len(matrix) < LARGE_BLOCK:
        return shared_packing(len(matrix)).pack(matrix)
    packed = SQRT2 * matrix[np.tri(len(matrix), dtype=bool)].astype(float)
    rows = np.arange(len(matrix))
    packed[packed_index(rows, rows)] = matrix.diagonal()
    return packed


def unpack(packed: np.ndarray, size: int) -> np.ndarray:
    if size < LARGE_BLOCK:
        return shared_packing(size).unpack(packed)
    matrix = np.empty((size, size))
    lower = np.tri(size, dtype=bool)
    values = packed * (1 / SQRT2)
    matrix[lower] = values
    matrix.T[lower] = values
    rows = np.arange(size)
    matrix[rows, rows] = packed[packed_index(rows, rows)]
    return matrix


@dataclass(frozen=True)
class Cone:
    """The blocks of a symmetric matrix, each packed as its lower triangle with off-diagonal entries times √2.

    Attributes:
        sizes: The rows of each semidefinite block.
        scalars: How many non-negative numbers follow them.
    """

    sizes: tuple[int, ...]
    scalars: int = 0

    def __post_init__(self) -> None:
        try:
            sizes = tuple(map(operator.index, self.sizes))
            scalars = operator.index(self.scalars)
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

    def halves(self, positions: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Row, column and value in the lower triangle L for which L + Lᵀ has these packed entries."""
        row, column = self.coordinates(positions)
        return row, column, values / np.where(row == column, 2.0, SQRT2)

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
        return np.concatenate([*(np.outer(d, d)[np.tri(len(d), dtype=bool)] for d in blocks), scalars**2])
