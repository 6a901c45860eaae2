"""The polish's matrix H_pq = tr(A_p W A_q W), for an A without known structure.

In each block the densest A_p get a matrix product each. Pairs of the others are summed entry by entry.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ..cone import Cone, pack
from .schur_tuning import SchurTuning

_CALL_COST = 1e6
_CHUNK = 500_000


class SparseShare:
    """One block's share, in double precision."""

    part_count = 1

    def __init__(self, cone: Cone, block: int, a: sparse.csr_array, tuning: SchurTuning) -> None:
        self._block, size, a = block, cone.sizes[block], a[cone.span(block)]
        counts = np.bincount(a.indices, minlength=a.shape[1])
        self._variables = np.argsort(counts, kind="stable")[np.count_nonzero(counts == 0) :]
        counts = counts[self._variables]
        self._matrices = matrices = sparse.csr_array(a[:, self._variables].T)
        self._row, self._column, self._values = Cone((size,)).halves(matrices.indices, matrices.data)
        entries = np.cumsum([0, *counts])
        product_costs = _CALL_COST + (200 + 4 * np.minimum(counts, 2 * size)) * size**2 + 50.0 * entries[1:]
        costs = tuning.entry_cost * entries.astype(float) ** 2 + np.cumsum([0, *product_costs[::-1]])[::-1]
        self._sparse_count, self.cost = int(np.argmin(costs)), float(costs.min())

    def rows(self, w: Sequence[np.ndarray], parts: slice, dtype: type) -> Iterator[tuple[tuple, np.ndarray]]:
        for rows, values in self._half_rows(w[self._block]):
            yield np.ix_(self._variables[rows], self._variables[: values.shape[1]]), values

    def _half_rows(self, w: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        starts, count = self._matrices.indptr, self._sparse_count
        total = int(starts[count])
        row, column = self._row[:total], self._column[:total]
        gather = sparse.csr_array(
            (self._values[:total], np.arange(total), starts[: count + 1]), (count, total)
        )
        chunks = min(total**2 // _CHUNK + 1, count)
        for chunk in np.array_split(np.arange(count), chunks) if count else ():
            own = slice(starts[chunk[0]], starts[chunk[-1] + 1])
            first, second = w[row[own]], w[column[own]]
            pairs = first[:, row] * second[:, column] + first[:, column] * second[:, row]
            yield chunk, gather[chunk][:, own] @ pairs @ gather.T
        for p in range(count, len(self._variables)):
            own = slice(starts[p], starts[p + 1])
            row, column, values = self._row[own], self._column[own], self._values[own]
            if len(values) < len(w):
                image = (w[row].T * values) @ w[column]
            else:
                # Splitting A_p into triangles here would lose W A_p W to cancellation where it is small.
                lower = np.zeros_like(w)
                lower[row, column] = values / 2
                image = w @ (lower + lower.T) @ w
            products = (self._matrices @ pack(image + image.T))[: p + 1]
            products[p] /= 2
            yield np.array([p]), products[None]
