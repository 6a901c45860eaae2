"""Stacks of a few long columns, as arrays of block × row × column.

The products are fastest where each column is contiguous, and so they make their results that way.
"""

from functools import reduce

import numpy as np

from ..parallel.communicator import Communicator
from ..parallel.workers import Workers


def empty(shape: tuple[int, ...], dtype: np.dtype | type) -> np.ndarray:
    blocks, rows, count = shape
    return np.empty((blocks, count, rows), dtype).swapaxes(1, 2)


def by_column(columns: np.ndarray, dtype: np.dtype | type | None = None) -> np.ndarray:
    """The same stack with contiguous columns. It is a copy only if it must be."""
    columns = columns.astype(dtype or columns.dtype, copy=False)
    if _is_by_column(columns):
        return columns
    return _copied(columns, empty(columns.shape, columns.dtype))


def _is_by_column(columns: np.ndarray) -> bool:
    return columns.strides[1] == columns.itemsize or columns.shape[1] == 1 or not columns.size


def by_row(columns: np.ndarray, dtype: np.dtype | type) -> np.ndarray:
    """A copy in C's order."""
    return _copied(columns.astype(dtype, copy=False), np.empty(columns.shape, dtype))


def _copied(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    from .compiled.thin import copy

    copy(source.swapaxes(1, 2), target.swapaxes(1, 2))
    return target


class ColumnProducts:
    """Each process of `comm` holds some of the rows, and its workers share those."""

    def __init__(self, comm: Communicator, workers: Workers) -> None:
        self.comm = comm
        self._workers = workers

    def _row_pieces(self, columns: np.ndarray, other_count: int) -> list[slice]:
        return self._workers.pieces(columns.shape[1], 2.0 * columns.size * other_count)

    def overlaps(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """leftᵀ right, in double precision from its first partial sums on."""
        from .compiled.thin import add_overlaps

        if left.shape[:2] != right.shape[:2]:
            raise ValueError(f"columns of the shapes {left.shape} and {right.shape} have no overlaps")
        dtype = np.promote_types(left.dtype, right.dtype)
        lefts = by_column(left, dtype).swapaxes(1, 2)
        rights = by_column(right, dtype).swapaxes(1, 2)

        def over(rows: slice) -> np.ndarray:
            sums = np.zeros((len(left), left.shape[2], right.shape[2]))
            add_overlaps(lefts[:, :, rows], rights[:, :, rows], sums)
            return sums

        return self.comm.sum(reduce(np.add, self._workers.each(over, self._row_pieces(left, right.shape[2]))))

    def combined(self, columns: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """columns @ coefficients, in the precision of the columns."""
        total = empty((*columns.shape[:2], coefficients.shape[2]), columns.dtype)
        self._combine(columns, coefficients, total, adds=False)
        return total

    def add_combined(self, total: np.ndarray, columns: np.ndarray, coefficients: np.ndarray) -> None:
        """To a total with contiguous columns."""
        self._combine(columns, coefficients, total, adds=True)

    def _combine(self, columns: np.ndarray, coefficients: np.ndarray, total: np.ndarray, adds: bool) -> None:
        from .compiled.thin import combine_each

        blocks, height, count = total.shape
        terms = columns.shape[2]
        fits = columns.shape == (blocks, height, terms) and coefficients.shape == (blocks, terms, count)
        if not (fits and _is_by_column(total)):
            raise ValueError(f"{columns.shape} times {coefficients.shape} is not {total.shape}, by column")
        weights = np.ascontiguousarray(coefficients.swapaxes(1, 2), total.dtype)
        vectors = by_column(columns, total.dtype).swapaxes(1, 2)
        out = total.swapaxes(1, 2)

        def over(rows: slice) -> None:
            combine_each(weights, vectors[:, :, rows], out[:, :, rows], adds)

        self._workers.each(over, self._row_pieces(columns, count))


def orthonormal(columns: np.ndarray) -> np.ndarray:
    return np.linalg.qr(columns)[0]
