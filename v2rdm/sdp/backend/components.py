"""Sparse matrices that are direct sums of small dense ones."""

from collections.abc import Iterator
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components


def connected(ends: tuple[np.ndarray, ...], nodes: int) -> np.ndarray:
    """A label for each node of the graph, the same for those that its edges connect."""
    graph = sparse.csr_array((np.ones(len(ends[0]), dtype=bool), ends), shape=(nodes, nodes))
    return connected_components(graph, directed=False)[1]


class Congruence(NamedTuple):
    """Eᵀ (H + Hᵀ) E, for an H that is given entry by entry. It is never formed."""

    first: np.ndarray
    second: np.ndarray
    values: np.ndarray
    outer: sparse.csr_array  # E.


class Components:
    """The lower triangles of a symmetric matrix that couples only connected indices, in one flat array.

    The graph's first `size` nodes are the matrix's indices. The others only connect them. Components
    narrower than `packed_from` get the room of a whole square, and the others are packed.
    """

    def __init__(
        self, ends: tuple[np.ndarray, ...], nodes: int, size: int, packed_from: float = np.inf
    ) -> None:
        label = connected(ends, nodes)[:size]
        width = np.bincount(label)[label]
        self.entries = int(width.sum())  # Of the whole squares.
        # The components are stored by ascending width, so that those of one width form a stack.
        self._order = np.lexsort((label, width))
        self._widths = width[self._order]
        self._packed_from = packed_from
        columns = (np.arange(size) - np.searchsorted(self._widths, self._widths)) % self._widths
        lengths = np.where(self._widths < packed_from, self._widths, columns + 1)
        self.storage = int(lengths.sum())
        self.row_start = np.empty(size, dtype=np.int64)
        self.row_start[self._order] = np.cumsum(lengths) - lengths
        self.column = np.empty(size, dtype=np.int32)
        self.column[self._order] = columns

    def places(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Where these entries, or their mirror images, lie in the flat array."""
        return self.row_start.take(np.maximum(first, second)) + self.column.take(np.minimum(first, second))

    def located(self, row: np.ndarray, column: np.ndarray, half: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The places and the values whose sums are H + Hᵀ, for these entries of H."""
        return self.places(row, column).ravel(), np.where(row == column, 2 * half, half).ravel()

    def add_congruence(self, flat: np.ndarray, matrix: Congruence) -> None:
        from ..compiled.gram import add_congruence

        pairs = (matrix.first.astype(np.int64), matrix.second.astype(np.int64), matrix.values)
        add_congruence(*pairs, *compact_arrays(matrix.outer), self.row_start, self.column, flat)

    def stacks(self, flat: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each width n: the components' ascending indices (count × n), and a view of their matrices."""
        for width in np.unique(self._widths).tolist():
            members = self._order[self._widths == width].reshape(-1, width)
            shape = (width, width) if width < self._packed_from else (width * (width + 1) // 2,)
            start = self.row_start[members[0, 0]]
            yield members, flat[start : start + len(members) * prod(shape)].reshape(-1, *shape)


def compact_arrays(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pointers, indices and values, as the compiled loops take them."""
    if max(matrix.nnz, matrix.shape[1]) > np.iinfo(np.int32).max:
        raise MemoryError(f"a sparse matrix with {matrix.nnz:,} entries is beyond 32-bit indices")
    pointers = matrix.indptr.astype(np.int32, copy=False)
    return pointers, matrix.indices.astype(np.int32, copy=False), matrix.data


def connected_rows(matrix: sparse.csr_array) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Rows, columns and dense content of each group of rows that shares no column with the others."""
    entries = matrix.tocoo()
    height, width = matrix.shape
    label = connected((entries.row, height + entries.col), height + width)[entries.row]
    order = np.argsort(label, kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(label[order], prepend=-1)))[1:]:
        rows, row = np.unique(entries.row[group], return_inverse=True)
        columns, column = np.unique(entries.col[group], return_inverse=True)
        dense = np.zeros((len(rows), len(columns)))
        dense[row, column] = entries.data[group]
        yield rows, columns, dense


def matching_pairs(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All index pairs (i, j) with left[i] == right[j], for ascending `right`."""
    starts = np.searchsorted(right, left, side="left")
    counts = np.searchsorted(right, left, side="right") - starts
    first = np.repeat(np.arange(len(left), dtype=np.int32), counts)
    second = np.arange(len(first)) - np.repeat(np.cumsum(counts) - counts - starts, counts)
    return first, second.astype(np.int32)
