"""The parts of a product with an operator block. Each makes some rows of its result. No shape is checked."""

import numpy as np
from numba import int32, int64, intp

from .lanes import BYTES, load, multiply_add, store, zeros_for
from .signatures import REALS, given, kernel
from .thin import combine

# Up to this many columns, it does not pay BLAS to copy a core.
_NARROW = 128


@kernel(*[(given(int32), given(int32), given(real), given(real, 2), real[:, ::1]) for real in REALS])
def sparse_rows(
    pointers: np.ndarray, indices: np.ndarray, values: np.ndarray, columns: np.ndarray, out: np.ndarray
) -> None:
    """Set `out` to the rows of a CSR matrix that have these pointers, times the columns."""
    for row in range(len(out)):
        for column in range(0, out.shape[1], BYTES // out.itemsize):
            total = zeros_for(out)
            for place in range(np.uint32(pointers[row]), np.uint32(pointers[row + 1])):
                total = multiply_add(values[place], load(columns, indices[place], column), total)
            store(out, row, column, total)


@kernel(*[(given(int64, 2), given(real), given(real), real[::1], intp, intp, intp) for real in REALS])
def core_products(
    layout: np.ndarray,
    cores: np.ndarray,
    gathered: np.ndarray,
    images: np.ndarray,
    count: int,
    piece: int,
    pieces: int,
) -> None:
    """Each term's core times its gathered rows, of `count` columns. This piece makes its share of the rows.

    A row of `layout` holds a core's start and shape, its copies, and the first gathered row of each side.
    """
    for term in range(len(layout)):
        start, height, width, copies, left, right = layout[term]
        length = copies * count
        core = cores[start : start + height * width].reshape(height, width)
        lefts = slice(left * count, left * count + height * length)
        rights = slice(right * count, right * count + width * length)
        rows = slice(height * piece // pieces, height * (piece + 1) // pieces)
        out = images[lefts].reshape(height, length)[rows]
        if length <= _NARROW:
            combine(core[rows], gathered[rights].reshape(width, length), out, False)
        else:
            np.dot(core[rows], gathered[rights].reshape(width, length), out)
        if left != right and term % pieces == piece:
            np.dot(core.T, gathered[lefts].reshape(height, length), images[rights].reshape(width, length))
