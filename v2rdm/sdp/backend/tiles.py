"""A matrix whose lower rows repeat a few small dense matrices, so that only their places are stored.

Each of these rows lies in one copy of one tile. The last columns are *private*: each lies in one copy, and
nowhere else. The first columns are *shared* among the copies and the sparse upper rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ..parallel.workers import CACHED_ENTRIES, PASS_COST, SharedMatrix, Workers

# The place of a row that has been left out.
ABSENT = -1


@dataclass(frozen=True)
class Tile:
    """A small dense matrix, and the places of its copies.

    Attributes:
        matrix: The entries that all copies have.
        private: How many of its columns are private. They come first.
        rows: For each copy, the row of the whole matrix that each of the tile's rows is.
        columns: The same for the columns.
    """

    matrix: np.ndarray
    private: int
    rows: np.ndarray
    columns: np.ndarray

    @cached_property
    def is_whole(self) -> bool:
        return not (self.rows == ABSENT).any()

    @property
    def cost(self) -> float:
        """The operations that take as long as a product with all copies."""
        return 10.0 * PASS_COST * self.rows.size

    def at(self, rows: np.ndarray) -> "Tile":
        """The tile with its rows in these places, and without those that all copies lack."""
        kept = (rows != ABSENT).any(axis=0)
        return replace(self, matrix=self.matrix[kept], rows=rows.compress(kept, axis=1))

    def read(self, vector: np.ndarray) -> np.ndarray:
        values = vector.take(self.rows, mode="clip")
        return values if self.is_whole else np.where(self.rows == ABSENT, 0.0, values)

    def write(self, vector: np.ndarray, values: np.ndarray) -> None:
        rows = self.rows
        if not self.is_whole:
            values = values[rows != ABSENT]
            rows = rows[rows != ABSENT]
        vector[rows.ravel().astype(np.intp)] = values.ravel()

    def grams(self, factors: np.ndarray | None) -> np.ndarray:
        """Each copy's Gram matrix, with these factors on the rows."""
        weights = np.where(self.rows == ABSENT, 0.0, 1.0) if factors is None else self.read(factors) ** 2
        height, width = self.matrix.shape
        products = (self.matrix[:, :, None] * self.matrix[:, None]).reshape(height, width**2)
        return (weights @ products).reshape(len(weights), width, width)


@dataclass(frozen=True)
class TiledMatrix:
    """Sparse `upper` rows, and below them the rows of the tiles, `height` in all."""

    upper: sparse.csr_array
    tiles: Sequence[Tile]
    height: int

    @classmethod
    def of(cls, matrix: "Matrix") -> "TiledMatrix":
        return matrix if isinstance(matrix, TiledMatrix) else cls(matrix, (), matrix.shape[0])

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.upper.shape[1]

    @property
    def shared(self) -> int:
        """The count of shared columns."""
        return self.shape[1] - sum(tile.private * len(tile.columns) for tile in self.tiles)

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        image = np.empty(self.height)
        image[: self.upper.shape[0]] = self.upper @ vector
        self.write_tiles(vector, image, Workers())
        return image

    def write_tiles(self, vector: np.ndarray, image: np.ndarray, workers: Workers) -> None:
        """Set the tiles' rows of the product."""

        def write(index: int) -> None:
            tile = self.tiles[index]
            tile.write(image, vector.take(tile.columns) @ tile.matrix.T)

        workers.map(write, [tile.cost for tile in self.tiles])

    def add_transposed_tiles(self, vector: np.ndarray, image: np.ndarray, workers: Workers) -> np.ndarray:
        """Add the tiles' share of the product with the transpose."""

        def shared_part(index: int) -> np.ndarray:
            tile = self.tiles[index]
            sums = tile.read(vector) @ tile.matrix
            image[tile.columns[:, : tile.private]] = sums[:, : tile.private]
            return sums[:, tile.private :].ravel()

        if self.tiles:
            sums = np.concatenate(workers.map(shared_part, [tile.cost for tile in self.tiles]))
            image += np.bincount(self._shared_columns, sums, len(image))
        return image

    @cached_property
    def _shared_columns(self) -> np.ndarray:
        return np.concatenate([tile.columns[:, tile.private :].ravel() for tile in self.tiles], dtype=np.intp)

    def __getitem__(self, rows: np.ndarray | slice) -> "TiledMatrix":
        """Some of the rows, the upper ones first."""
        rows = np.arange(*rows.indices(self.height)) if isinstance(rows, slice) else rows
        places: np.ndarray = np.full(self.height + 1, ABSENT, index_type(self.height))
        places[rows] = np.arange(len(rows))
        tiles = [tile.at(places.take(tile.rows)) for tile in self.tiles]
        return TiledMatrix(self.upper[rows[rows < self.upper.shape[0]]], tiles, len(rows))

    def tocsr(self) -> sparse.csr_array:
        upper = self.upper.tocoo()
        parts = [(upper.data, upper.row, upper.col)]
        for tile in self.tiles:
            i, j = np.nonzero(tile.matrix)
            values, rows, columns = np.broadcast_arrays(
                tile.matrix[i, j], tile.rows[:, i], tile.columns[:, j]
            )
            present = rows != ABSENT
            parts.append((values[present], rows[present], columns[present]))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((values, (rows, columns)), self.shape)


Matrix: TypeAlias = sparse.csr_array | TiledMatrix


def index_type(length: int) -> type:
    return np.int32 if length < 2**31 else np.int64


def transposed_product(matrix: Matrix, vector: np.ndarray) -> np.ndarray:
    tiled = TiledMatrix.of(matrix)
    return tiled.add_transposed_tiles(vector, tiled.upper.T @ vector[: tiled.upper.shape[0]], Workers())


def _cached_ranges(rows: slice) -> list[slice]:
    starts = range(rows.start, rows.stop, CACHED_ENTRIES)
    return [slice(start, min(start + CACHED_ENTRIES, rows.stop)) for start in starts]


class SharedProducts:
    """Products that the workers share, with a factor on each row. `rows` are ranges that cover them all."""

    def __init__(self, matrix: TiledMatrix, workers: Workers) -> None:
        self.matrix = matrix
        self._upper = SharedMatrix(matrix.upper, workers)
        self._workers = workers
        self.upper_rows = slice(matrix.upper.shape[0])
        self.lower_rows = _cached_ranges(slice(matrix.upper.shape[0], matrix.height))
        self.rows = [rows for share in self._upper.rows for rows in _cached_ranges(share)] + self.lower_rows

    def times(self, vector: np.ndarray, factors: np.ndarray, image: np.ndarray) -> None:
        """Set `image` to the product."""
        self._upper.times(vector, lambda rows, part: np.multiply(part, factors[rows], out=image[rows]))
        self.matrix.write_tiles(vector, image, self._workers)
        self._workers.each(
            lambda rows: np.multiply(image[rows], factors[rows], out=image[rows]), self.lower_rows
        )

    def transposed_times(self, upper: np.ndarray, whole: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """The vector's upper rows are read from `upper`, which is overwritten, and the rest from `whole`."""
        image = self._upper.transposed_times(
            lambda rows: np.multiply(upper[rows], factors[rows], out=upper[rows])
        )
        scaled = np.empty_like(whole if self.lower_rows else whole[:0])  # Single precision is read faster.
        self._workers.each(
            lambda rows: np.multiply(whole[rows], factors[rows], out=scaled[rows]), self.lower_rows
        )
        return self.matrix.add_transposed_tiles(scaled, image, self._workers)
