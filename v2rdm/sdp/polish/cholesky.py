"""Factors of the polish's matrix H. Both overwrite it."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

from ..backend import lapack
from ..parallel.workers import Workers

_EPSILON = float(np.finfo(float).eps)
# The relative rounding error of a product with B.
_NOISE = 10 * _EPSILON


class Cholesky:
    def __init__(self, matrix: np.ndarray, workers: Workers) -> None:
        with workers.threaded_blas_for(len(matrix) ** 3 / 3):
            if not lapack.cholesky_in_place(matrix):
                raise np.linalg.LinAlgError("the polish's matrix is not positive definite")
        self._factor = matrix

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        return lapack.cholesky_solve(self._factor, rhs)


class ExtendedCholesky:
    """A factor that also holds the eigenvalues of H below its rounding errors.

    H = Bᵀ B, where B maps the variables to the framed S. Forming H loses what is below ε of its largest
    eigenvalue, but a `product` through B loses only what is below ε². That matters where X is far larger
    than the tolerance, as in a Hubbard model at large U, or where it has no interior.

    Cholesky's method with pivoting is followed while its pivots keep half of their digits. Each remaining
    variable is then orthogonalised against those before it, as by Gram and Schmidt, with one product.
    """

    def __init__(
        self, matrix: np.ndarray, product: Callable[[np.ndarray], np.ndarray], workers: Workers
    ) -> None:
        size = len(matrix)
        diagonal = matrix.diagonal()
        # A variable that no constraint holds has a zero there.
        self._scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        matrix *= self._scale
        matrix *= self._scale[:, None]
        with workers.threaded_blas_for(size**3 / 3):
            upper, pivots, rank, _ = dpstrf(matrix.T, tol=_EPSILON**0.5, overwrite_a=True)
        self._order = pivots - 1
        self._factor = upper.T
        self._factor[rank:, rank:] = 0.0
        np.fill_diagonal(self._factor[rank:, rank:], 1.0)
        for row in range(rank, size):
            unit = np.zeros(size)
            unit[row] = 1.0
            # This column of L⁻¹ H L⁻ᵀ would be the unit vector if the row of L were right.
            column = self._forward(product(self._backward(unit)))
            overlaps = column[:row]
            squared_pivot = column[row] - overlaps @ overlaps
            # A smaller pivot is noise. Its variable depends on the others, and the 1 holds it still.
            if squared_pivot > _NOISE * max(column[row], _NOISE):
                self._factor[row, :row] += overlaps
                self._factor[row, row] = np.sqrt(squared_pivot)

    def _forward(self, vector: np.ndarray) -> np.ndarray:
        """L⁻¹ vector."""
        ordered = (self._scale * vector)[self._order]
        return solve_triangular(self._factor, ordered, lower=True, check_finite=False)

    def _backward(self, vector: np.ndarray) -> np.ndarray:
        """L⁻ᵀ vector."""
        solution = np.empty_like(vector)
        solution[self._order] = solve_triangular(self._factor, vector, "T", lower=True, check_finite=False)
        return self._scale * solution

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        return self._backward(self._forward(rhs))
