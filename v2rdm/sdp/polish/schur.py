"""The polish's linear system in the free variables: formed, factored and solved.

Its matrix H_pq = tr(A_p W A_q W) is a sum of shares and of their transposes. A share has a `cost`, and comes
in `part_count` parts that threads can divide. Its `rows(w, parts, dtype)` yields places in H and what they
gain, with the large products in `dtype` if the share can use it.
"""

import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from itertools import islice

import numpy as np
from scipy import sparse

from ..linalg import lapack
from ..linalg.conjugate_gradients import conjugate_gradients
from ..parallel.workers import TASK_COST, Workers
from ..problem import Problem
from .schur_borders import Border, borders
from .schur_cores import CoreShare, core_shares
from .schur_dense import DenseShare, dense_cost
from .schur_sparse import SparseShare
from .schur_tuning import DEFAULT_TUNING, SchurTuning

_TILE = 256
_THREADED_FROM = 1000
_REFINEMENTS = 8
_ROUGH_REFINEMENTS = 3  # after more, the next step would need too many in single precision

_Share = Border | CoreShare | DenseShare | SparseShare


def _shares(problem: Problem, directions: sparse.csr_array, tuning: SchurTuning) -> Sequence[_Share]:
    cone = problem.cone
    if dense_cost(cone, directions.shape[1]) < tuning.calls_per_block * TASK_COST * len(cone.sizes):
        return [DenseShare(cone, sparse.csr_array(problem.sparse_a @ directions))]
    if problem.cores is None:
        a = sparse.csr_array(problem.sparse_a @ directions)
        return [SparseShare(cone, block, a, tuning) for block in range(len(cone.sizes))]
    terms = problem.cores()
    return [*core_shares(terms, directions, tuning), *borders(problem, terms, directions, tuning)]


class Schur:
    def __init__(
        self, problem: Problem, directions: sparse.csr_array, tuning: SchurTuning = DEFAULT_TUNING
    ) -> None:
        self._shares = problem.derived(("schur", tuning), lambda: _shares(problem, directions, tuning))
        self._scalar_rows = sparse.csr_array(problem.sparse_a[problem.cone.scalar_span] @ directions)
        self.matrix = np.empty((directions.shape[1],) * 2)
        self.cost = sum(share.cost for share in self._shares) + len(self.matrix) ** 3 / 3
        self._ridge = 0.0
        # Whether H is formed in single precision, which conjugate gradients then have to make up for.
        self.rough = any(isinstance(share, CoreShare) for share in self._shares)

    def form(self, w: Sequence[np.ndarray], scalar_w: np.ndarray, workers: Workers) -> None:
        """Set `matrix` to H_pq = tr(A_p W A_q W)."""
        matrix, bands = self.matrix, self._bands()
        workers.map(lambda i: matrix[bands[i]].fill(0.0), [20.0 * _TILE * len(matrix)] * len(bands))
        self._add_shares(w, workers)
        if len(scalar_w):
            weighted = sparse.diags_array(scalar_w) @ self._scalar_rows
            scalars = (weighted.T @ weighted).tocoo()
            matrix[scalars.row, scalars.col] += scalars.data / 2

        def symmetrise(index: int) -> None:
            for columns in bands[: index + 1]:
                tile = matrix[bands[index], columns] + matrix[columns, bands[index]].T
                matrix[bands[index], columns], matrix[columns, bands[index]] = tile, tile.T

        workers.map(symmetrise, [100.0 * _TILE**2 * (index + 1) for index in range(len(bands))])

    def _add_shares(self, w: Sequence[np.ndarray], workers: Workers) -> None:
        lock, total = threading.Lock(), sum(share.cost for share in self._shares) or 1
        tasks = []
        for share in self._shares:
            count = min(1 + int(1.5 * workers.count * share.cost / total), workers.count, share.part_count)
            tasks += [(share, slice(i, None, count), share.cost / count) for i in range(count)]

        def add(index: int) -> None:
            share, parts, _ = tasks[index]
            for places, values in share.rows(w, parts, np.float32 if self.rough else np.float64):
                with lock:
                    self.matrix[places] += values

        workers.map(add, [cost for _, _, cost in tasks])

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
        count, steps = 0, conjugate_gradients(lambda search, _: product(search), self.solve, -residual)
        for found in islice(steps, 1, _REFINEMENTS + 1) if best_norm > tolerance else ():
            if found.curvature <= 0:
                break
            count += 1
            if np.linalg.norm(found.residual) < best_norm:
                best, best_norm = found.solution, np.linalg.norm(found.residual)
            if best_norm <= tolerance:
                break
        if self.rough and not best_norm <= tolerance:
            raise np.linalg.LinAlgError("single precision no longer serves")
        self.rough &= count <= _ROUGH_REFINEMENTS
        return best
