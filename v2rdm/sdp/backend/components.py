"""Sparse matrices that are direct sums of small dense ones."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..parallel.workers import CACHED_ENTRIES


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
    """Dense storage, in one flat array, for a matrix that couples only connected indices.

    The graph's first `size` nodes are the matrix's indices. The others only connect them.
    """

    def __init__(self, ends: tuple[np.ndarray, ...], nodes: int, size: int) -> None:
        label = connected(ends, nodes)[:size]
        width = np.bincount(label)[label]
        self.storage = int(width.sum())
        # The components are stored by ascending width, so that those of one width form a stack.
        self._order = np.lexsort((label, width))
        self._widths = width[self._order]
        self._row_start = np.empty(size, dtype=np.int64)
        self._row_start[self._order] = np.cumsum(self._widths) - self._widths
        place_in_stack = np.arange(size) - np.searchsorted(self._widths, self._widths)
        self._column = np.empty(size, dtype=np.int64)
        self._column[self._order] = place_in_stack % self._widths

    def places(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Where these entries lie in the flat array."""
        return self._row_start[row] + self._column[column]

    def add(self, flat: np.ndarray, matrix: sparse.csr_array) -> None:
        """Add a matrix to the flat array, a few rows at a time."""
        starts = np.searchsorted(matrix.indptr, np.arange(0, matrix.nnz, CACHED_ENTRIES)).tolist()
        for first, last in pairwise([*starts, matrix.shape[0]]):
            pointers = matrix.indptr[first : last + 1]
            entries = slice(pointers[0], pointers[-1])
            places = np.repeat(self._row_start[first:last], np.diff(pointers))
            places += self._column.take(matrix.indices[entries])
            np.add.at(flat, places, matrix.data[entries])

    def add_congruence(self, flat: np.ndarray, matrix: Congruence) -> None:
        from ..compiled.gram import add_congruence

        pairs = (matrix.first.astype(np.int64), matrix.second.astype(np.int64), matrix.values)
        add_congruence(*pairs, *compact_arrays(matrix.outer), self._row_start, self._column, flat)

    def stacks(self, flat: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each width n: the components' indices (count × n), and a view of their matrices."""
        for width in np.unique(self._widths).tolist():
            members = self._order[self._widths == width]
            start = self._row_start[members[0]]
            matrices = flat[start : start + len(members) * width].reshape(-1, width, width)
            yield members.reshape(-1, width), matrices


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
