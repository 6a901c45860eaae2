"""A stand-in for CuPy that computes with NumPy, and refuses what CuPy would refuse.

Host and device arrays do not mix, and nothing reaches the host but through `asnumpy` or a conversion to one
number. Only functions that have run on a GPU are known. `kernel_twins` stands in for the kernels.
"""

import sys
from collections import Counter
from contextlib import contextmanager, nullcontext
from types import SimpleNamespace

import kernel_twins
import numpy as np

_FUNCTIONS = {np.all, np.argsort, np.bincount, np.broadcast_arrays, np.concatenate, np.cumsum, np.diff}
_FUNCTIONS |= {np.empty_like, np.flatnonzero, np.searchsorted, np.split, np.stack, np.sum, np.tril, np.unique}
_FUNCTIONS |= {np.where, np.zeros_like, np.linalg.eigh, np.linalg.inv, np.linalg.qr}
_VIEWS = {"diagonal", "ravel", "reshape", "swapaxes"}
_METHODS = {*_VIEWS, "astype", "copy", "fill", "max", "min", "sum", "take"}
_ATTRIBUTES = {"dtype", "itemsize", "ndim", "shape", "size", "strides"}

counts = Counter()  # of the "calls" that give the device work, and of the "waits" for it
free_bytes = 80e9


def _inside(value):
    if isinstance(value, ndarray):
        return value.hidden
    if isinstance(value, np.ndarray):
        raise TypeError("an array of the host has met one of the device")
    if isinstance(value, list | tuple):
        return type(value)(map(_inside, value))
    return value


def _outside(value):
    if isinstance(value, np.ndarray | np.generic):
        return ndarray(np.asarray(value))
    return [*map(_outside, value)] if isinstance(value, list | tuple) else value


def _on_device(function, *arguments, **keywords):
    counts["calls"] += getattr(function, "__name__", "") not in _VIEWS
    keywords = {name: _inside(value) for name, value in keywords.items()}
    return _outside(function(*_inside(arguments), **keywords))


class ndarray(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, hidden):
        self.hidden = hidden

    def __array__(self, *_, **__):
        raise TypeError("an array of the device was used as one of the host")

    def __array_ufunc__(self, ufunc, method, *arguments, **keywords):
        return _on_device(getattr(ufunc, method), *arguments, **keywords)

    def __array_function__(self, function, _, arguments, keywords):
        return _on_device(function, *arguments, **keywords) if function in _FUNCTIONS else NotImplemented

    def __getattr__(self, name):
        if name in _METHODS:
            return lambda *given, **keywords: _on_device(getattr(self.hidden, name), *given, **keywords)
        if name in _ATTRIBUTES:
            return getattr(self.hidden, name)
        raise AttributeError(name)

    @property
    def T(self):
        return ndarray(self.hidden.T)

    def __getitem__(self, index):
        return _outside(self.hidden[_inside(index)])

    def __setitem__(self, index, value):
        _on_device(self.hidden.__setitem__, index, value)

    def __len__(self):
        return len(self.hidden)

    def __bool__(self):
        return bool(asnumpy(self))

    def __int__(self):
        return int(asnumpy(self))

    def __float__(self):
        return float(asnumpy(self))


def asnumpy(array):
    counts["waits"] += 1
    return array.hidden.copy()


def asarray(array, dtype, order):
    if isinstance(array, ndarray):
        return ndarray(np.asarray(array.hidden, dtype, order))
    counts["calls"] += 1
    return ndarray(np.array(array, dtype, order=order))


def empty(shape, dtype=float):
    return ndarray(np.full(shape, np.nan, dtype))


def zeros(shape, dtype=float):
    return _on_device(np.zeros, shape, dtype)


def arange(stop):
    return _on_device(np.arange, stop)


class RawModule:
    def __init__(self, code, options):
        self._code = code
        self._real = np.float32 if "-DReal=float" in options else np.float64

    def get_function(self, name):
        assert f"KERNEL {name}(" in self._code

        def kernel(grid, _, arguments):
            _on_device(lambda *given: kernel_twins.run(name, self._real, grid[1], given), *arguments)

        return kernel


class CUDARuntimeError(RuntimeError):
    pass


cuda = SimpleNamespace(
    runtime=SimpleNamespace(
        CUDARuntimeError=CUDARuntimeError, getDevice=lambda: 0, memGetInfo=lambda: (free_bytes, free_bytes)
    )
)


def get_default_memory_pool():
    return SimpleNamespace(total_bytes=lambda: 0)


def _forget_gpu_package():
    for name in [name for name in sys.modules if name.startswith("v2rdm.sdp.gpu")]:
        del sys.modules[name]


@contextmanager
def installed():
    """As `cupy`, whether or not there is a real one."""
    modules = {"cupy": sys.modules[__name__], "cupyx": SimpleNamespace(errstate=lambda linalg: nullcontext())}
    real = {name: sys.modules.get(name) for name in modules}
    _forget_gpu_package()
    sys.modules.update(modules)
    try:
        yield
    finally:
        _forget_gpu_package()
        for name, module in real.items():
            sys.modules.pop(name, None)
            sys.modules.update({name: module} if module else {})
