"""Sparse matrices on the GPU."""

from collections.abc import Iterable
from dataclasses import dataclass

import cupy
import numpy as np
from scipy import sparse

from ..backend.components import compact_arrays
from ..backend.tiles import ABSENT, SharedProducts, Tile, TiledMatrix
from .launch import contiguous, launch


def _check_height(columns: np.ndarray, height: int) -> None:
    if len(columns) != height:
        raise ValueError(f"expected {height} rows, not the shape {columns.shape}")


class SparseRows:
    """It multiplies a vector or a few columns, in their precision."""

    def __init__(self, matrix: sparse.sparray) -> None:
        self.shape = matrix.shape
        self.arrays = tuple(map(contiguous, compact_arrays(sparse.csr_array(matrix, dtype=float))))

    @property
    def T(self) -> "_Transpose":
        return _Transpose(self)

    def __matmul__(self, columns: np.ndarray) -> np.ndarray:
        height, width = self.shape
        _check_height(columns, width)
        out = cupy.empty((height, *columns.shape[1:]), columns.dtype)
        sizes = (height, _count(columns))
        launch("sparse_product", out.dtype, out.size, *self.arrays, contiguous(columns), *sizes, out)
        return out

    def transposed_times(self, columns: np.ndarray, weight: float = 1.0) -> np.ndarray:
        height, width = self.shape
        _check_height(columns, height)
        out = cupy.zeros((width, *columns.shape[1:]), columns.dtype)
        given = (contiguous(columns), height, _count(columns), float(weight))
        launch("add_transposed_product", out.dtype, columns.size, *self.arrays, *given, out)
        return out


def _count(columns: np.ndarray) -> int:
    return columns.shape[1] if columns.ndim == 2 else 1


@dataclass(frozen=True)
class _Transpose:
    matrix: SparseRows

    def __matmul__(self, columns: np.ndarray) -> np.ndarray:
        return self.matrix.transposed_times(columns)


@dataclass(frozen=True)
class Entries:
    """A matrix given entry by entry. One call multiplies it, however many dense parts it came from."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    shape: tuple[int, int]

    @classmethod
    def of(cls, parts: Iterable[tuple[np.ndarray, ...]], shape: tuple[int, int]) -> "Entries":
        """Each part has rows, columns and values on the GPU, which are broadcast against each other."""
        spread = [np.broadcast_arrays(*part) for part in parts]
        rows, columns, values = (
            np.concatenate([cupy.zeros(0, dtype), *(part[side].ravel() for part in spread)], dtype=dtype)
            for side, dtype in enumerate((np.int32, np.int32, np.float64))
        )
        return cls(rows, columns, values, shape)

    @property
    def T(self) -> "Entries":
        return Entries(self.columns, self.rows, self.values, self.shape[::-1])

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        _check_height(vector, self.shape[1])
        out = cupy.zeros(self.shape[0])
        count = len(self.values)
        launch(
            "add_entries",
            float,
            count,
            self.rows,
            self.columns,
            self.values,
            count,
            contiguous(vector, float),
            out,
        )
        return out


class GpuProducts(SharedProducts):
    def __init__(self, matrix: TiledMatrix) -> None:
        self.matrix = matrix
        self.upper = SparseRows(matrix.upper)
        self.upper_rows = slice(matrix.upper.shape[0])
        self.lower_rows = [slice(matrix.upper.shape[0], None)] if matrix.tiles else []
        self.rows = [slice(None)]
        self._tiles = Entries.of(map(_entries_of, matrix.tiles), matrix.shape)

    def times(self, vector: np.ndarray, factors: np.ndarray, image: np.ndarray) -> None:
        np.multiply(self.upper @ vector, factors[self.upper_rows], out=image[self.upper_rows])
        for rows in self.lower_rows:
            np.multiply((self._tiles @ vector)[rows], factors[rows], out=image[rows])

    def transposed_times(self, upper: np.ndarray, whole: np.ndarray, factors: np.ndarray) -> np.ndarray:
        upper *= factors[self.upper_rows]
        image = self.upper.T @ upper
        if self.lower_rows:
            image += self._tiles.T @ (whole * factors)
        return image


def _entries_of(tile: Tile) -> tuple[np.ndarray, ...]:
    """An entry of an absent row is zero, and so is never used."""
    i, j = np.nonzero(tile.matrix)
    rows = contiguous(tile.rows).take(contiguous(i), axis=1)
    columns = contiguous(tile.columns).take(contiguous(j), axis=1)
    return rows, columns, contiguous(tile.matrix[i, j]) * (rows != ABSENT)
