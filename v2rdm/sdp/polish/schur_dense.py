"""The polish's matrix H_pq = tr(A_p W A_q W) for a small problem, with all blocks of one size at once."""

import threading
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ..cone import Cone

_MOST_NUMBERS = 3e6
_CHUNK = 60_000  # numbers that stay in the processor's cache


def dense_cost(cone: Cone, variables: int) -> float:
    """Operations for one matrix, or infinity where the dense A_p would take too much memory."""
    numbers = variables * sum(size**2 for size in cone.sizes)
    products = variables * 4.0 * sum(size**3 for size in cone.sizes)
    return products + 100 * numbers if numbers < _MOST_NUMBERS else np.inf


class DenseShare:
    """The share of all blocks, in double precision."""

    part_count = 1

    def __init__(self, cone: Cone, a: sparse.csr_array) -> None:
        variables, sizes = a.shape[1], np.array(cone.sizes, dtype=int)
        self.cost = dense_cost(cone, variables)
        order = np.argsort(sizes, kind="stable")
        starts = np.empty_like(sizes)
        starts[order] = np.cumsum(sizes[order] ** 2) - sizes[order] ** 2
        entries = a[: cone.offsets[-1]].tocoo()
        block = np.searchsorted(cone.offsets, entries.row, side="right") - 1
        row, column, halves = cone.halves(entries.row, entries.data)
        row, column = np.array([row, column]) - (np.cumsum(sizes) - sizes)[block]
        lower, upper = (starts[block] + i * sizes[block] + j for i, j in [(row, column), (column, row)])
        self._matrices = np.zeros((int(sizes @ sizes), variables))
        self._matrices[lower, entries.col] = halves
        self._matrices[upper, entries.col] += halves
        self._traces = sparse.csr_array((halves, (entries.col, lower)), self._matrices.shape[::-1])
        self._scratch = threading.local()  # fresh pages would cost more than the products
        self._groups = []
        for size in np.unique(sizes).tolist():
            alike = np.flatnonzero(sizes == size)
            count = max(_CHUNK // max(size**2 * variables, 1), 1)
            for blocks in np.split(alike, range(count, len(alike), count)):
                self._groups.append((blocks.tolist(), slice(starts[blocks[0]], starts[blocks[-1]] + size**2)))

    def rows(self, w: Sequence[np.ndarray], parts: slice, dtype: type) -> Iterator[tuple[slice, np.ndarray]]:
        if not hasattr(self._scratch, "images"):
            self._scratch.images = np.empty_like(self._matrices)
        images = self._scratch.images
        for blocks, span in self._groups:
            stack = np.array([w[block] for block in blocks])
            count, size = stack.shape[:2]
            left = stack @ self._matrices[span].reshape(count, size, -1)
            shape = (count, size, size, images.shape[1])
            np.matmul(stack[:, None], left.reshape(shape), out=images[span].reshape(shape))
        yield slice(None), self._traces @ images
