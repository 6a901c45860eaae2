"""The sparse map from y to the entries of all cores, and its transpose. No shape is checked."""

import numpy as np
from numba import float64

from .board import piecewise
from .signatures import BOARD, REALS, Sparse, given, kernel, sparse

_ROWS_IN_A_PIECE = 20_000
# Each piece of the transpose's product has a result of its own. Their count is fixed, so that sums repeat.
_TRANSPOSED_PIECES = 4


@piecewise
def _rows(piece: int, matrix: Sparse, y: np.ndarray, out: np.ndarray) -> None:
    pointers, indices, values = matrix
    first = piece * _ROWS_IN_A_PIECE
    for row in range(np.uint32(first), np.uint32(min(first + _ROWS_IN_A_PIECE, len(out)))):
        total = 0.0
        for place in range(np.uint32(pointers[row]), np.uint32(pointers[row + np.uint32(1)])):
            total += values[place] * y[np.uint32(indices[place])]
        out[row] = total


@kernel(*[(BOARD, sparse(float64), given(float64), real[::1]) for real in REALS])
def product(board: np.ndarray, matrix: Sparse, y: np.ndarray, out: np.ndarray) -> None:
    """The sums are in double precision, whatever that of `out`."""
    _rows(board, len(out) // _ROWS_IN_A_PIECE + 1, matrix, y, out)


@piecewise
def _transposed_rows(piece: int, matrix: Sparse, vector: np.ndarray, parts: np.ndarray) -> None:
    pointers, indices, values = matrix
    part = parts[piece]
    first = len(vector) * piece // len(parts)
    stop = len(vector) * (piece + 1) // len(parts)
    for row in range(np.uint32(first), np.uint32(stop)):
        if vector[row]:
            for place in range(np.uint32(pointers[row]), np.uint32(pointers[row + np.uint32(1)])):
                part[np.uint32(indices[place])] += values[place] * vector[row]


@kernel(*[(BOARD, sparse(float64), given(real), float64[::1]) for real in REALS])
def add_transposed_product(board: np.ndarray, matrix: Sparse, vector: np.ndarray, out: np.ndarray) -> None:
    parts = np.zeros((_TRANSPOSED_PIECES, len(out)))
    _transposed_rows(board, len(parts), matrix, vector, parts)
    for part in parts:
        for column in range(len(out)):
            out[column] += part[column]
