"""The polish's matrix H_pq = tr(A_p W A_q W) for a small problem, with all blocks of one size at once."""

import threading
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..cone import SQRT2, Cone
from ..parallel.workers import Workers

_MOST_NUMBERS = 3e6
_CHUNK = 60_000  # numbers that stay in the processor's cache


def dense_cost(cone: Cone, variables: int) -> float:
    """Operations for one matrix, or infinity where the dense A_p would take too much memory."""
    numbers = variables * sum(size**2 for size in cone.sizes)
    return (
        variables * 4.0 * sum(size**3 for size in cone.sizes) + 100 * numbers
        if numbers < _MOST_NUMBERS
        else np.inf
    )


class DenseSchur:
    def __init__(self, cone: Cone, a: sparse.csr_array) -> None:
        variables, sizes = a.shape[1], np.array(cone.sizes, dtype=int)
        self.cost = dense_cost(cone, variables)
        order = np.argsort(sizes, kind="stable")
        starts = np.empty_like(sizes)
        starts[order] = np.cumsum(sizes[order] ** 2) - sizes[order] ** 2
        entries = a[: cone.offsets[-1]].tocoo()
        block = np.searchsorted(cone.offsets, entries.row, side="right") - 1
        row, column = (index - (np.cumsum(sizes) - sizes)[block] for index in cone.coordinates(entries.row))
        lower, upper = (
            starts[block] + row * sizes[block] + column,
            starts[block] + column * sizes[block] + row,
        )
        values = entries.data / np.where(row == column, 1.0, SQRT2)
        self._matrices = np.zeros((int(sizes @ sizes), variables))
        self._matrices[lower, entries.col] = self._matrices[upper, entries.col] = values
        halves = values * np.where(row == column, 0.5, 1.0)
        self._traces = sparse.csr_array((halves, (entries.col, lower)), self._matrices.shape[::-1])
        self._scratch = threading.local()  # fresh pages would cost more than the products
        self._groups = []
        for size in np.unique(sizes).tolist():
            alike = np.flatnonzero(sizes == size)
            count = max(_CHUNK // max(size**2 * variables, 1), 1)
            for blocks in np.split(alike, range(count, len(alike), count)):
                self._groups.append((blocks.tolist(), slice(starts[blocks[0]], starts[blocks[-1]] + size**2)))

    def add_half(self, half: np.ndarray, w: Sequence[np.ndarray], workers: Workers) -> None:
        """Add a matrix whose sum with its transpose is H."""
        if not hasattr(self._scratch, "images"):
            self._scratch.images = np.empty_like(self._matrices)
        images = self._scratch.images
        for blocks, span in self._groups:
            stack = np.array([w[block] for block in blocks])
            count, size = stack.shape[:2]
            left = stack @ self._matrices[span].reshape(count, size, -1)
            shape = (count, size, size, len(half))
            np.matmul(stack[:, None], left.reshape(shape), out=images[span].reshape(shape))
        half += self._traces @ images
