"""The product of a stack of operator blocks with a few columns. No shape is checked.

Between its first and its last part, the columns are in C's order, with the blocks one below the other.
"""

import numpy as np
from numba import float64, int64, types

from .board import piecewise
from .lanes import HAS_CHEAP_MASKS, Lanes, lane_count, load, multiply_add, scratch, store, zeros_for
from .signatures import BOARD, REALS, Sparse, allocating, given, inlined, kernel, sparse
from .thin import copy
from .tile import PANEL_BYTES, PART, combine_panel, load_pair, store_pair

# A copy of so many rows of a panel stays in the first cache.
_PANEL_ROWS = 224


@inlined
def _sparse_row(matrix: Sparse, row: int, columns: np.ndarray, column: int, count: int) -> Lanes:
    """In two sums, since each term has to wait for the one before it."""
    pointers, indices, values = matrix
    one = np.uint32(1)
    place = np.uint32(pointers[row])
    stop = np.uint32(pointers[row + one])
    even = zeros_for(columns)
    odd = zeros_for(columns)
    while place + one < stop:
        even = multiply_add(values[place], load(columns, indices[place], column, count), even)
        odd = multiply_add(values[place + one], load(columns, indices[place + one], column, count), odd)
        place += np.uint32(2)
    if place < stop:
        even = multiply_add(values[place], load(columns, indices[place], column, count), even)
    return multiply_add(1.0, even, odd)


@piecewise
def _sparse_rows(piece: int, matrix: Sparse, columns: np.ndarray, out: np.ndarray) -> None:
    """The last columns go first, so that a store without a mask spills only into entries yet to be set."""
    lanes = lane_count(out)
    stop = min((piece + 1) * PART, len(out))
    for column in range((out.shape[1] - 1) // lanes * lanes, -1, -lanes):
        count = out.shape[1] - column
        for row in range(np.uint32(piece * PART), np.uint32(stop)):
            total = _sparse_row(matrix, row, columns, column, count)
            if HAS_CHEAP_MASKS or row + lanes > stop:
                store(out, row, column, count, total)
            else:
                store(out, row, column, lanes, total)


@allocating
def _sparse_product(board: np.ndarray, matrix: Sparse, columns: np.ndarray) -> np.ndarray:
    out = np.empty((len(matrix[0]) - 1, columns.shape[1]), columns.dtype)
    _sparse_rows(board, len(out) // PART + 1, matrix, columns, out)
    return out


@piecewise
def _core_panel(
    piece: int, panels: np.ndarray, layout: np.ndarray, cores: np.ndarray, old: np.ndarray, new: np.ndarray
) -> None:
    """A core, or its transpose, times one panel of its gathered rows. Its copies lie side by side."""
    side, place = panels[piece]
    start, height, width, is_transposed, copies, source, target = layout[side]
    core = cores[start : start + height * width].reshape(height, width)
    weights = core.T if is_transposed else core
    height, width = weights.shape
    length = copies * old.shape[1]
    panel = slice(place, place + PANEL_BYTES // old.itemsize)
    gathered = old[source : source + width * copies].reshape(width, length)[:, panel]
    out = new[target : target + height * copies].reshape(height, length)[:, panel]
    packed = scratch(old, _PANEL_ROWS, PANEL_BYTES)
    for first in range(0, width, _PANEL_ROWS):
        count = min(_PANEL_ROWS, width - first)
        for row in range(count):
            store_pair(packed, row, 0, packed.shape[1], load_pair(gathered, first + row, 0, out.shape[1]))
        combine_panel(weights[:, first:], packed[:count], out, first > 0)


@allocating
def _panels(layout: np.ndarray, gathered: np.ndarray) -> np.ndarray:
    """The row of the layout, and the first place, of each."""
    count = gathered.shape[1]
    step = PANEL_BYTES // gathered.itemsize
    panels = np.empty((layout[:, 4].sum() * count // step + len(layout), 2), np.int64)
    found = 0
    for side in range(len(layout)):
        for place in range(0, layout[side, 4] * count, step):
            panels[found, 0] = side
            panels[found, 1] = place
            found += 1
    return panels[:found]


@kernel(*[(BOARD, sparse(real), sparse(real), given(real, 3, "A")) for real in REALS])
def gathered_rows(board: np.ndarray, scale: Sparse, gather: Sparse, columns: np.ndarray) -> np.ndarray:
    blocks, rows, count = columns.shape
    whole = np.empty((blocks * rows, count), gather[2].dtype)
    copy(board, columns, 1.0, whole.reshape(blocks, rows, count))
    return _sparse_product(board, gather, _sparse_product(board, scale, whole))


def _product_signature(real: types.Float) -> tuple:
    matrices = types.UniTuple(sparse(real), 4)
    return BOARD, matrices, given(int64, 2), int64, given(real), given(real, 3, "A"), float64, real[:, :, :]


@kernel(*map(_product_signature, REALS))
def scaled_product(
    board: np.ndarray,
    matrices: tuple[Sparse, Sparse, Sparse, Sparse],
    layout: np.ndarray,
    first_null: int,
    cores: np.ndarray,
    columns: np.ndarray,
    weight: float,
    out: np.ndarray,
) -> None:
    """Set `out` to weight · Dᵀ M D times the columns. The matrices are D, the gather, and their transposes.

    A row of `layout` holds a core's start and shape, whether it is transposed, its copies, and the first
    gathered row that it takes and that it gives.
    """
    scale, gather, scatter, transposed_scale = matrices
    gathered = gathered_rows(board, scale, gather, columns)
    images = np.empty_like(gathered)
    for row in range(first_null, len(images)):
        for column in range(images.shape[1]):
            images[row, column] = gathered[row, column]
    panels = _panels(layout, gathered)
    _core_panel(board, len(panels), panels, layout, cores, gathered, images)
    whole = _sparse_product(board, transposed_scale, _sparse_product(board, scatter, images))
    copy(board, whole.reshape(columns.shape), weight, out)
