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

# Below this many rows a block's calls cost more than its work, so it takes the simplest way.
SMALL_BLOCK = 24
# A sum or an eigenvalue is taken to be off by this share of the size of its terms.
ROUNDING = 4 * float(np.finfo(float).eps)


@dataclass(frozen=True)
class Spectrum:
    values: np.ndarray  # Ascending.
    vectors: np.ndarray  # As rows.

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
    if size < SMALL_BLOCK:
        return float(np.linalg.eigvalsh(unpack(packed, size))[0])
    return float(lapack.Tridiagonal(scaled_triangle(packed, size)).eigenvalues()[0]) / SQRT2


def cholesky_rounding(size: int) -> float:
    """The share of its diagonal that a matrix must lose, for a factorisation to prove it definite."""
    return ROUNDING * (size + 1) ** 2 / 8


def has_eigenvalues_above(packed: np.ndarray, size: int, level: float) -> bool:
    """By Cholesky's method, which is several times faster than `lowest_eigenvalue`. Only True is certain."""
    triangle = scaled_triangle(packed, size)
    diagonal = triangle.reshape(-1)[:: size + 1]
    diagonal -= SQRT2 * level
    diagonal *= 1 - cholesky_rounding(size)
    return lapack.cholesky_in_place(triangle)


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


class Derivative:
    """The operator T of (3.15) in one block.

    It touches only the eigenvectors of the smaller side, through T or through 1 − T.
    """

    def __init__(self, eigen: Spectrum, mu: float) -> None:
        values = eigen.values
        size = len(values)
        negatives = size - eigen.rank
        slopes = values[negatives:, None] / (values[negatives:, None] - values[:negatives])
        mixed = mu * slopes / (mu + (1 - slopes))
        self._vectors = eigen.vectors
        # 1 − T would lose T's small entries to rounding in single precision.
        self._is_complement = 2 * negatives < size and values.dtype == np.float64
        if self._is_complement:
            self._side = eigen.vectors[:negatives]
            self._weights = np.hstack([np.full((negatives, negatives), 0.5), 1 - mixed.T])
        else:
            self._side = eigen.vectors[negatives:]
            self._weights = np.hstack([mixed, np.full((eigen.rank, eigen.rank), 0.5, values.dtype)])
        self.cost = (8.0 * len(self._side) + 100.0) * size**2

    def __call__(self, packed: np.ndarray) -> np.ndarray:
        triangle = scaled_triangle(packed, len(self._vectors), self._vectors.dtype.type)
        rotated = lapack.times_symmetric(self._side, triangle) @ self._vectors.T
        rotated *= self._weights
        image = pack_scaled(lapack.symmetric_product(self._side, rotated @ self._vectors))
        return packed - image if self._is_complement else image
