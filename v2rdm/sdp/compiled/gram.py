"""The sums that make a Gram matrix between entries of the cores, and from that one between variables."""

import numpy as np
from numba import float64, int32, int64

from .signatures import given, kernel

_PAIRS = (given(int64), given(int64), given(float64))
_SPARSE = (given(int32), given(int32), given(float64))


@kernel((*_SPARSE, *_SPARSE, given(int32), int64, int64))
def lower_product(
    pointers: np.ndarray,
    inner: np.ndarray,
    values: np.ndarray,
    right_pointers: np.ndarray,
    right_columns: np.ndarray,
    right_values: np.ndarray,
    last_columns: np.ndarray,
    width: int,
    most_entries: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, columns and values of the product of two CSR matrices, in each row up to its last column.

    The columns of the right one ascend in each row, and are fewer than `width`.
    """
    rows = np.empty(most_entries, np.int32)
    columns = np.empty(most_entries, np.int32)
    sums = np.empty(most_entries)
    # Where each column was last met. It needs no clearing, since `columns` confirms it.
    found_at = np.empty(width, np.uint32)
    count = np.uint32(0)
    for row in range(len(last_columns)):
        first = count
        last_column = last_columns[row]
        for place in range(pointers[row], pointers[row + 1]):
            value = values[place]
            for other in range(
                np.uint32(right_pointers[inner[place]]), np.uint32(right_pointers[inner[place] + 1])
            ):
                column = right_columns[other]
                if column > last_column:
                    break
                entry = found_at[np.uint32(column)]
                if first <= entry < count and columns[entry] == column:
                    sums[entry] += value * right_values[other]
                else:
                    found_at[np.uint32(column)] = count
                    rows[count] = row
                    columns[count] = column
                    sums[count] = value * right_values[other]
                    count = np.uint32(count + 1)
    return rows[:count], columns[:count], sums[:count]


@kernel((*_PAIRS, *_SPARSE, given(int64), given(int32), float64[::1]))
def add_congruence(
    first: np.ndarray,
    second: np.ndarray,
    values: np.ndarray,
    pointers: np.ndarray,
    variables: np.ndarray,
    coefficients: np.ndarray,
    row_start: np.ndarray,
    column: np.ndarray,
    flat: np.ndarray,
) -> None:
    """For each pair of rows of a CSR matrix, add a multiple of their outer product, in both orders."""
    # Unsigned indices spare the test for negative ones, which would take most of the time.
    for pair in range(len(values)):
        ones = range(np.uint32(pointers[first[pair]]), np.uint32(pointers[first[pair] + 1]))
        others = range(np.uint32(pointers[second[pair]]), np.uint32(pointers[second[pair] + 1]))
        for one in ones:
            p = np.uint32(variables[one])
            weight = values[pair] * coefficients[one]
            for other in others:
                q = np.uint32(variables[other])
                term = weight * coefficients[other]
                flat[np.uint64(row_start[max(p, q)] + column[min(p, q)])] += 2 * term if p == q else term
