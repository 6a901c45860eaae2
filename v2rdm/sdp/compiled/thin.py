"""Products of a few long columns.

Arrays are stacks of block × row × column, and each column is contiguous. No shape is checked.
"""

import numpy as np
from numba import boolean

from .board import piecewise
from .signatures import BOARD, REALS, given, inlined, kernel
from .tile import PANEL_BYTES, PART, add_overlaps, combine_rows

# The most pieces of one block. Their sums are added in order, so the threads' count changes no digit.
_MOST_PIECES = 32


@inlined
def _pieces(rows: int) -> int:
    """Of one block."""
    return min(rows // PART + 1, _MOST_PIECES)


@inlined
def _block_and_rows(piece: int, rows: int) -> tuple[int, slice]:
    block, index = divmod(piece, _pieces(rows))
    length = PANEL_BYTES * (rows // (PANEL_BYTES * _pieces(rows)) + 1)
    return block, slice(index * length, (index + 1) * length)


@piecewise
def _overlaps(piece: int, lefts: np.ndarray, rights: np.ndarray, sums: np.ndarray) -> None:
    block, rows = _block_and_rows(piece, lefts.shape[1])
    add_overlaps(lefts[block, rows].T, rights[block, rows].T, sums[piece])


@kernel(*[(BOARD, given(real, 3, "A"), given(real, 3, "A")) for real in REALS])
def overlaps(board: np.ndarray, lefts: np.ndarray, rights: np.ndarray) -> np.ndarray:
    blocks, rows, height = lefts.shape
    width = rights.shape[2]
    sums = np.zeros((blocks * _pieces(rows), height, width))
    _overlaps(board, len(sums), lefts, rights, sums)
    totals = np.zeros((blocks, height, width))
    for piece in range(len(sums)):
        block = piece // _pieces(rows)
        for i in range(height):
            for j in range(width):
                totals[block, i, j] += sums[piece, i, j]
    return totals


@piecewise
def _combination(piece: int, columns: np.ndarray, weights: np.ndarray, out: np.ndarray, adds: bool) -> None:
    block, rows = _block_and_rows(piece, out.shape[1])
    combine_rows(weights[block].T, columns[block, rows].T, out[block, rows].T, adds)


@kernel(*[(BOARD, given(real, 3, "A"), given(real, 3, "A"), real[:, :, :], boolean) for real in REALS])
def combine(board: np.ndarray, columns: np.ndarray, weights: np.ndarray, out: np.ndarray, adds: bool) -> None:
    """Set `out` to columns @ weights, or add that to it."""
    _combination(board, len(out) * _pieces(out.shape[1]), columns, weights, out, adds)


@piecewise
def _copy(piece: int, source: np.ndarray, weight: float, target: np.ndarray) -> None:
    """A multiple, between two layouts."""
    block, rows = _block_and_rows(piece, source.shape[1])
    old = source[block, rows]
    new = target[block, rows]
    for start in range(0, len(old), PART // 8):
        for column in range(old.shape[1]):
            for row in range(np.uintp(start), np.uintp(min(start + PART // 8, len(old)))):
                new[row, column] = weight * old[row, column]


@inlined
def copy(board: np.ndarray, source: np.ndarray, weight: float, target: np.ndarray) -> None:
    _copy(board, len(source) * _pieces(source.shape[1]), source, weight, target)
