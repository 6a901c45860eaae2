"""The share of the polish's matrix that comes from rectangular cores, which border a block in a few rows.

With A_p = C_p + B_p + B_pᵀ, it is 2 tr(B_p W Â_q W) and its transpose, where Â = A − (B + Bᵀ)/2. B_p has few
rows, so few columns of W Â_q W are needed, and Â_q has few rows, so they come from a few columns of W.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..cone import Cone
from ..parallel.workers import PASS_COST
from ..problem import Problem
from ..terms import StoredTerms, Term

# The variables are taken in groups whose images have this many entries. A small group touches few rows.
_GROUP_ENTRIES = 40_000
# With fewer variables than this in a group, the products are slow.
_LEAST_GROUP = 8


class _Entries(NamedTuple):
    """Of one matrix for each variable."""

    row: np.ndarray
    column: np.ndarray
    variable: np.ndarray
    value: np.ndarray


def _joined(parts: Iterable[_Entries]) -> _Entries:
    return _Entries(*map(np.concatenate, zip(*parts, strict=True)))


def _border_entries(sign: int, term: Term, core: sparse.csr_array) -> Iterator[_Entries]:
    """Each copy of a rectangular core, turned so that its rows are the few."""
    assert term.right is not None
    height, width = term.shape
    for copy in range(term.copies):
        embedding = sparse.kron(term.left[copy :: term.copies], term.right[copy :: term.copies], "csr")
        placed = (embedding.T @ core).tocoo()
        row, column = np.divmod(placed.row, term.right.shape[1])
        if height <= width:
            yield _Entries(row, column, placed.col, sign * placed.data)
        else:
            yield _Entries(column, row, placed.col, sign * placed.data)


def borders(problem: Problem, terms: StoredTerms, directions: sparse.csr_array) -> Iterator["Border"]:
    """One for each block that has rectangular cores."""
    for block, signed_terms in enumerate(terms.blocks):
        parts: list[_Entries] = []
        for sign, term in signed_terms:
            if term.right is not None:
                parts.extend(
                    _border_entries(sign, term, sparse.csr_array(terms.entries[term.span] @ directions))
                )
        if parts:
            a = sparse.csr_array(problem.sparse_a[problem.cone.span(block)] @ directions)
            yield Border(block, problem.cone.sizes[block], a, _joined(parts))


def _stacked(size: int, a: sparse.csr_array, border: _Entries) -> sparse.csr_array:
    """The Â_q, one below another."""
    packed = a.tocoo()
    row, column, value = Cone((size,)).halves(packed.row, packed.data)
    half = _joined([_Entries(row, column, packed.col, value), border._replace(value=-border.value / 2)])
    whole = _joined([half, half._replace(row=half.column, column=half.row)])
    places = (whole.variable * np.int64(size) + whole.row, whole.column)
    return sparse.csr_array((whole.value, places), (a.shape[1] * size, size))


class _Group(NamedTuple):
    """Some variables, the rows in which any of their Â_q has an entry, and these rows of each."""

    variables: slice
    support: np.ndarray
    matrices: sparse.csr_array


class Border:
    def __init__(self, block: int, size: int, a: sparse.csr_array, border: _Entries) -> None:
        variables = a.shape[1]
        self._block = block
        self._rows, place = np.unique(border.row, return_inverse=True)
        height = size * len(self._rows)
        places = (border.variable, border.column * len(self._rows) + place)
        self._traces = sparse.csr_array((2 * border.value, places), (variables, height))
        stack = _stacked(size, a, border)
        self._groups: list[_Group] = []
        self.cost = 0.0
        count = max(_GROUP_ENTRIES // max(height, 1), _LEAST_GROUP)
        for start in range(0, variables if height else 0, count):
            stop = min(start + count, variables)
            entries_in_rows = np.diff(stack.indptr[start * size : stop * size + 1]).reshape(-1, size)
            support = np.flatnonzero(entries_in_rows.any(axis=0))
            rows = (np.arange(start, stop) * size + support[:, None]).ravel()
            self._groups.append(_Group(slice(start, stop), support, stack[rows]))
            self.cost += (stop - start) * (2.0 * len(support) * height + PASS_COST * self._traces.nnz)
        self.part_count = len(self._groups)

    def rows(self, w: Sequence[np.ndarray], parts: slice, dtype: type) -> Iterator[tuple[slice, np.ndarray]]:
        """For each of these groups: its variables, and what their rows of H gain."""
        thin = np.ascontiguousarray(w[self._block][:, self._rows])
        whole: np.ndarray = w[self._block].astype(dtype, copy=False)
        traces = self._traces.astype(dtype, copy=False)
        for variables, support, matrices in self._groups[parts]:
            count = variables.stop - variables.start
            half = (matrices @ thin).reshape(len(support), count, len(self._rows)).transpose(0, 2, 1)
            images = whole[support].T @ half.astype(dtype, order="C").reshape(-1, len(self._rows) * count)
            yield variables, (traces @ images.reshape(-1, count)).T
