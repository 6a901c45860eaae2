"""Sparse matrices that are direct sums of small dense ones."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components


class Components:
    """The connected components of a symmetric sparsity pattern."""

    def __init__(self, pattern: sparse.csr_array) -> None:
        self.label = connected_components(pattern, directed=False)[1]
        self.size = np.bincount(self.label)[self.label]  # of the component that each index lies in

    def dense_stacks(
        self, matrix: sparse.csr_array, largest: float = np.inf
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each size n up to `largest`: the components' indices (count × n) and their submatrices."""
        order = np.lexsort((self.label, self.size))
        for size in np.unique(self.size[self.size <= largest]).tolist():
            members = order[self.size[order] == size]
            entries = matrix[members][:, members].tocoo()
            stack = np.zeros((len(members), size))
            stack[entries.row, entries.col % size] = entries.data
            yield members.reshape(-1, size), stack.reshape(-1, size, size)


def row_groups(matrix: sparse.csr_array) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Rows, columns and dense content of each group of rows that shares no column with the others."""
    entries = matrix.tocoo()
    height, width = matrix.shape
    graph = sparse.csr_array((np.ones(entries.nnz), (entries.row, height + entries.col)), (height + width,) * 2)
    label = connected_components(graph, directed=False)[1][entries.row]
    order = np.argsort(label, kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(label[order], prepend=-1)))[1:]:
        rows, row = np.unique(entries.row[group], return_inverse=True)
        columns, column = np.unique(entries.col[group], return_inverse=True)
        dense = np.zeros((len(rows), len(columns)))
        dense[row, column] = entries.data[group]
        yield rows, columns, dense
