"""Blocks too large to store, given as sums of copies of small cores.

    M(y) = Σ_terms Σₖ Lₖ B(y) Rₖᵀ + N Nᵀ

A product with M is a sparse gather, one matrix product for each term, and a sparse scatter. The adjoint of a
low-rank R Rᵀ is the same gather and one product for each term.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from copy import copy as shallow_copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..linalg.components import matching_pairs
from ..linalg.scale import Scale
from ..parallel.communicator import ALONE, Communicator
from ..parallel.workers import SharedMatrix, Workers
from ..terms import Term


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

    The processes of `comm` share a block. Each then applies its `part`, and keeps its rows of the iterates.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        labels: np.ndarray,
        null: sparse.csr_array | None = None,
        comm: Communicator = ALONE,
    ) -> None:
        self.comm = comm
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
        self._scale = Scale(np.ones((self.size, 1)), [], [])
        self._typed: dict[np.dtype, tuple[sparse.csr_array, sparse.csc_array, Scale]] = {}

    @classmethod
    def direct_sum(cls, blocks: Sequence["OperatorBlock"]) -> "OperatorBlock":
        """Each block is padded with an identity to the first one's size. Copies of a core join in a term."""
        if len(blocks) == 1:
            return blocks[0]
        size, by_core = blocks[0].size, defaultdict[tuple, list](list)
        labels, nulls = np.arange(size * len(blocks)), []
        for first, block in zip(labels[::size].tolist(), blocks, strict=True):
            labels[first : first + block.size] = first + block.labels
            nulls += [block.null, sparse.eye_array(size - block.size)] if block.size < size else [block.null]
            for term in block.terms:
                by_core[term.start, term.shape].append((first, term.left, term.right))

        def joined(embeddings: Sequence, firsts: Sequence[int], rows: int) -> sparse.csr_array | None:
            if embeddings[0] is None:
                return None
            parts = [
                (own.data, own.indices + first, own.indptr)
                for own, first in zip(embeddings, firsts, strict=True)
            ]
            shifted = [sparse.csr_array(part, (len(part[2]) - 1, len(labels))) for part in parts]
            core_rows = np.concatenate(
                [np.repeat(np.arange(rows), own.shape[0] // rows) for own in embeddings]
            )
            return sparse.vstack(shifted, "csr")[np.argsort(core_rows, kind="stable")]

        terms = []
        for (start, shape), copies in by_core.items():
            firsts, lefts, rights = zip(*copies, strict=True)
            terms.append(
                Term(start, shape, joined(lefts, firsts, shape[0]), joined(rights, firsts, shape[1]))
            )
        return cls(terms, labels, sparse.csr_array(sparse.block_diag(nulls)))

    def scaled(self, scale: Scale) -> "OperatorBlock":
        """The block whose `times` and `core_derivatives` are those of Dᵀ M D."""
        twin = shallow_copy(self)
        twin._scale, twin._typed = scale, {}
        return twin

    @cached_property
    def part(self) -> "OperatorBlock":
        """This rank's copies of each core. The parts of all ranks sum to the block."""
        rank, count = self.comm.rank, self.comm.size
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
        embeddings = [own for term in self.terms for own in (term.left, term.right) if own is not None]
        return sparse.csr_array(sparse.vstack([sparse.csr_array((0, self.size)), *embeddings], "csr"))

    def _gather_and_scatter(self, dtype: np.dtype) -> tuple[sparse.csr_array, sparse.csc_array, Scale]:
        """They hold the diagonal part of the scale."""
        if dtype not in self._typed:
            gather = sparse.csr_array(sparse.vstack([self.gather(), self.null.T.tocsr()], "csr"))
            gather.data = (gather.data * self._scale.factors[gather.indices, 0]).astype(dtype)
            self._typed[dtype] = gather, gather.T, self._scale.astype(dtype.type)
        return self._typed[dtype]

    @cached_property
    def column_cost(self) -> float:
        """Operations of a matrix product that take as long as M times one column."""
        products = sum(2.0 * term.left.shape[0] * term.shape[1] for term in self.terms)
        return products + 100.0 * sum(term.left.nnz for term in self.terms)

    def times(self, cores: np.ndarray, columns: np.ndarray, linear: bool = False) -> np.ndarray:
        """M times the columns, which a scale overwrites. For a change of y, `linear` leaves out N Nᵀ."""
        gather, scatter, scale = self._gather_and_scatter(columns.dtype)
        gathered = gather @ scale.mix(columns)
        images = np.empty_like(gathered)
        images[self._null_span] = 0.0 if linear else gathered[self._null_span]
        for term, (left, right) in zip(self.terms, self._spans, strict=True):
            core, (height, width) = cores[term.span].reshape(term.shape), term.shape
            np.matmul(core, gathered[right].reshape(width, -1), out=images[left].reshape(height, -1))
            if term.right is not None:
                np.matmul(core.T, gathered[left].reshape(height, -1), out=images[right].reshape(width, -1))
        return scale.mix(scatter @ images, transposed=True)

    def core_derivatives(self, factor: np.ndarray) -> list[tuple[slice, np.ndarray]]:
        """For each term, the place of its core and the derivative of tr(Rᵀ M R) by it."""
        gather, _, scale = self._gather_and_scatter(factor.dtype)
        gathered, derivatives = gather @ scale.mix(factor), []
        for term, (left, right) in zip(self.terms, self._spans, strict=True):
            rows = gathered[left].reshape(term.shape[0], -1)
            other = rows if term.right is None else 2 * gathered[right].reshape(term.shape[1], -1)
            derivatives.append((term.span, (rows @ other.T).ravel()))
        return derivatives

    def gathered_rows(self) -> GatheredRows:
        parts, first = [np.zeros((5, 0), dtype=np.int64)], 0
        for term in self.terms:
            (height, width), copies = term.shape, term.copies
            embeddings = [(height, width, 1, 0, 0)]
            if term.right is not None:
                embeddings = [(height, width, 1, 0, copies), (width, 1, width, copies, 0)]
            for rows, step, stride, own, other in embeddings:
                index, copy = np.divmod(np.arange(rows * copies), copies)
                start, strides = term.start + step * index, np.full_like(index, stride)
                parts.append(np.array([first + own + copy, first + other + copy, start, strides, index]))
            first += copies * len(embeddings)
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
                        start, stop = np.searchsorted(i, [band.start, band.stop])
                        width = np.searchsorted(j, band.stop)
                        part[np.ix_(i[start:stop] - band.start, j[:width])] += values[start:stop, :width]
        return parts


def _compact(embedding: sparse.csr_array) -> tuple[np.ndarray, sparse.csc_array]:
    """The rows of the block that one copy touches, and its Lₖ in those rows."""
    rows, indices = np.unique(embedding.indices, return_inverse=True)
    return rows, sparse.csc_array(
        (embedding.data, indices, embedding.indptr), (len(rows), embedding.shape[0])
    )


class OperatorBlocks:
    """Blocks that share the flat vector of cores, `entries @ y + constant`.

    `couplings` labels the variables, so that no entry of a block depends on two of unlike label.
    """

    def __init__(
        self,
        entries: sparse.csr_array,
        constant: np.ndarray,
        blocks: Sequence[OperatorBlock],
        couplings: np.ndarray,
        workers: Workers | None = None,
    ) -> None:
        self.entries, self.constant, self.blocks, self.couplings = entries, constant, blocks, couplings
        self._entries, self._constants = SharedMatrix(entries, workers or Workers()), np.flatnonzero(constant)

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(block.size for block in self.blocks)

    def on(self, workers: Workers) -> "OperatorBlocks":
        """The same blocks, with the workers sharing the way between y and the cores."""
        return OperatorBlocks(self.entries, self.constant, self.blocks, self.couplings, workers)

    def cores(self, y: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        cores: np.ndarray = np.empty(len(self.constant), dtype)
        self._entries.times(y, lambda rows, part: np.add(part, self.constant[rows], out=cores[rows]))
        return cores

    def affine_form(self, derivatives: Iterable[tuple[slice, np.ndarray]]) -> tuple[np.ndarray, float]:
        """The g and h of g·y + h, from its derivatives by the cores."""
        parts, total = list(derivatives), np.zeros(len(self.constant))

        def summed(rows: slice) -> np.ndarray:
            for span, part in parts:
                if (first := max(span.start, rows.start)) < (last := min(span.stop, rows.stop)):
                    total[first:last] += part[first - span.start : last - span.start]
            return total[rows]

        slope = self._entries.transposed_times(summed)
        return slope, float(self.constant[self._constants] @ total[self._constants])

    def adjoint(self, factors: Sequence[np.ndarray]) -> tuple[np.ndarray, float]:
        """The g and h for which this process's share of Σ tr(Rᵀ M(y) R) is g·y + h."""
        pairs = [(block.part, r) for block, r in zip(self.blocks, factors, strict=True) if r.size]
        slope, constant = self.affine_form(part for block, r in pairs for part in block.core_derivatives(r))
        return slope, constant + sum(float(np.sum((block.null.T @ r) ** 2)) for block, r in pairs)
