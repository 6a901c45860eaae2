"""The sum that turns a Gram matrix between entries of the cores into one between variables."""

import numpy as np
from numba import float64, int32, int64

from .signatures import given, kernel

_PAIRS = (given(int64), given(int64), given(float64))
_SPARSE = (given(int32), given(int32), given(float64))


@kernel((*_PAIRS, *_SPARSE, given(int64), given(int64), float64[::1]))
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
                flat[np.uint64(row_start[p] + column[q])] += term
                flat[np.uint64(row_start[q] + column[p])] += term
