"""A block too large to store, given as a sum of copies of small cores.

    M(y) = Σ_terms Σₖ Lₖ B(y) Rₖᵀ + N Nᵀ

A product with M is a sparse gather, one matrix product for each term, and a sparse scatter. The adjoint of a
low-rank R Rᵀ is the same gather and one product for each core.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...parallel.communicator import ALONE, Communicator
from ...terms import Term
from ..components import matching_pairs


class GatheredTerm(NamedTuple):
    """The sides of a term times an R, with a row for each row or column of its core."""

    term: Term
    left: np.ndarray
    right: np.ndarray


@dataclass(frozen=True)
class GatheredRows:
    """For each row of a block's gather.

    Two rows of partner copies meet in one entry of a core: the first's `start`, plus its `stride` times the
    second's `index`.
    """

    copy: np.ndarray
    partner: np.ndarray  # The copy on the other side of the core.
    start: np.ndarray
    stride: np.ndarray
    index: np.ndarray


class OperatorBlock:
    """`labels` marks the rows that a scale may mix. `null` is N, with orthonormal columns.

    The processes of `comm` share a block. Each then applies its `part`, and keeps its rows of the iterates.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        labels: np.ndarray,
        null: sparse.csr_array | None = None,
        comm: Communicator = ALONE,
    ) -> None:
        self.terms = terms
        self.labels = labels
        self.size = len(labels)
        self.null = sparse.csr_array((self.size, 0)) if null is None else null
        self.comm = comm
        # The gather's rows for the left and the right side of each term.
        self.spans: list[tuple[slice, slice]] = []
        stop = 0
        for term in terms:
            left = slice(stop, stop + term.left.shape[0])
            right = left if term.right is None else slice(left.stop, left.stop + term.right.shape[0])
            self.spans.append((left, right))
            stop = right.stop
        self.null_span = slice(stop, None)
        self.core_entries = max((term.span.stop for term in terms), default=0)

    @classmethod
    def direct_sum(cls, blocks: Sequence["OperatorBlock"]) -> "OperatorBlock":
        """Each block is padded with an identity to the first one's size. Copies of a core join in a term."""
        if len(blocks) == 1:
            return blocks[0]
        size = blocks[0].size
        labels = np.arange(size * len(blocks))
        nulls = []
        by_core = defaultdict(list)
        for number, block in enumerate(blocks):
            first = number * size
            labels[first : first + block.size] = first + block.labels
            nulls.append(block.null)
            if block.size < size:
                nulls.append(sparse.eye_array(size - block.size))
            for term in block.terms:
                by_core[term.start, term.shape].append((first, term.left, term.right))
        terms = []
        for (start, shape), copies in by_core.items():
            firsts, lefts, rights = zip(*copies, strict=True)
            left = _joined(lefts, firsts, shape[0], len(labels))
            right = None if rights[0] is None else _joined(rights, firsts, shape[1], len(labels))
            terms.append(Term(start, shape, left, right))
        return cls(terms, labels, sparse.csr_array(sparse.block_diag(nulls)))

    @property
    def part(self) -> "OperatorBlock":
        """This process's copies of each core. The parts of all processes sum to the block."""
        return self if self.comm.size == 1 else self._dealt_part

    @cached_property
    def _dealt_part(self) -> "OperatorBlock":
        comm = self.comm
        terms = []
        dealt = 0
        for term in self.terms:
            is_kept = (dealt + np.arange(term.copies)) % comm.size == comm.rank
            dealt += term.copies
            if is_kept.any():
                left = term.left[np.tile(is_kept, term.shape[0])]
                right = None if term.right is None else term.right[np.tile(is_kept, term.shape[1])]
                terms.append(Term(term.start, term.shape, left, right))
        return OperatorBlock(terms, self.labels, self.null if comm.rank == 0 else None)

    def gather(self) -> sparse.csr_array:
        sides = [side for term in self.terms for side in (term.left, term.right) if side is not None]
        return sparse.csr_array(sparse.vstack([sparse.csr_array((0, self.size)), *sides], "csr"))

    def gather_with_null(self) -> sparse.csr_array:
        """Its last rows, the `null_span`, are Nᵀ."""
        return sparse.csr_array(sparse.vstack([self.gather(), self.null.T.tocsr()], "csr"))

    @cached_property
    def column_cost(self) -> float:
        """Operations of a matrix product that take as long as M times one column."""
        products = sum(2.0 * term.left.shape[0] * term.shape[1] for term in self.terms)
        return products + 100.0 * sum(term.left.nnz for term in self.terms)

    def times(self, cores: np.ndarray, columns: np.ndarray, linear: bool = False) -> np.ndarray:
        """M times the columns. For a change of y, `linear` leaves out N Nᵀ."""
        gather = self.gather_with_null()
        gathered = gather @ columns
        images = np.zeros_like(gathered) if linear else gathered.copy()
        for (term, left, right), (_, left_image, right_image) in zip(
            self.by_term(gathered), self.by_term(images), strict=True
        ):
            core = cores[term.span].reshape(term.shape)
            left_image[:] = core @ right
            if term.right is not None:
                right_image[:] = core.T @ left
        return gather.T @ images

    def by_term(self, gathered: np.ndarray) -> list[GatheredTerm]:
        """Views of the gather's product with some columns."""
        views = []
        for term, (left, right) in zip(self.terms, self.spans, strict=True):
            height, width = term.shape
            sides = (gathered[left].reshape(height, -1), gathered[right].reshape(width, -1))
            views.append(GatheredTerm(term, *sides))
        return views

    def gathered_rows(self) -> GatheredRows:
        parts = [np.zeros((5, 0), dtype=np.int64)]
        first_copy = 0
        for term in self.terms:
            height, width = term.shape
            left = first_copy + np.tile(np.arange(term.copies), height)
            row = np.repeat(np.arange(height), term.copies)
            to_partner = 0 if term.right is None else term.copies
            start = term.start + width * row
            parts.append(np.array([left, left + to_partner, start, np.ones_like(row), row]))
            if term.right is not None:
                left = first_copy + np.tile(np.arange(term.copies), width)
                column = np.repeat(np.arange(width), term.copies)
                stride = np.full_like(column, width)
                parts.append(np.array([left + to_partner, left, term.start + column, stride, column]))
            first_copy += term.copies + to_partner
        return GatheredRows(*np.hstack(parts))

    def grouped_part(self, cores: np.ndarray) -> sparse.csr_array:
        """The entries of M between rows of equal label."""
        rows = self.gathered_rows()
        gather = self.gather().tocoo()
        offered = rows.copy[gather.row] * self.size + self.labels[gather.col]
        wanted = rows.partner[gather.row] * self.size + self.labels[gather.col]
        order = np.argsort(offered, kind="stable")
        first, second = matching_pairs(wanted, offered[order])
        second = order[second]
        core_row = gather.row[first]
        entries = rows.start[core_row] + rows.stride[core_row] * rows.index[gather.row[second]]
        values = gather.data[first] * gather.data[second] * cores[entries]
        projector = (self.null @ self.null.T).tocoo()
        projector.data[self.labels[projector.row] != self.labels[projector.col]] = 0.0
        grouped = sparse.csr_array((values, (gather.col[first], gather.col[second])), projector.shape)
        return grouped + projector

    def sparse_matrix(self, cores: np.ndarray) -> sparse.csr_array:
        """M, for cores that are mostly zero."""
        total = sparse.csr_array(self.null @ self.null.T)
        for term in self.terms:
            core = sparse.csr_array(cores[term.span].reshape(term.shape))
            copies = sparse.kron(core, sparse.eye_array(term.copies), "csr")
            part = term.left.T @ copies @ (term.left if term.right is None else term.right)
            total = total + (part if term.right is None else part + part.T)
        return sparse.csr_array(total)

    def lower_bands(self, cores: np.ndarray, bands: Sequence[slice]) -> list[np.ndarray]:
        """For each range of rows, M in those rows and in all columns up to the last of them."""
        parts = [(self.null[band] @ self.null[: band.stop].T).toarray(order="C") for band in bands]

        def add(rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
            for band, part in zip(bands, parts, strict=True):
                start, stop = np.searchsorted(rows, [band.start, band.stop])
                width = np.searchsorted(columns, band.stop)
                part[np.ix_(rows[start:stop] - band.start, columns[:width])] += values[start:stop, :width]

        for term in self.terms:
            core = cores[term.span].reshape(term.shape)
            for number in range(term.copies):
                rows, left = _compact(term.left[number :: term.copies])
                if term.right is None:
                    add(rows, rows, left @ (left @ core.T).T)
                else:
                    columns, right = _compact(term.right[number :: term.copies])
                    values = left @ (right @ core.T).T
                    add(rows, columns, values)
                    add(columns, rows, values.T)
        return parts


def _joined(
    embeddings: Sequence[sparse.csr_array], firsts: Sequence[int], core_rows: int, size: int
) -> sparse.csr_array:
    """One side of a term, for the copies in blocks that begin at these rows of their direct sum."""
    shifted = [
        sparse.csr_array((side.data, side.indices + first, side.indptr), (side.shape[0], size))
        for side, first in zip(embeddings, firsts, strict=True)
    ]
    rows = [np.repeat(np.arange(core_rows), embedding.shape[0] // core_rows) for embedding in embeddings]
    return sparse.vstack(shifted, "csr")[np.argsort(np.concatenate(rows), kind="stable")]


def _compact(embedding: sparse.csr_array) -> tuple[np.ndarray, sparse.csc_array]:
    """The rows of the block that one copy touches, and its Lₖ in those rows."""
    rows, indices = np.unique(embedding.indices, return_inverse=True)
    shape = (len(rows), embedding.shape[0])
    return rows, sparse.csc_array((embedding.data, indices, embedding.indptr), shape)
