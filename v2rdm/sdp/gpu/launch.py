"""Starts the loops of kernels.cu. They check no index and no type, so their one caller does."""

from functools import cache
from importlib.resources import files
from typing import Any

import cupy
import numpy as np

THREADS = 256
# More blocks of threads than these gain nothing, since each loops over its share.
_MOST_BLOCKS = 8192
_NAMES = {np.dtype(np.float32): "float", np.dtype(np.float64): "double"}


@cache
def _module(dtype: np.dtype) -> Any:
    """CuPy keeps the machine code on disk."""
    source = files(__package__).joinpath("kernels.cu").read_text("ascii")
    return cupy.RawModule(code=source, options=("-std=c++17", f"-DReal={_NAMES[dtype]}"))


@cache
def _kernel(name: str, dtype: np.dtype) -> Any:
    return _module(dtype).get_function(name)


def launch(name: str, dtype: Any, threads: float, *arguments: Any, parts: int = 1) -> None:
    """With so many threads at most for each of the parts. Python's numbers arrive in 64 bits."""
    if threads and parts:
        blocks = min(threads / THREADS, _MOST_BLOCKS / parts)
        _kernel(name, np.dtype(dtype))((int(blocks) + 1, parts), (THREADS,), arguments)


def contiguous(array: np.ndarray, dtype: Any = None) -> np.ndarray:
    """On the GPU and in C's order. It is a copy only if it must be."""
    return cupy.asarray(array, dtype, order="C")
