"""The types of the loops' arguments. Stated once, they spare numba a compilation for each layout."""

from collections.abc import Callable
from typing import Any

from numba import float32, float64, njit, types

REALS = (float32, float64)


def given(dtype: types.Type, axes: int = 1, layout: str = "C") -> types.Array:
    """An array that is only read. The layout "A" allows any strides."""
    return types.Array(dtype, axes, layout, readonly=True)


def kernel(*signatures: tuple) -> Callable[[Callable], Any]:
    return njit(list(signatures), cache=True, nogil=True)
