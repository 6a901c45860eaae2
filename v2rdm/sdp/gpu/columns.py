"""Stacks of a few long columns on the GPU. There the entries of a row lie side by side."""

from collections.abc import Sequence
from typing import Any

import cupy
import numpy as np

from ..backend.columns import ColumnProducts
from .launch import contiguous, launch


def _is_by_row(columns: np.ndarray) -> bool:
    return columns.strides[2] == columns.itemsize or columns.shape[2] == 1 or not columns.size


def _by_row(columns: np.ndarray, dtype: np.dtype | type | None = None) -> np.ndarray:
    dtype = dtype or columns.dtype
    return columns if columns.dtype == dtype and _is_by_row(columns) else contiguous(columns, dtype)


def _described(columns: np.ndarray) -> tuple[Any, ...]:
    """As the kernels take a stack."""
    block_step, row_step, _ = columns.strides
    return columns, columns.shape[2], block_step // columns.itemsize, row_step // columns.itemsize


class GpuColumns(ColumnProducts):
    empty = staticmethod(cupy.empty)
    laid_out = staticmethod(_by_row)

    def overlaps(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        if not (left.size and right.size):
            return np.zeros((len(left), left.shape[2], right.shape[2]))
        return cupy.asnumpy(self._overlaps(left, right))

    def _overlaps(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        if left.shape[:2] != right.shape[:2]:
            raise ValueError(f"columns of the shapes {left.shape} and {right.shape} have no overlaps")
        if left.shape[2] < right.shape[2]:  # The kernel's tiles are taller than wide.
            return self._overlaps(right, left).swapaxes(1, 2)
        blocks, height, width = left.shape
        dtype = np.promote_types(left.dtype, right.dtype)
        out = cupy.zeros((blocks, width, right.shape[2]))
        stacks = (*_described(_by_row(left, dtype)), *_described(_by_row(right, dtype)))
        launch("add_overlaps", dtype, left.size, *stacks, height, out, parts=blocks)
        return out

    def dots(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return self._overlaps(left, right).diagonal(0, 1, 2)[:, None]

    def beside(self, columns: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        return contiguous(numbers, columns.dtype)

    def side_by_side(self, stacks: Sequence[np.ndarray], dtype: np.dtype) -> np.ndarray:
        return np.concatenate(stacks, axis=2, dtype=dtype)

    def _combine(self, columns: np.ndarray, coefficients: np.ndarray, total: np.ndarray, adds: bool) -> None:
        blocks, height, count = total.shape
        terms = columns.shape[2]
        fits = columns.shape == (blocks, height, terms) and coefficients.shape == (blocks, terms, count)
        if not (fits and _is_by_row(total)):
            raise ValueError(f"{columns.shape} times {coefficients.shape} is not {total.shape}, by row")
        if not adds:
            total.fill(0)
        if terms and count:
            stacks = (*_described(_by_row(columns, total.dtype)), *_described(total))
            weights = self.beside(total, coefficients)
            launch("add_combination", total.dtype, 4 * total.size, *stacks, height, weights, parts=blocks)
