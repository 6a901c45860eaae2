"""The Gram matrix G_pq = Σ_blocks tr(M_p W M_q W) of operator blocks, for a sparse W.

Between the entry (a, b) of one core and (c, d) of another it is Σₖₗ (Lₖᵀ W Lₗ)[a,c] (Rₖᵀ W Rₗ)[b,d]. With a
row for each pair of copies in any block, and a column for each place (a, c), that is one sparse product.

The cores can have more than 2³¹ entries, but far fewer rows. So a place is numbered by its two rows.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...parallel.communicator import ALONE, Communicator
from ...parallel.workers import Workers, ranges_of_work
from ..components import Congruence, compact_arrays
from ..normal_equations import GramPart
from .operators import OperatorBlocks
from .products import OperatorBlock

# The share of all products of core entries that is held at once.
_CHUNK_SHARE = 1 / 32


class _BlockOverlaps:
    """All Lₖᵀ W Lₗ of one block, for one of the two orders of k and l."""

    def __init__(self, block: OperatorBlock, weight: sparse.csr_array) -> None:
        rows = block.gathered_rows()
        gather = block.gather()
        overlaps = (gather @ weight @ gather.T).tocoo()
        placement = np.minimum(rows.copy, rows.partner)
        is_kept = (placement[overlaps.row] >= placement[overlaps.col]) & (overlaps.data != 0)
        first = overlaps.row[is_kept]
        second = overlaps.col[is_kept]

        copies = len(rows.copy)
        pairs, example, pair = np.unique(
            rows.copy[first] * copies + rows.copy[second], return_index=True, return_inverse=True
        )
        partners = rows.partner[first[example]] * copies + rows.partner[second[example]]
        self.partner = np.searchsorted(pairs, partners).clip(max=len(pairs) - 1)
        # A pair counts half if its other order is kept too, and not at all if its partners do not overlap.
        self.share = np.where(placement[first[example]] == placement[second[example]], 0.5, 1.0)
        self.share[pairs[self.partner] != partners] = 0.0

        # A core's row is named by its first entry, and a rectangular core's column by a negative number.
        names = np.where(rows.copy > rows.partner, -1 - rows.start, rows.start)
        self.names, example, number = np.unique(names, return_index=True, return_inverse=True)
        self.layout = np.array([rows.start[example], rows.stride[example], rows.index[example]])
        self._places, place = np.unique(number[first] * len(self.names) + number[second], return_inverse=True)
        indices = (pair.astype(np.int32), place.astype(np.int32))
        self.matrix = sparse.csr_array((overlaps.data[is_kept], indices), (len(pairs), len(self._places)))

    def places_among(self, all_names: np.ndarray) -> np.ndarray:
        """The numbers of the matrix's columns, where the rows of all blocks are numbered together."""
        numbers = np.searchsorted(all_names, self.names)
        first, second = np.divmod(self._places, len(self.names))
        return numbers[first] * len(all_names) + numbers[second]


class CoreRows:
    """One of the two core rows of each place."""

    def __init__(self, number: np.ndarray, layout: np.ndarray) -> None:
        start, stride, index = layout
        # These are long, so they take 64 bits only where they must.
        fits = start.max() + stride.max() * index.max() <= np.iinfo(np.int32).max
        self._start, self._stride, self._index = layout.astype(np.int32 if fits else np.int64)[:, number]
        self.number = number.astype(np.int32)

    def entry(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Its place among all entries of the cores."""
        return self._start[row] + self._stride[row] * self._index[column]


class Overlaps(NamedTuple):
    """Those of all blocks."""

    left: sparse.csr_array  # Places by the partners of pairs of copies.
    right: sparse.csr_array  # Pairs of copies by places.
    first: CoreRows
    second: CoreRows

    def between_entries(self, places: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Pairs of entries of the cores, and the Gram matrix between them, for some places (a, c)."""
        from ...compiled.gram import lower_product

        left = self.left[places]
        right = self.right
        # The entries (a, b) and (b, a) give the same, so those with b ≤ a serve for both.
        number = self.first.number
        last_places = np.searchsorted(number, number[places], side="right").astype(np.int32) - 1
        products = int(np.sum(right.indptr[left.indices + 1] - right.indptr[left.indices], dtype=np.int64))
        arrays = (*compact_arrays(left), *compact_arrays(right))
        ac, bd, values = lower_product(*arrays, last_places, len(number), products)
        ac += places.start
        values *= np.where(number[ac] > number[bd], 2.0, 1.0)
        return self.first.entry(ac, bd), self.second.entry(ac, bd), values


def gram_parts(
    operators: OperatorBlocks,
    blocks: Sequence[OperatorBlock],
    weights: Sequence[sparse.csr_array],
    workers: Workers,
    comm: Communicator = ALONE,
    chunk_limits: tuple[float, float] = (6e5, 2e6),
) -> list[GramPart]:
    """This process's share of the sum. A chunk is the products of core entries that are held at once."""
    overlaps = stacked_overlaps(blocks, weights, workers, comm)
    products = np.diff(overlaps.right.indptr)[overlaps.left.indices]
    work = np.cumsum(products, dtype=np.int64)[overlaps.left.indptr[1:] - 1]
    size = float(np.clip(_CHUNK_SHARE * work[-1], *chunk_limits))

    def part(places: slice) -> Congruence:
        return Congruence(*overlaps.between_entries(places), operators.entries)

    return [partial(part, chunk) for chunk in ranges_of_work(work, size)[comm.rank :: comm.size]]


def _distinct(numbers: np.ndarray) -> np.ndarray:
    """`np.unique` would hash them first, which is far slower."""
    numbers.sort()
    return numbers[np.diff(numbers, prepend=-1) > 0]


def stacked_overlaps(
    blocks: Sequence[OperatorBlock], weights: Sequence[sparse.csr_array], workers: Workers, comm: Communicator
) -> Overlaps:
    # The first of the processes that share a block stands for them.
    led = [index for index, block in enumerate(blocks) if block.comm.rank == 0]
    costs = [1e5 * blocks[index].size for index in led]
    parts = workers.map(lambda turn: _BlockOverlaps(blocks[led[turn]], weights[led[turn]]), costs)
    parts = [part for of_process in comm.collect(parts) for part in of_process]

    names, example = np.unique(np.concatenate([part.names for part in parts]), return_index=True)
    layout = np.hstack([part.layout for part in parts])[:, example]
    places = _distinct(np.concatenate([part.places_among(names) for part in parts]))
    first, second = (CoreRows(number, layout) for number in np.divmod(places, len(names)))
    offsets = np.cumsum([0, *(len(part.partner) for part in parts[:-1])])
    partner = np.concatenate([part.partner + offset for part, offset in zip(parts, offsets, strict=True)])
    share = np.concatenate([part.share for part in parts])

    matrices = []
    while parts:  # These are the run's largest arrays, so each is given up once it is used.
        part = parts.pop(0)
        columns = np.searchsorted(places, part.places_among(names)).astype(np.int32)[part.matrix.indices]
        shape = (len(part.share), len(places))
        matrices.append(sparse.csr_array((part.matrix.data, columns, part.matrix.indptr), shape))
    right = sparse.csr_array(sparse.vstack(matrices, "csr"))
    del matrices
    right.sort_indices()
    by_place = right.T.tocsr()
    values = by_place.data * share[by_place.indices]
    partners = partner.astype(np.int32)[by_place.indices]
    left = sparse.csr_array((values, partners, by_place.indptr), by_place.shape)
    return Overlaps(left, right, first, second)
