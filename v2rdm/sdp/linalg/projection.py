"""Projection onto the semidefinite cone.

LAPACK reads one triangle only, so `scaled_triangle` and `pack_scaled` are a fast path beside `Packing`.
Packed entries with the diagonal multiplied by √2 are the lower triangle of √2 Z, and the projection is
homogeneous, so nothing else needs rescaling.
"""

from dataclasses import dataclass

import numpy as np

from ..cone import SQRT2, Cone, unpack
from ..parallel.workers import Workers
from . import lapack

_SMALL_BLOCK = 24  # up to this size, calls that release the GIL cost more than their work


@dataclass(frozen=True)
class Spectrum:
    values: np.ndarray  # ascending
    vectors: np.ndarray  # as rows

    @property
    def rank(self) -> int:
        """Of the positive part."""
        return int(np.count_nonzero(self.values > 0))

    def positive_part(self, dtype: type | None = None) -> np.ndarray:
        """In packed form, and by default in the precision of the vectors."""
        side = slice(len(self.values) - self.rank, None)
        rows = np.multiply(self.vectors[side], np.sqrt(SQRT2 * self.values[side, None]), dtype=dtype)
        return pack_scaled(lapack.gram(rows))


def scaled_triangle(packed: np.ndarray, size: int, dtype: type = np.float64) -> np.ndarray:
    """The lower triangle of √2 M."""
    triangle = lapack.triangle_from_packed(packed.astype(dtype, copy=False), size)
    triangle.reshape(-1)[:: size + 1] *= SQRT2
    return triangle


def pack_scaled(triangle: np.ndarray) -> np.ndarray:
    """The inverse of `scaled_triangle`. It overwrites its argument."""
    triangle.reshape(-1)[:: len(triangle) + 1] /= SQRT2
    return lapack.packed_triangle(triangle)


def eigen_cost(size: int) -> float:
    """The operations of a matrix product that take as long as a block's eigensystem."""
    return 4.0 * size**3 + 2000.0 * size**2


def eigen_costs(cone: Cone) -> list[float]:
    return [eigen_cost(size) for size in cone.sizes]


def spectrum(
    packed: np.ndarray, size: int, dtype: type = np.float64, only_positive: bool = False
) -> Spectrum:
    reduced = lapack.Tridiagonal(scaled_triangle(packed, size, dtype))
    values, vectors = reduced.eigensystem()
    first = np.searchsorted(values, 0.0, side="right") if only_positive else 0
    return Spectrum(values[first:] / SQRT2, reduced.transform_back(vectors[first:]))


def lowest_eigenvalue(packed: np.ndarray, size: int) -> float:
    if size <= _SMALL_BLOCK:
        return float(np.linalg.eigvalsh(unpack(packed, size))[0])
    return float(lapack.Tridiagonal(scaled_triangle(packed, size)).eigenvalues()[0]) / SQRT2


def project(
    cone: Cone, z: np.ndarray, workers: Workers, dtype: type = np.float64
) -> tuple[np.ndarray, list[int]]:
    """The positive part of Z, and its rank in each block."""
    x = np.empty_like(z)
    ranks = workers.map(lambda block: project_block(cone, block, z, x, dtype), eigen_costs(cone))
    x[cone.scalar_span] = np.maximum(z[cone.scalar_span], 0.0)
    return x, ranks


def project_block(cone: Cone, block: int, z: np.ndarray, x: np.ndarray, dtype: type) -> int:
    """Set one block of X, and return its rank."""
    eigen = spectrum(z[cone.span(block)], cone.sizes[block], dtype, only_positive=True)
    x[cone.span(block)] = eigen.positive_part()
    return eigen.rank
