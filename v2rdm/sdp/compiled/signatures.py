"""The types of the loops' arguments. Stated once, they spare numba a compilation for each layout."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import float32, float64, int32, int64, njit, types

REALS = (float32, float64)
BOARD = int64[:, ::1]

# The pointers, indices and values of a CSR matrix.
Sparse = tuple[np.ndarray, np.ndarray, np.ndarray]


def given(dtype: types.Type, axes: int = 1, layout: str = "C") -> types.Array:
    """An array that is only read. The layout "A" allows any strides."""
    return types.Array(dtype, axes, layout, readonly=True)


def sparse(real: types.Float) -> types.Type:
    return types.Tuple((int32[::1], int32[::1], real[::1]))


def kernel(*signatures: tuple) -> Callable[[Callable], Any]:
    """A loop that Python calls."""
    return njit(list(signatures), cache=True, nogil=True, error_model="numpy")


_INNER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}

# A function that only compiled loops call.
allocating = njit(**_INNER)
# The same without counts of references to arrays, over which the threads would compete. It cannot allocate.
inner = njit(_nrt=False, **_INNER)
inlined = njit(_nrt=False, forceinline=True, **_INNER)
