"""Products of a few long vectors, on which BLAS spends most of its time copying.

Arrays are stacks of block × vector × entry, and the entries of a vector are adjacent. No shape is checked.
"""

import numpy as np
from numba import boolean, float64, njit

from .lanes import BYTES, entry, lane_sum, load, multiply_add, store, zeros_for
from .signatures import REALS, given, kernel

# The vectors are taken in parts of so many entries, which stay in the cache.
_PART = 1024


@kernel(*[(given(real, 3, "A"), given(real, 3, "A"), float64[:, :, ::1]) for real in REALS])
def add_overlaps(lefts: np.ndarray, rights: np.ndarray, out: np.ndarray) -> None:
    """Three vectors meet two at a time. More would not fit in the registers of AVX2."""
    blocks, height, length = lefts.shape
    width = rights.shape[1]
    for block in range(blocks):
        left = lefts[block]
        right = rights[block]
        for start in range(0, length, _PART):
            for i in range(0, height, 3):
                for j in range(0, width, 2):
                    sum00 = sum01 = sum10 = sum11 = sum20 = sum21 = zeros_for(left)
                    for place in range(start, min(start + _PART, length), BYTES // left.itemsize):
                        right0 = load(right, j, place)
                        right1 = load(right, min(j + 1, width - 1), place)
                        left0 = load(left, i, place)
                        left1 = load(left, min(i + 1, height - 1), place)
                        left2 = load(left, min(i + 2, height - 1), place)
                        sum00 = multiply_add(left0, right0, sum00)
                        sum01 = multiply_add(left0, right1, sum01)
                        sum10 = multiply_add(left1, right0, sum10)
                        sum11 = multiply_add(left1, right1, sum11)
                        sum20 = multiply_add(left2, right0, sum20)
                        sum21 = multiply_add(left2, right1, sum21)
                    with_first = (lane_sum(sum00), lane_sum(sum10), lane_sum(sum20))
                    with_second = (lane_sum(sum01), lane_sum(sum11), lane_sum(sum21))
                    for offset in range(min(3, height - i)):
                        out[block, i + offset, j] += with_first[offset]
                        if j + 1 < width:
                            out[block, i + offset, j + 1] += with_second[offset]


@njit(forceinline=True)
def _put(lanes: np.ndarray, out: np.ndarray, row: int, place: int, adds: bool) -> None:
    if row < len(out):
        store(out, row, place, multiply_add(1.0, load(out, row, place), lanes) if adds else lanes)


@kernel(*[(given(real, 2), given(real, 2, "A"), real[:, :], boolean) for real in REALS])
def combine(weights: np.ndarray, vectors: np.ndarray, out: np.ndarray, adds: bool) -> None:
    """Set `out` to weights @ vectors, or add that to it. Six of its vectors are made at a time."""
    height, length = out.shape
    last = height - 1
    for start in range(0, length, _PART):
        for i in range(0, height, 6):
            for place in range(start, min(start + _PART, length), BYTES // out.itemsize):
                sum0 = sum1 = sum2 = sum3 = sum4 = sum5 = zeros_for(out)
                for j in range(len(vectors)):
                    lanes = load(vectors, j, place)
                    sum0 = multiply_add(entry(weights, i, j), lanes, sum0)
                    sum1 = multiply_add(entry(weights, min(i + 1, last), j), lanes, sum1)
                    sum2 = multiply_add(entry(weights, min(i + 2, last), j), lanes, sum2)
                    sum3 = multiply_add(entry(weights, min(i + 3, last), j), lanes, sum3)
                    sum4 = multiply_add(entry(weights, min(i + 4, last), j), lanes, sum4)
                    sum5 = multiply_add(entry(weights, min(i + 5, last), j), lanes, sum5)
                _put(sum0, out, i, place, adds)
                _put(sum1, out, i + 1, place, adds)
                _put(sum2, out, i + 2, place, adds)
                _put(sum3, out, i + 3, place, adds)
                _put(sum4, out, i + 4, place, adds)
                _put(sum5, out, i + 5, place, adds)


@kernel(*[(given(real, 3), given(real, 3, "A"), real[:, :, :], boolean) for real in REALS])
def combine_each(weights: np.ndarray, vectors: np.ndarray, out: np.ndarray, adds: bool) -> None:
    for block in range(len(out)):
        combine(weights[block], vectors[block], out[block], adds)


@kernel(*[(given(real, 3, "A"), real[:, :, :]) for real in REALS])
def copy(source: np.ndarray, target: np.ndarray) -> None:
    """Between two layouts, in parts that stay in the cache."""
    blocks, count, length = source.shape
    for block in range(blocks):
        for start in range(0, length, _PART // 8):
            for vector in range(count):
                for place in range(np.uintp(start), np.uintp(min(start + _PART // 8, length))):
                    target[block, vector, place] = source[block, vector, place]
