"""Dense products with one narrow side, on which BLAS spends most of its time copying.

Each keeps a tile of six by two registers as its sums. With its operands, that fills the registers of AVX2.
Rows beyond the last are clipped to it.
"""

import numpy as np

from .lanes import BYTES, Lanes, entry, lane_count, lane_sum, load, multiply_add, prefetch, store, zeros_for
from .signatures import inlined, inner

# A tile's width.
PANEL_BYTES = 2 * BYTES
# Long rows are taken in parts of so many entries, which stay in the cache.
PART = 1024

Pair = tuple[Lanes, Lanes]
Tile = tuple[Pair, Pair, Pair, Pair, Pair, Pair]


@inlined
def _zeros(like: np.ndarray) -> Tile:
    pair = (zeros_for(like), zeros_for(like))
    return pair, pair, pair, pair, pair, pair


@inlined
def _six_rows(first: int, height: int) -> tuple:
    last = height - 1
    next_two = (min(first + 1, last), min(first + 2, last))
    last_three = (min(first + 3, last), min(first + 4, last), min(first + 5, last))
    return (first, *next_two, *last_three)


@inlined
def _plus(sums: Pair, factor: float | Lanes, pair: Pair) -> Pair:
    return multiply_add(factor, pair[0], sums[0]), multiply_add(factor, pair[1], sums[1])


@inlined
def load_pair(matrix: np.ndarray, row: int, place: int, count: int) -> Pair:
    half = lane_count(matrix)
    return load(matrix, row, place, count), load(matrix, row, place + half, count - half)


@inlined
def store_pair(matrix: np.ndarray, row: int, place: int, count: int, pair: Pair) -> None:
    half = lane_count(matrix)
    if count >= 2 * half:  # A constant count needs no mask.
        store(matrix, row, place, half, pair[0])
        store(matrix, row, place + half, half, pair[1])
    else:
        store(matrix, row, place, count, pair[0])
        store(matrix, row, place + half, count - half, pair[1])


@inlined
def _plus_overlaps(
    tile: Tile, left: np.ndarray, six: tuple, right: np.ndarray, two: tuple, place: int, count: int
) -> Tile:
    pair = (load(right, two[0], place, count), load(right, two[1], place, count))
    return (
        _plus(tile[0], load(left, six[0], place, count), pair),
        _plus(tile[1], load(left, six[1], place, count), pair),
        _plus(tile[2], load(left, six[2], place, count), pair),
        _plus(tile[3], load(left, six[3], place, count), pair),
        _plus(tile[4], load(left, six[4], place, count), pair),
        _plus(tile[5], load(left, six[5], place, count), pair),
    )


@inner
def add_overlaps(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """Add left @ right.T to `out`."""
    height, length = left.shape
    width = len(right)
    step = lane_count(left)
    for start in range(0, length, PART):
        stop = min(start + PART, length)
        tail = stop - stop % step
        for i in range(0, height, 6):
            six = _six_rows(i, height)
            for j in range(0, width, 2):
                two = (j, min(j + 1, width - 1))
                tile = _plus_overlaps(_zeros(left), left, six, right, two, tail, stop - tail)
                for place in range(start, tail, step):
                    tile = _plus_overlaps(tile, left, six, right, two, place, step)
                for offset in range(min(6, height - i)):
                    out[i + offset, j] += lane_sum(tile[offset][0])
                    if j + 1 < width:
                        out[i + offset, j + 1] += lane_sum(tile[offset][1])


@inlined
def _plus_weighted(tile: Tile, weights: np.ndarray, six: tuple, column: int, pair: Pair) -> Tile:
    return (
        _plus(tile[0], entry(weights, six[0], column), pair),
        _plus(tile[1], entry(weights, six[1], column), pair),
        _plus(tile[2], entry(weights, six[2], column), pair),
        _plus(tile[3], entry(weights, six[3], column), pair),
        _plus(tile[4], entry(weights, six[4], column), pair),
        _plus(tile[5], entry(weights, six[5], column), pair),
    )


@inlined
def _put_row(out: np.ndarray, row: int, place: int, count: int, sums: Pair, adds: bool) -> None:
    if row < len(out):
        if adds:
            sums = _plus(load_pair(out, row, place, count), 1.0, sums)
        store_pair(out, row, place, count, sums)


@inlined
def _put(out: np.ndarray, first: int, place: int, count: int, tile: Tile, adds: bool) -> None:
    _put_row(out, first, place, count, tile[0], adds)
    _put_row(out, first + 1, place, count, tile[1], adds)
    _put_row(out, first + 2, place, count, tile[2], adds)
    _put_row(out, first + 3, place, count, tile[3], adds)
    _put_row(out, first + 4, place, count, tile[4], adds)
    _put_row(out, first + 5, place, count, tile[5], adds)


@inlined
def _combine_at(
    weights: np.ndarray, rows: np.ndarray, out: np.ndarray, adds: bool, place: int, count: int
) -> None:
    step = 2 * lane_count(out)
    for i in range(0, len(out), 6):
        six = _six_rows(i, len(out))
        tile = _zeros(out)
        for j in range(len(rows)):
            # The processor cannot foresee so many streams.
            prefetch(rows, j, place + 2 * step)
            prefetch(rows, j, place + 2 * step + step // 2)
            tile = _plus_weighted(tile, weights, six, j, load_pair(rows, j, place, count))
        _put(out, i, place, count, tile, adds)


@inner
def combine_rows(weights: np.ndarray, rows: np.ndarray, out: np.ndarray, adds: bool) -> None:
    """Set `out` to weights @ rows, or add that to it."""
    length = out.shape[1]
    step = 2 * lane_count(out)
    tail = length - length % step
    for place in range(0, tail, step):
        _combine_at(weights, rows, out, adds, place, step)
    if tail < length:
        _combine_at(weights, rows, out, adds, tail, length - tail)


@inner
def combine_panel(weights: np.ndarray, panel: np.ndarray, out: np.ndarray, adds: bool) -> None:
    """The same for many weights, and rows that are one tile wide. `out` may be narrower."""
    step = 2 * lane_count(out)
    for i in range(0, len(out), 6):
        six = _six_rows(i, len(out))
        tile = _zeros(out)
        for j in range(len(panel)):
            prefetch(weights, i + 6 + (j & 7), j)
            tile = _plus_weighted(tile, weights, six, j, load_pair(panel, j, 0, step))
        _put(out, i, 0, out.shape[1], tile, adds)
