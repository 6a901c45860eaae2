"""The share of the polish's matrix that comes from rectangular cores, which border a block in a few rows.

With A_p = C_p + B_p + B_pᵀ, it is 2 tr(B_p W Â_q W) and its transpose, where Â = A − (B + Bᵀ)/2. B_p has few
rows, so few columns of W Â_q W are needed, and Â_q has few rows, so they come from a few columns of W.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ..cone import SQRT2, Cone
from ..problem import Core, Problem

_GROUP_SIZE = 40_000  # numbers in the image of one group of variables

_Entries = tuple[np.ndarray, ...]  # row, column, variable and value


def borders(problem: Problem, cores: Sequence[Core], directions: sparse.csr_array) -> list["Border"]:
    parts: dict[int, list[_Entries]] = defaultdict(list)
    for core in cores:
        entries, (height, width) = sparse.csr_array(core.entries @ directions), core.shape
        for placement in core.placements:
            assert placement.right is not None
            size = problem.cone.sizes[placement.block]
            for copy in range(placement.left.shape[0] // height):
                left = placement.left[copy * height : (copy + 1) * height]
                right = placement.right[copy * width : (copy + 1) * width]
                placed = (sparse.kron(left, right, "csr").T @ entries).tocoo()
                ends = np.divmod(placed.row, size)[:: 1 if height <= width else -1]
                parts[placement.block].append((*ends, placed.col, placement.weight * placed.data))
    return [
        Border(
            block,
            problem.cone.sizes[block],
            sparse.csr_array(problem.a[problem.cone.span(block)] @ directions),
            tuple(map(np.concatenate, zip(*found, strict=True))),
        )
        for block, found in parts.items()
    ]


class Border:
    def __init__(self, block: int, size: int, a: sparse.csr_array, border: _Entries) -> None:
        self._block, variables = block, a.shape[1]
        self._rows, place = np.unique(border[0], return_inverse=True)
        height = size * len(self._rows)
        places = (border[2], border[1] * len(self._rows) + place)
        self._traces = sparse.csr_array((2 * border[3], places), (variables, height))
        packed = a.tocoo()
        row, column = Cone((size,)).coordinates(packed.row)
        own = (row, column, packed.col, packed.data / np.where(row == column, 2.0, SQRT2))
        row, column, variable, value = map(
            np.concatenate, zip(own, (*border[:3], -border[3] / 2), strict=True)
        )
        places = (np.tile(variable, 2) * np.int64(size) + np.r_[row, column], np.r_[column, row])
        stack = sparse.csr_array(
            (np.tile(value, 2), places), (variables * size, size)
        )  # Â_q, one below another
        self.parts: list[tuple[slice, np.ndarray, sparse.csr_array]] = []
        step, self.cost = max(_GROUP_SIZE // max(height, 1), 8), 0.0
        for start in range(0, variables if height else 0, step):
            stop = min(start + step, variables)
            filled = np.diff(stack.indptr[start * size : stop * size + 1]).reshape(-1, size)
            support = np.flatnonzero(filled.any(axis=0))
            rows = (np.arange(start, stop) * size + support[:, None]).ravel()
            self.parts.append((slice(start, stop), support, stack[rows]))
            self.cost += (stop - start) * (2.0 * len(support) * height + 25 * self._traces.nnz)

    def rows(self, w: Sequence[np.ndarray], share: slice, dtype: type) -> Iterator[tuple[slice, np.ndarray]]:
        """For each of a share of the parts: some variables, and what their rows of H gain."""
        thin = np.ascontiguousarray(w[self._block][:, self._rows])
        whole: np.ndarray = w[self._block].astype(dtype, copy=False)
        traces = self._traces.astype(dtype, copy=False)
        for variables, support, matrices in self.parts[share]:
            count = variables.stop - variables.start
            half = (matrices @ thin).reshape(len(support), count, len(self._rows)).transpose(0, 2, 1)
            images = whole[support].T @ half.astype(dtype, order="C").reshape(-1, len(self._rows) * count)
            yield variables, (traces @ images.reshape(-1, count)).T
