"""LAPACK routines that release the GIL and can work in single precision.

NumPy's wrappers compute in double precision only, and SciPy's mostly keep the GIL, so these call SciPy's
LAPACK through its Cython interface. A C-ordered array's lower triangle is the upper one to Fortran.
Each function checks the shapes of its arrays, and `_call` their types and their layout.
"""

import ctypes
import operator
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
from scipy import LowLevelCallable
from scipy.linalg import cython_blas, cython_lapack

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
# The workspace for each row of a matrix, which lets LAPACK work in blocks.
WORK_PER_ROW = 64
_BLAS = ("symm", "syr2k", "syrk", "tpsv", "trsm", "trsv")
_PREFIXES = {np.dtype(np.float32): "s", np.dtype(np.float64): "d"}


@cache
def _routine(name: str) -> Callable[..., None]:
    module = cython_blas if name[1:] in _BLAS else cython_lapack
    capsule = LowLevelCallable.from_cython(module, name).function
    return ctypes.CFUNCTYPE(None)(_capsule_pointer(capsule, _capsule_name(capsule)))


@lru_cache(maxsize=4096, typed=True)
def _scalar(value: float, single: bool) -> object:
    """Integers sit in zeroed 64-bit cells, which read the same as 32-bit ones on little-endian machines."""
    if isinstance(value, int):
        return ctypes.byref(ctypes.c_int64(value))
    return ctypes.byref(ctypes.c_float(value) if single else ctypes.c_double(value))


def _call(name: str, like: np.ndarray, *arguments: np.ndarray | bytes | float) -> int:
    """Call a routine in the precision of `like` and return its `info`. BLAS ignores that last argument."""
    dtype = like.dtype
    if dtype not in _PREFIXES:
        raise TypeError(f"LAPACK takes float32 or float64, not {dtype}")
    single = dtype == np.float32
    pointers: list[object] = []
    for value in arguments:
        if isinstance(value, np.ndarray):
            if value.dtype != dtype or not value.flags.c_contiguous:
                raise TypeError(f"{name} needs contiguous arrays of {dtype}")
            pointers.append(_address(value))
        elif isinstance(value, bytes):
            pointers.append(value)
        elif isinstance(value, float):
            pointers.append(_scalar(value, single))
        else:
            pointers.append(_scalar(operator.index(value), single))
    info = ctypes.c_int64(0)
    _routine(_PREFIXES[dtype] + name)(*pointers, ctypes.byref(info))
    if ctypes.c_int32(info.value).value < 0:
        raise ValueError(f"{name} was given an illegal argument")
    return info.value


def _address(array: np.ndarray) -> object:
    try:
        return ctypes.byref(ctypes.c_char.from_buffer(array.data))  # faster than `array.ctypes`
    except (TypeError, ValueError):  # it is read-only or empty
        return ctypes.c_void_p(array.ctypes.data)


def _check_shape(array: np.ndarray, *shape: int) -> None:
    if array.shape != shape:
        raise ValueError(f"expected an array of shape {shape}, not {array.shape}")


def _order(matrix: np.ndarray) -> int:
    _check_shape(matrix, len(matrix), len(matrix))
    return len(matrix)


def triangle_from_packed(packed: np.ndarray, size: int) -> np.ndarray:
    """A matrix with the given lower triangle. The upper one is left unset."""
    matrix = np.empty((size, size), packed.dtype)
    _check_shape(packed, size * (size + 1) // 2)
    _call("tpttr", packed, b"U", size, np.ascontiguousarray(packed), matrix, max(size, 1))
    return matrix


def packed_triangle(matrix: np.ndarray) -> np.ndarray:
    size = _order(matrix)
    packed = np.empty(size * (size + 1) // 2, matrix.dtype)
    _call("trttp", matrix, b"U", size, np.ascontiguousarray(matrix), max(size, 1), packed)
    return packed


def gram(rows: np.ndarray) -> np.ndarray:
    """The lower triangle of rowsᵀ rows."""
    count, size = rows.shape
    matrix = np.empty((size, size), rows.dtype)
    _call("syrk", rows, b"U", b"N", size, count, 1.0, np.ascontiguousarray(rows), size, 0.0, matrix, size)
    return matrix


def symmetric_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The lower triangle of leftᵀ right + rightᵀ left."""
    count, size = left.shape
    _check_shape(right, count, size)
    matrix = np.empty((size, size), left.dtype)
    left = np.ascontiguousarray(left)
    right = np.ascontiguousarray(right)
    _call("syr2k", left, b"U", b"N", size, count, 1.0, left, size, right, size, 0.0, matrix, size)
    return matrix


def times_symmetric(rows: np.ndarray, triangle: np.ndarray) -> np.ndarray:
    """rows @ M, for M given by its lower triangle."""
    count, size = rows.shape
    _check_shape(triangle, size, size)
    product = np.empty((count, size), rows.dtype)
    rows = np.ascontiguousarray(rows)
    _call("symm", rows, b"L", b"U", size, count, 1.0, triangle, size, rows, size, 0.0, product, size)
    return product


def cholesky_in_place(triangle: np.ndarray) -> bool:
    """Overwrite the lower triangle with its factor, and say whether the matrix is positive definite."""
    info = _call("potrf", triangle, b"U", _order(triangle), triangle, max(len(triangle), 1))
    return info == 0 and not np.isnan(triangle.diagonal()).any()  # OpenBLAS takes NaN for a positive pivot.


def cholesky_solve(factor: np.ndarray, rhs: np.ndarray) -> np.ndarray:
    solution = np.array(rhs)
    size = _order(factor)
    _check_shape(solution, size)
    for transpose in (b"T", b"N"):
        _call("trsv", factor, b"U", transpose, b"N", size, factor, max(size, 1), solution, 1)
    return solution


def solve_rows_in_place(triangle: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Overwrite each row v with L⁻¹ v, for the L with this lower triangle."""
    size = _order(triangle)
    _check_shape(rows, len(rows), size)
    _call("trsm", triangle, b"L", b"U", b"T", b"N", size, len(rows), 1.0, triangle, size, rows, size)
    return rows


def solve_packed_in_place(packed: np.ndarray, rhs: np.ndarray, transposed: bool) -> None:
    """With the matrix that has this packed lower triangle and zeros above, or with its transpose."""
    size = len(rhs)
    _check_shape(packed, size * (size + 1) // 2)
    _check_shape(rhs, size)
    _call("tpsv", packed, b"U", b"N" if transposed else b"T", b"N", size, packed, rhs, 1)


def _integer_workspace(size: int, dtype: np.dtype) -> np.ndarray:
    """Room for that many integers of any width."""
    return np.empty(2 * size, dtype)


def generalised_eigensystem(triangle: np.ndarray, metric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ascending eigenvalues of M v = λ B v, and the v as rows. Both lower triangles are overwritten."""
    size = _order(triangle)
    _check_shape(metric, size, size)
    values = np.empty(size, triangle.dtype)
    work = np.empty(1 + 6 * size + 2 * size**2, triangle.dtype)
    indices = _integer_workspace(3 + 5 * size, triangle.dtype)
    matrices = (triangle, size, metric, size)
    workspace = (work, len(work), indices, len(indices) // 2)
    _check(_call("sygvd", triangle, 1, b"V", b"U", size, *matrices, values, *workspace))
    return values, triangle


class Tridiagonal:
    """A symmetric matrix, reduced to tridiagonal form in place from its lower triangle."""

    def __init__(self, triangle: np.ndarray) -> None:
        size = _order(triangle)
        self._reflectors = triangle
        self._diagonal = np.empty(size, triangle.dtype)
        self._off_diagonal = np.empty(size, triangle.dtype)
        self._tau = np.empty(size, triangle.dtype)
        work = np.empty(WORK_PER_ROW * size, triangle.dtype)
        parts = (self._diagonal, self._off_diagonal, self._tau)
        _call("sytrd", triangle, b"U", size, triangle, size, *parts, work, len(work))

    def eigenvalues(self) -> np.ndarray:
        values = self._diagonal.copy()
        _check(_call("sterf", values, len(values), values, self._off_diagonal.copy()))
        return values

    def eigensystem(self) -> tuple[np.ndarray, np.ndarray]:
        """Ascending eigenvalues, and as rows the eigenvectors of the tridiagonal form."""
        values = self._diagonal.copy()
        off_diagonal = self._off_diagonal.copy()
        size = len(values)
        vectors = np.empty((size, size), values.dtype)
        work = np.empty(1 + 4 * size + size**2, values.dtype)
        indices = _integer_workspace(3 + 5 * size, values.dtype)
        workspace = (work, len(work), indices, len(indices) // 2)
        _check(_call("stedc", values, b"I", size, values, off_diagonal, vectors, size, *workspace))
        return values, vectors

    def transform_back(self, vectors: np.ndarray) -> np.ndarray:
        """Turn contiguous rows from `eigensystem` into eigenvectors of the matrix, in place."""
        count, size = vectors.shape
        _check_shape(self._reflectors, size, size)
        work = np.empty(WORK_PER_ROW * (count + 2 * WORK_PER_ROW), vectors.dtype)
        reflectors = (self._reflectors, size, self._tau)
        _call("ormtr", vectors, b"L", b"U", b"N", size, count, *reflectors, vectors, size, work, len(work))
        return vectors


def _check(info: int) -> None:
    if info:
        raise np.linalg.LinAlgError("an eigenvalue problem did not converge")
