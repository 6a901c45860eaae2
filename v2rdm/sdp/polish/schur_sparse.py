"""The polish's matrix H_pq = tr(A_p W A_q W), for an A without known structure.

In each block the densest A_p get a matrix product each. Pairs of the others are summed entry by entry.
"""

import threading
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ..cone import SQRT2, Cone, pack
from ..parallel.workers import Workers

# Fetching scattered entries of W takes as long as this many operations of a matrix product.
_ENTRY_COST = 300
_CALL_COST = 1e6
_CHUNK = 500_000


class SparseSchur:
    def __init__(self, cone: Cone, a: sparse.csr_array) -> None:
        self._blocks = [_Block(a[cone.span(block)], size) for block, size in enumerate(cone.sizes)]
        self.cost = sum(block.cost for block in self._blocks)

    def add_half(self, half: np.ndarray, w: Sequence[np.ndarray], workers: Workers) -> None:
        """Add a matrix whose sum with its transpose is H."""
        lock = threading.Lock()

        def run(index: int) -> None:
            block = self._blocks[index]
            for rows, values in block.half_rows(w[index]):
                with lock:
                    half[np.ix_(block.variables[rows], block.variables[: values.shape[1]])] += values

        workers.map(run, [block.cost for block in self._blocks])


class _Block:
    def __init__(self, a: sparse.csr_array, size: int) -> None:
        counts = np.bincount(a.indices, minlength=a.shape[1])
        self.variables = np.argsort(counts, kind="stable")[np.count_nonzero(counts == 0) :]
        counts = counts[self.variables]
        self._matrices = sparse.csr_array(a[:, self.variables].T)
        self._row, self._column = Cone((size,)).coordinates(self._matrices.indices)
        self._values = self._matrices.data * np.where(self._row == self._column, 0.5, 1 / SQRT2)
        entries = np.cumsum([0, *counts])
        product_costs = _CALL_COST + (200 + 4 * np.minimum(counts, 2 * size)) * size**2 + 50.0 * entries[1:]
        costs = _ENTRY_COST * entries.astype(float) ** 2 + np.cumsum([0, *product_costs[::-1]])[::-1]
        self._sparse_count, self.cost = int(np.argmin(costs)), float(costs.min())

    def half_rows(self, w: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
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
        for p in range(count, len(self.variables)):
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
