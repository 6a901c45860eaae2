"""Stacks of a few long columns, as arrays of block × row × column.

The products need each column to be contiguous, and so they make their results that way.
"""

from collections.abc import Sequence

import numpy as np

from ..parallel.communicator import Communicator
from ..parallel.workers import Workers
from .projection import eigen_cost

# A load that crosses a line of the cache takes twice as long, so each column begins on one.
_LINE_BYTES = 64


def empty(shape: tuple[int, ...], dtype: np.dtype | type) -> np.ndarray:
    blocks, rows, count = shape
    size = np.dtype(dtype).itemsize
    stride = -(-rows * size // _LINE_BYTES) * _LINE_BYTES
    room = np.empty(blocks * count * stride + _LINE_BYTES, np.uint8)
    return np.ndarray(shape, dtype, room, -room.ctypes.data % _LINE_BYTES, (count * stride, size, stride))


def by_column(columns: np.ndarray, dtype: np.dtype | type | None = None) -> np.ndarray:
    """The same stack with contiguous columns. It is a copy only if it must be."""
    dtype = dtype or columns.dtype
    if columns.dtype == dtype and _is_by_column(columns):
        return columns
    copy = empty(columns.shape, dtype)
    copy[:] = columns
    return copy


def _is_by_column(columns: np.ndarray) -> bool:
    return columns.strides[1] == columns.itemsize or columns.shape[1] == 1 or not columns.size


class ColumnProducts:
    """Each process of `comm` holds some of the rows, and its workers share those.

    Overlaps and coefficients are small, and are on the host wherever the columns are.
    """

    empty = staticmethod(empty)
    laid_out = staticmethod(by_column)

    def __init__(self, comm: Communicator, workers: Workers) -> None:
        self.comm = comm
        self._workers = workers

    def overlaps(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """leftᵀ right, in double precision from its first partial sums on."""
        from ..compiled.thin import overlaps

        if left.shape[:2] != right.shape[:2]:
            raise ValueError(f"columns of the shapes {left.shape} and {right.shape} have no overlaps")
        dtype = np.promote_types(left.dtype, right.dtype)
        return self.comm.sum(overlaps(self._workers.board(), by_column(left, dtype), by_column(right, dtype)))

    def dots(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Of each column with its like, as a row for each block. They stay where the columns are."""
        return self.comm.sum(np.einsum("bij,bij->bj", left, right))[:, None]

    def eigensystems(self, matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of a small symmetric matrix for each block. The workers share the blocks."""
        count, size, _ = matrices.shape
        pieces = self._workers.pieces(count, count * eigen_cost(size))
        if len(pieces) == 1:
            return np.linalg.eigh(matrices)
        parts = self._workers.each(lambda piece: np.linalg.eigh(matrices[piece]), pieces)
        values, vectors = map(np.concatenate, zip(*parts, strict=True))
        return values, vectors

    def beside(self, columns: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Numbers of the host, in the place and the precision of the columns."""
        return numbers.astype(columns.dtype)

    def side_by_side(self, stacks: Sequence[np.ndarray], dtype: np.dtype) -> np.ndarray:
        rows = np.concatenate([columns.swapaxes(1, 2) for columns in stacks], axis=1, dtype=dtype)
        return by_column(rows.swapaxes(1, 2))

    def combined(self, columns: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """columns @ coefficients, in the precision of the columns."""
        total = self.empty((*columns.shape[:2], coefficients.shape[2]), columns.dtype)
        self._combine(columns, coefficients, total, adds=False)
        return total

    def add_combined(self, total: np.ndarray, columns: np.ndarray, coefficients: np.ndarray) -> None:
        """To a total with contiguous columns."""
        self._combine(columns, coefficients, total, adds=True)

    def _combine(self, columns: np.ndarray, coefficients: np.ndarray, total: np.ndarray, adds: bool) -> None:
        from ..compiled.thin import combine

        blocks, height, count = total.shape
        terms = columns.shape[2]
        fits = columns.shape == (blocks, height, terms) and coefficients.shape == (blocks, terms, count)
        if not (fits and _is_by_column(total)):
            raise ValueError(f"{columns.shape} times {coefficients.shape} is not {total.shape}, by column")
        weights = coefficients.astype(total.dtype, copy=False)
        combine(self._workers.board(), by_column(columns, total.dtype), weights, total, adds)


def orthonormal(columns: np.ndarray) -> np.ndarray:
    return np.linalg.qr(columns)[0]
