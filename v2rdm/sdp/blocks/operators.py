"""Blocks too large to store, given as sums of copies of small cores.

    M(y) = Σ_terms Σₖ Lₖ B(y) Rₖᵀ + N Nᵀ

A product with M is a sparse gather, one matrix product for each term, and a sparse scatter. The adjoint of a
low-rank R Rᵀ is the same gather and one product for each term.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..linalg.components import matching_pairs
from ..parallel.ranks import ALONE, Ranks


@dataclass(frozen=True)
class Term:
    """The copies of one core in one block.

    The core is the matrix of this shape that begins at `start` in the flat vector of all cores. `left` stacks
    the Lₖᵀ, with rows in the order (row of the core, k). A symmetric core has no `right`, which then equals
    `left`. Any other term also adds its transpose.
    """

    start: int
    shape: tuple[int, int]
    left: sparse.csr_array
    right: sparse.csr_array | None = None

    @property
    def copies(self) -> int:
        return self.left.shape[0] // self.shape[0]

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.shape[0] * self.shape[1])


@dataclass(frozen=True)
class GatheredRows:
    """For each row of a block's gather. Two rows of partner copies meet in one entry of a core."""

    copy: np.ndarray
    partner: np.ndarray  # the copy on the other side of the core
    start: np.ndarray  # that entry is the first row's start + its stride × the second row's index
    stride: np.ndarray
    index: np.ndarray


class OperatorBlock:
    """`labels` marks the rows that a scaling may mix. `null` is N, with orthonormal columns.

    Several `ranks` can share a block. Each then applies its `part`, and keeps its rows of the iterates.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        labels: np.ndarray,
        null: sparse.csr_array | None = None,
        ranks: Ranks = ALONE,
    ) -> None:
        self.ranks = ranks
        self.terms, self.labels, self.size = terms, labels, len(labels)
        self.null = sparse.csr_array((self.size, 0)) if null is None else null
        self._spans, stop = [], 0
        for term in terms:
            left = right = slice(stop, stop + term.left.shape[0])
            if term.right is not None:
                right = slice(left.stop, left.stop + term.right.shape[0])
            self._spans.append((left, right))
            stop = right.stop
        self._null_span = slice(stop, None)
        self._typed: dict[np.dtype, tuple[sparse.csr_array, sparse.csr_array]] = {}

    @cached_property
    def part(self) -> "OperatorBlock":
        """This rank's copies of each core. The parts of all ranks sum to the block."""
        rank, count = self.ranks.rank, self.ranks.size
        if count == 1:
            return self
        terms, dealt = [], 0
        for term in self.terms:
            own, dealt = (dealt + np.arange(term.copies)) % count == rank, dealt + term.copies
            if own.any():
                right = None if term.right is None else term.right[np.tile(own, term.shape[1])]
                terms.append(Term(term.start, term.shape, term.left[np.tile(own, term.shape[0])], right))
        return OperatorBlock(terms, self.labels, self.null if rank == 0 else None)

    def gather(self) -> sparse.csr_array:
        sides = [side for term in self.terms for side in (term.left, term.right) if side is not None]
        return sparse.csr_array(sparse.vstack([sparse.csr_array((0, self.size)), *sides], "csr"))

    def _gather_and_scatter(self, dtype: np.dtype) -> tuple[sparse.csr_array, sparse.csr_array]:
        if dtype not in self._typed:
            gather = sparse.csr_array(sparse.vstack([self.gather(), self.null.T.tocsr()], "csr"), dtype=dtype)
            self._typed[dtype] = gather, gather.T.tocsr()
        return self._typed[dtype]

    @cached_property
    def column_cost(self) -> float:
        """Operations of a matrix product that take as long as M times one column."""
        products = sum(2.0 * term.left.shape[0] * term.shape[1] for term in self.terms)
        return products + 100.0 * sum(term.left.nnz for term in self.terms)

    def times(self, cores: np.ndarray, columns: np.ndarray, linear: bool = False) -> np.ndarray:
        """M times the columns, in their precision. For a change of y, `linear` leaves out N Nᵀ."""
        gather, scatter = self._gather_and_scatter(columns.dtype)
        gathered = gather @ columns
        images = np.empty_like(gathered)
        images[self._null_span] = 0.0 if linear else gathered[self._null_span]
        for term, (left, right) in zip(self.terms, self._spans, strict=True):
            core, (height, width) = cores[term.span].reshape(term.shape), term.shape
            np.matmul(core, gathered[right].reshape(width, -1), out=images[left].reshape(height, -1))
            if term.right is not None:
                np.matmul(core.T, gathered[left].reshape(height, -1), out=images[right].reshape(width, -1))
        return scatter @ images

    def core_derivatives(self, factor: np.ndarray) -> list[np.ndarray]:
        """For each term, the derivative of tr(Rᵀ M R) by its core."""
        gathered = self._gather_and_scatter(factor.dtype)[0] @ factor
        derivatives = []
        for term, (left, right) in zip(self.terms, self._spans, strict=True):
            rows = gathered[left].reshape(term.shape[0], -1)
            other = rows if term.right is None else 2 * gathered[right].reshape(term.shape[1], -1)
            derivatives.append((rows @ other.T).ravel())
        return derivatives

    def gathered_rows(self) -> GatheredRows:
        parts, first = [np.zeros((5, 0), dtype=np.int64)], 0
        for term in self.terms:
            (height, width), copies = term.shape, term.copies
            sides = [(height, width, 1, 0, 0)]
            if term.right is not None:
                sides = [(height, width, 1, 0, copies), (width, 1, width, copies, 0)]
            for rows, step, stride, own, other in sides:
                index, copy = np.divmod(np.arange(rows * copies), copies)
                start, strides = term.start + step * index, np.full_like(index, stride)
                parts.append(np.array([first + own + copy, first + other + copy, start, strides, index]))
            first += copies * len(sides)
        return GatheredRows(*np.hstack(parts))

    def grouped_part(self, cores: np.ndarray) -> sparse.csr_array:
        """The entries of M between rows of equal label."""
        rows, gather = self.gathered_rows(), self.gather().tocoo()
        own, wanted = (
            part[gather.row] * self.size + self.labels[gather.col] for part in (rows.copy, rows.partner)
        )
        order = np.argsort(own, kind="stable")
        first, second = matching_pairs(wanted, own[order])
        second = order[second]
        a, b = gather.row[first], gather.row[second]
        values = (
            gather.data[first] * gather.data[second] * cores[rows.start[a] + rows.stride[a] * rows.index[b]]
        )
        projector = (self.null @ self.null.T).tocoo()
        projector.data[self.labels[projector.row] != self.labels[projector.col]] = 0.0
        return (
            sparse.csr_array((values, (gather.col[first], gather.col[second])), projector.shape) + projector
        )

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
        for term in self.terms:
            core, copies = cores[term.span].reshape(term.shape), term.copies
            for copy in range(copies):
                rows, left = _compact(term.left[copy::copies])
                columns, right = (rows, left) if term.right is None else _compact(term.right[copy::copies])
                image = left @ (right @ core.T).T
                for i, j, values in [(rows, columns, image), (columns, rows, image.T)][
                    : 1 + (right is not left)
                ]:
                    for band, part in zip(bands, parts, strict=True):
                        (start, stop), width = (
                            np.searchsorted(i, [band.start, band.stop]),
                            np.searchsorted(j, band.stop),
                        )
                        part[np.ix_(i[start:stop] - band.start, j[:width])] += values[start:stop, :width]
        return parts


def _compact(side: sparse.csr_array) -> tuple[np.ndarray, sparse.csc_array]:
    """The rows of the block that one copy touches, and its Lₖ in those rows."""
    rows, indices = np.unique(side.indices, return_inverse=True)
    return rows, sparse.csc_array((side.data, indices, side.indptr), (len(rows), side.shape[0]))


class OperatorBlocks:
    """Blocks that share the flat vector of cores, `entries @ y + constant`."""

    def __init__(
        self, entries: sparse.csr_array, constant: np.ndarray, blocks: Sequence[OperatorBlock]
    ) -> None:
        self.entries, self.constant, self.blocks = entries, constant, blocks

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(block.size for block in self.blocks)

    def cores(self, y: np.ndarray) -> np.ndarray:
        return self.entries @ y + self.constant

    def by_cores(self, derivatives: Sequence[list[np.ndarray]]) -> np.ndarray:
        """The sum of the `core_derivatives` of the blocks' parts. A block of rank 0 gives an empty list."""
        total = np.zeros(len(self.constant))
        for block, parts in zip(self.blocks, derivatives, strict=True):
            for term, part in zip(block.part.terms, parts, strict=False):
                total[term.span] += part
        return total

    def adjoint(self, factors: Sequence[np.ndarray]) -> tuple[np.ndarray, float]:
        """The g and h for which this rank's share of Σ tr(Rᵀ M(y) R) is g·y + h."""
        pairs = [(block.part, factor) for block, factor in zip(self.blocks, factors, strict=True)]
        total = self.by_cores([block.core_derivatives(r) if r.size else [] for block, r in pairs])
        in_null_space = sum(np.sum((block.null.T @ r) ** 2) for block, r in pairs)
        return self.entries.T @ total, float(self.constant @ total + in_null_space)
