"""The share of the polish's matrix that comes from rectangular cores, which border a block in a few rows.

With A_p = C_p + B_p + B_pᵀ, it is 2 tr(B_p W Â_q W) and its transpose, where Â = A − (B + Bᵀ)/2. B_p has few
rows, so few columns of W Â_q W are needed, and Â_q has few rows, so they come from a few columns of W.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ..cone import Cone
from ..problem import Problem
from ..terms import StoredTerms, Term
from .schur_tuning import SchurTuning

_Entries = tuple[np.ndarray, ...]  # row, column, variable and value


def borders(
    problem: Problem, terms: StoredTerms, directions: sparse.csr_array, tuning: SchurTuning
) -> Iterator["Border"]:
    def placed(sign: int, term: Term, right: sparse.csr_array) -> Iterator[_Entries]:
        entries, (height, width) = sparse.csr_array(terms.entries[term.span] @ directions), term.shape
        for k in range(copies := term.copies):
            found = (sparse.kron(term.left[k::copies], right[k::copies], "csr").T @ entries).tocoo()
            ends = np.divmod(found.row, right.shape[1])[:: 1 if height <= width else -1]
            yield *ends, found.col, sign * found.data

    for block, signed in enumerate(terms.blocks):
        parts = [part for sign, t in signed if t.right is not None for part in placed(sign, t, t.right)]
        if parts:
            a = sparse.csr_array(problem.sparse_a[problem.cone.span(block)] @ directions)
            border = tuple(map(np.concatenate, zip(*parts, strict=True)))
            yield Border(block, problem.cone.sizes[block], a, border, tuning.border_group)


class Border:
    def __init__(self, block: int, size: int, a: sparse.csr_array, border: _Entries, group: int) -> None:
        self._block, variables = block, a.shape[1]
        self._rows, place = np.unique(border[0], return_inverse=True)
        height = size * len(self._rows)
        places = (border[2], border[1] * len(self._rows) + place)
        self._traces = sparse.csr_array((2 * border[3], places), (variables, height))
        packed = a.tocoo()
        row, column, value = Cone((size,)).halves(packed.row, packed.data)
        both = zip((row, column, packed.col, value), (*border[:3], -border[3] / 2), strict=True)
        row, column, variable, value = map(np.concatenate, both)
        # The Â_q, one below another.
        places = (np.tile(variable, 2) * np.int64(size) + np.r_[row, column], np.r_[column, row])
        stack = sparse.csr_array((np.tile(value, 2), places), (variables * size, size))
        self._parts: list[tuple[slice, np.ndarray, sparse.csr_array]] = []
        step, self.cost = max(group // max(height, 1), 8), 0.0
        for start in range(0, variables if height else 0, step):
            stop = min(start + step, variables)
            filled = np.diff(stack.indptr[start * size : stop * size + 1]).reshape(-1, size)
            support = np.flatnonzero(filled.any(axis=0))
            rows = (np.arange(start, stop) * size + support[:, None]).ravel()
            self._parts.append((slice(start, stop), support, stack[rows]))
            self.cost += (stop - start) * (2.0 * len(support) * height + 25 * self._traces.nnz)
        self.part_count = len(self._parts)

    def rows(self, w: Sequence[np.ndarray], parts: slice, dtype: type) -> Iterator[tuple[slice, np.ndarray]]:
        """For each of these parts: some variables, and what their rows of H gain."""
        thin = np.ascontiguousarray(w[self._block][:, self._rows])
        whole: np.ndarray = w[self._block].astype(dtype, copy=False)
        traces = self._traces.astype(dtype, copy=False)
        for variables, support, matrices in self._parts[parts]:
            count = variables.stop - variables.start
            half = (matrices @ thin).reshape(len(support), count, len(self._rows)).transpose(0, 2, 1)
            images = whole[support].T @ half.astype(dtype, order="C").reshape(-1, len(self._rows) * count)
            yield variables, (traces @ images.reshape(-1, count)).T
