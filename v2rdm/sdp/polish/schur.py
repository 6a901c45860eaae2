"""The polish's linear system in the free variables: formed, factored and solved."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext

import numpy as np
from scipy import sparse

from ..linalg import lapack
from ..parallel.workers import TASK_COST, Workers
from ..problem import Problem
from .schur_cores import CoreSchur
from .schur_dense import DenseSchur, dense_cost
from .schur_sparse import SparseSchur

_TILE = 256
_CALLS_PER_BLOCK = 4  # what the other ways cost at the least, in tasks
_THREADED_FROM = 1000
_REFINEMENTS = 8
_ROUGH_REFINEMENTS = 3  # after more, the next step would need too many in single precision


def _former(problem: Problem, directions: sparse.csr_array) -> CoreSchur | DenseSchur | SparseSchur:
    if dense_cost(problem.cone, directions.shape[1]) < _CALLS_PER_BLOCK * TASK_COST * len(problem.cone.sizes):
        return DenseSchur(problem.cone, sparse.csr_array(problem.a @ directions))
    if problem.cores is None:
        return SparseSchur(problem.cone, sparse.csr_array(problem.a @ directions))
    return CoreSchur(problem, problem.cores(), directions)


class Schur:
    def __init__(self, problem: Problem, directions: sparse.csr_array) -> None:
        self._former = problem.derived("schur", lambda: _former(problem, directions))
        self._scalar_rows = sparse.csr_array(problem.a[problem.cone.scalar_span] @ directions)
        self.matrix = np.empty((directions.shape[1],) * 2)
        self.cost = self._former.cost + len(self.matrix) ** 3 / 3
        self._ridge = 0.0
        # Whether H is formed in single precision, which conjugate gradients then have to make up for.
        self.rough = isinstance(self._former, CoreSchur)

    def form(self, w: Sequence[np.ndarray], scalar_w: np.ndarray, workers: Workers) -> None:
        """Set `matrix` to H_pq = tr(A_p W A_q W)."""
        matrix, bands = self.matrix, self._bands()
        workers.map(lambda i: matrix[bands[i]].fill(0.0), [20.0 * _TILE * len(matrix)] * len(bands))
        if self.rough and isinstance(self._former, CoreSchur):
            self._former.add_half(matrix, w, workers, np.float32)
        else:
            self._former.add_half(matrix, w, workers)
        if len(scalar_w):
            weighted = sparse.diags_array(scalar_w) @ self._scalar_rows
            scalars = (weighted.T @ weighted).tocoo()
            matrix[scalars.row, scalars.col] += scalars.data / 2

        def symmetrise(index: int) -> None:
            for columns in bands[: index + 1]:
                tile = matrix[bands[index], columns] + matrix[columns, bands[index]].T
                matrix[bands[index], columns], matrix[columns, bands[index]] = tile, tile.T

        workers.map(symmetrise, [100.0 * _TILE**2 * (index + 1) for index in range(len(bands))])

    def _bands(self) -> list[slice]:
        return [slice(start, start + _TILE) for start in range(0, len(self.matrix), _TILE)]

    def factor(self, workers: Workers) -> None:
        """Factor in place. A ridge repairs an H that rounding has made indefinite."""
        matrix = self.matrix
        diagonal = matrix.diagonal().copy()
        diagonal[diagonal <= 0] = 1.0  # a variable that no constraint holds
        self._ridge = self._ridge / 10 if self._ridge > 1e-15 else 0.0
        while self._ridge < 1e-4:
            np.fill_diagonal(matrix, diagonal * (1 + self._ridge))
            with workers.threaded_blas() if len(matrix) >= _THREADED_FROM else nullcontext():
                if lapack.cholesky_in_place(matrix):
                    return
            if self.rough:
                break
            self._ridge = max(10 * self._ridge, 1e-15)
            for band in self._bands():  # the upper triangle is intact
                matrix[band, : band.start] = matrix[: band.start, band].T
                upper = np.triu(matrix[band, band], 1)
                matrix[band, band] = upper + upper.T
        raise np.linalg.LinAlgError("the polish's matrix is not positive definite")

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        return lapack.cholesky_solve(self.matrix, rhs)

    def refined(
        self, residual: np.ndarray, tolerance: float, product: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray | None:
        """−H⁻¹ residual by conjugate gradients on the exact `product`. None if that gains nothing."""
        best, best_norm = None, np.linalg.norm(residual)
        change, search, last_overlap = np.zeros_like(residual), np.zeros_like(residual), np.inf
        count = 0
        while best_norm > tolerance and count < _REFINEMENTS:
            count += 1
            preconditioned = self.solve(residual)
            overlap = residual @ preconditioned
            search = preconditioned + overlap / last_overlap * search
            image = product(search)
            if not search @ image > 0:
                break
            length = overlap / (search @ image)
            change, residual, last_overlap = change - length * search, residual - length * image, overlap
            if np.linalg.norm(residual) < best_norm:
                best, best_norm = change, np.linalg.norm(residual)
        if self.rough and not best_norm <= tolerance:
            raise np.linalg.LinAlgError("single precision no longer serves")
        self.rough &= count <= _ROUGH_REFINEMENTS
        return best
