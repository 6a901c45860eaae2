"""The Gram matrices G_pq = Σ_blocks tr(M_p W M_q W) on the GPU. Each product goes straight into its place.

Those of operator blocks follow `backend/matrix_free/gram.py`.
"""

from typing import Any, NamedTuple

import cupy
import numpy as np
from scipy import sparse

from ..backend.matrix_free.products import OperatorBlock
from ..backend.packed_scale import PackedScale
from .launch import contiguous, launch
from .sparse import SparseRows


class Loop(NamedTuple):
    """A kernel that adds a part of G, and its arguments but for the systems."""

    name: str
    threads: int
    arguments: tuple[Any, ...]

    def add_to(self, *systems: np.ndarray) -> None:
        launch(self.name, float, self.threads, *self.arguments, *systems)


def stored_loops(a: SparseRows, scale: PackedScale) -> list[Loop]:
    """For the leading rows of A, which are these. In a block without groups, W is diagonal."""
    cone = scale.cone
    squares = scale.entry_factors[: a.shape[0]] ** 2
    loops = [Loop("add_row_squares", len(squares), (*a.arrays, squares, len(squares)))]
    grouped = [strip.block_rows for strip in scale.strips]
    for block in range(len(cone.sizes)):
        rows = cone.rows(block)
        if rows in grouped:
            squares[cone.span(block)] = 0.0
            root = scale.matrix[rows, rows]
            weight = sparse.coo_array(root @ root)
            places = (contiguous(weight.row, np.int32), contiguous(weight.col, np.int32))
            entries = (*places, contiguous(weight.data), weight.nnz)
            loops.append(Loop("add_block_gram", weight.nnz**2, (*a.arrays, cone.offsets[block], *entries)))
    return loops


def _expanded(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For so many items of each owner, their owners and their numbers there."""
    ends = np.cumsum(counts)
    items = cupy.arange(int(counts.sum()))
    owners = np.searchsorted(ends, items, side="right")
    return owners, items - (ends - counts)[owners]


class _ByColumn(NamedTuple):
    """A sparse matrix in compressed columns."""

    pointers: np.ndarray
    rows: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, matrix: SparseRows, height: int) -> "_ByColumn":
        """Of so many of its rows."""
        pointers, columns, values = matrix.arrays
        rows, _ = _expanded(np.diff(pointers[: height + 1]))
        order = np.argsort(columns[: len(rows)])
        starts = np.searchsorted(columns[order].astype(np.int64), cupy.arange(matrix.shape[1] + 1))
        return cls(starts, rows[order], values[order])


class Gather:
    """The gather of an operator block by columns, and what each of its rows is to the cores."""

    def __init__(self, block: OperatorBlock, with_null: SparseRows) -> None:
        rows = block.gathered_rows()
        self._copy = contiguous(rows.copy)
        self._partner = contiguous(rows.partner)
        self._placement = np.minimum(self._copy, self._partner)
        start, stride, index = map(contiguous, (rows.start, rows.stride, rows.index))
        # A core's row is named by its first entry, and a rectangular core's column by a negative number.
        names = np.where(self._copy > self._partner, -1 - start, start)
        self._table = contiguous(
            np.stack([start, stride, index, names, self._copy, self._partner], axis=1), np.int64
        )
        self._with_null = _ByColumn.of(with_null, with_null.shape[0])
        self._terms = _ByColumn.of(with_null, len(rows.copy))

    def entries(self, cores: np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Of the block, in these rows and columns. They come from the host, and go there."""
        out = cupy.empty(len(i))
        block = (*self._with_null, self._table, len(self._table), contiguous(cores, float))
        places = (contiguous(i, np.int64), contiguous(j, np.int64), len(i))
        launch("block_entries", float, len(i), *block, *places, out)
        return cupy.asnumpy(out)

    def _overlaps(self, weight: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The two gathered rows and the value of each entry of Lₖᵀ W Lₗ, for one order of k and l."""
        pointers, rows, factors = self._terms
        entries = weight.tocoo()
        i, j, weights = map(contiguous, (entries.row, entries.col, entries.data))
        lengths = np.diff(pointers)
        entry, number = _expanded(lengths[i] * lengths[j])
        partners = lengths[j][entry]
        left = pointers[i][entry] + number // partners
        right = pointers[j][entry] + number % partners
        first = rows[left]
        second = rows[right]
        kept = np.flatnonzero(self._placement[first] >= self._placement[second])
        height = len(self._copy)
        places, place = np.unique((first * height + second)[kept], return_inverse=True)
        values = np.bincount(place, (weights[entry] * factors[left] * factors[right])[kept])
        return places // height, places % height, values

    def loop(self, cores: SparseRows, weight: sparse.csr_array) -> Loop:
        """`cores` is the map from y to their entries."""
        first, second, values = self._overlaps(weight)
        height = len(self._copy)
        keys = self._copy[first] * height + self._copy[second]
        order = np.argsort(keys)
        first, second, values = first[order], second[order], values[order]
        keys = keys[order]

        # Each pair of copies now has a range of the overlaps. That of its partners may be empty.
        pairs = np.unique(keys)
        own = np.searchsorted(keys, pairs)
        own_count = np.searchsorted(keys, pairs, side="right") - own
        partners = self._partner[first[own]] * height + self._partner[second[own]]
        partner = np.searchsorted(keys, partners)
        partner_count = np.searchsorted(keys, partners, side="right") - partner
        # A pair counts half if its other order is kept too.
        halves = np.where(self._placement[first[own]] == self._placement[second[own]], 1, 2)
        products = own_count * partner_count
        table = np.stack([np.cumsum(products) - products, own, partner, partner_count, halves], axis=1)
        total = int(products.sum())
        arguments = (self._table, first, second, values, contiguous(table, np.int64), len(table), total)
        return Loop("add_operator_gram", total, (*cores.arrays, *arguments))
