"""The polish's matrix H_pq = tr(A_p W A_q W), for an A without known structure.

In each block the densest A_p get a matrix product each. Pairs of the others are summed entry by entry.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ..cone import Cone, pack
from ..parallel.workers import CACHED_ENTRIES, PASS_COST, TASK_COST

# Gathering W for a pair of entries, or packing one entry of a product, takes as long as so many operations.
_ENTRY_COST = 10.0 * PASS_COST


def _cheapest_split(counts: np.ndarray, size: int) -> tuple[int, float]:
    """How many of the A_p, with these ascending counts of entries, to take entry by entry, and the cost."""
    entries = np.cumsum([0, *counts], dtype=float)
    products = 4.0 * np.minimum(counts, 2 * size) * size**2
    dense_costs = TASK_COST + products + _ENTRY_COST * size**2 + PASS_COST * entries[1:]
    costs = _ENTRY_COST * entries**2 + np.cumsum([0, *dense_costs[::-1]])[::-1]
    return int(np.argmin(costs)), float(costs.min())


class SparseShare:
    """One block's share, in double precision."""

    part_count = 1

    def __init__(self, cone: Cone, block: int, a: sparse.csr_array) -> None:
        self._block = block
        size = cone.sizes[block]
        a = a[cone.span(block)]
        counts = np.bincount(a.indices, minlength=a.shape[1])
        # The variables that occur in the block, those with the fewest entries first.
        self._variables = np.argsort(counts, kind="stable")[np.count_nonzero(counts == 0) :]
        self._matrices = sparse.csr_array(a[:, self._variables].T)
        self._row, self._column, self._values = Cone((size,)).halves(
            self._matrices.indices, self._matrices.data
        )
        self._sparse_count, self.cost = _cheapest_split(counts[self._variables], size)

    def rows(self, w: Sequence[np.ndarray], parts: slice, dtype: type) -> Iterator[tuple[tuple, np.ndarray]]:
        for rows, values in self._by_entries(w[self._block]):
            yield np.ix_(self._variables[rows], self._variables[: self._sparse_count]), values
        for p in range(self._sparse_count, len(self._variables)):
            yield (self._variables[p], self._variables[: p + 1]), self._by_product(w[self._block], p)

    def _by_entries(self, w: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Some of the sparse variables, and half of their H with all sparse ones."""
        count = self._sparse_count
        if not count:
            return
        starts = self._matrices.indptr[: count + 1]
        total = int(starts[-1])
        row = self._row[:total]
        column = self._column[:total]
        to_variables = sparse.csr_array((self._values[:total], np.arange(total), starts), (count, total))
        for chunk in np.array_split(np.arange(count), min(total**2 // CACHED_ENTRIES + 1, count)):
            entries = slice(starts[chunk[0]], starts[chunk[-1] + 1])
            first = w[row[entries]]
            second = w[column[entries]]
            pairs = first[:, row] * second[:, column] + first[:, column] * second[:, row]
            yield chunk, to_variables[chunk][:, entries] @ pairs @ to_variables.T

    def _by_product(self, w: np.ndarray, p: int) -> np.ndarray:
        """H between variable p and those before it, and half of its diagonal entry."""
        entries = slice(self._matrices.indptr[p], self._matrices.indptr[p + 1])
        row = self._row[entries]
        column = self._column[entries]
        values = self._values[entries]
        if len(values) < len(w):
            image = (w[row].T * values) @ w[column]
        else:
            # Splitting A_p into triangles here would lose W A_p W to cancellation where it is small.
            lower = np.zeros_like(w)
            lower[row, column] = values / 2
            image = w @ (lower + lower.T) @ w
        products = (self._matrices @ pack(image + image.T))[: p + 1]
        products[p] /= 2
        return products
