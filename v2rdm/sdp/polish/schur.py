"""The matrix of the polish's linear system, in the free variables.

H_pq = tr(A_p W A_q W) is a sum of shares and of their transposes. A share has a `cost`, and comes in
`part_count` parts that the workers can divide. Its `rows(w, parts, dtype)` yields places in H and what they
gain, with the large products in `dtype` if the share can use it.
"""

from collections.abc import Iterator, Sequence
from math import ceil, isqrt

import numpy as np
from scipy import sparse

from ..limits import Limits
from ..parallel.workers import CACHED_ENTRIES, PASS_COST, Workers
from ..problem import Problem
from .schur_borders import Border, borders
from .schur_cores import CoreShare, core_shares
from .schur_dense import DenseShare, is_small
from .schur_sparse import SparseShare

_Share = Border | CoreShare | DenseShare | SparseShare


def _shares(problem: Problem, directions: sparse.csr_array) -> Sequence[_Share]:
    cone = problem.cone
    if is_small(cone, directions.shape[1]):
        return [DenseShare(cone, sparse.csr_array(problem.sparse_a @ directions))]
    if problem.cores is None:
        a = sparse.csr_array(problem.sparse_a @ directions)
        return [SparseShare(cone, block, a) for block in range(len(cone.sizes))]
    terms = problem.cores()
    return [*core_shares(terms, directions), *borders(problem, terms, directions)]


class Schur:
    def __init__(self, problem: Problem, directions: sparse.csr_array) -> None:
        variables = directions.shape[1]
        self._shares = problem.derived("schur", lambda: _shares(problem, directions))
        self._scalar_rows = sparse.csr_array(problem.sparse_a[problem.cone.scalar_span] @ directions)
        self._matrix = np.empty((variables, variables))
        # Two squares of this width fit in the cache.
        width = isqrt(CACHED_ENTRIES // 2)
        self._bands = [slice(start, start + width) for start in range(0, variables, width)]
        self._square_cost = PASS_COST * CACHED_ENTRIES
        self._forming_cost = max(sum(share.cost for share in self._shares), 1.0)
        self._factoring_cost = variables**3 / 3
        self.cost = self._forming_cost + self._factoring_cost
        self.can_use_single_precision = any(isinstance(share, CoreShare) for share in self._shares)

    def formed(
        self, w: Sequence[np.ndarray], scalar_w: np.ndarray, dtype: type, workers: Workers, limits: Limits
    ) -> np.ndarray:
        """H, in the array of the last call. It is given up unless there is time to factorise it too."""
        started = limits.elapsed
        band_costs = [self._square_cost * len(self._bands)] * len(self._bands)
        workers.map(lambda i: self._matrix[self._bands[i]].fill(0.0), band_costs)
        self._add_shares(w, dtype, workers, limits)
        if len(scalar_w):
            weighted = sparse.diags_array(scalar_w) @ self._scalar_rows
            scalars = (weighted.T @ weighted).tocoo()
            self._matrix[scalars.row, scalars.col] += scalars.data / 2
        workers.map(self._add_transpose, [self._square_cost * (i + 1) for i in range(len(self._bands))])
        # A factorisation cannot be interrupted, so its time is foreseen from that of the forming.
        passes_cost = self._forming_cost + 2 * sum(band_costs)
        limits.enforce_time((limits.elapsed - started) * self._factoring_cost / passes_cost)
        return self._matrix

    def _add_shares(self, w: Sequence[np.ndarray], dtype: type, workers: Workers, limits: Limits) -> None:
        tasks = []
        costs = []
        for share in self._shares:
            fair_count = ceil(2 * workers.count * share.cost / self._forming_cost)
            count = min(max(fair_count, 1), workers.count, share.part_count)
            for first in range(count):
                tasks.append((share, slice(first, None, count)))
                costs.append(share.cost / count)

        def additions(index: int) -> Iterator[tuple[object, np.ndarray]]:
            share, parts = tasks[index]
            for addition in share.rows(w, parts, dtype):
                limits.enforce_time()
                yield addition

        workers.accumulate(self._matrix, additions, costs)

    def _add_transpose(self, band: int) -> None:
        """For the squares of one band of rows, up to the diagonal."""
        rows = self._bands[band]
        for columns in self._bands[: band + 1]:
            square = self._matrix[rows, columns] + self._matrix[columns, rows].T
            self._matrix[rows, columns] = square
            self._matrix[columns, rows] = square.T
