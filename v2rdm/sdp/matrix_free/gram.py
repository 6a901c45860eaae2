"""The Gram matrix G_pq = Σ_blocks tr(M_p W M_q W) of operator blocks, for a sparse W.

Between the entry (a, b) of one core and (c, d) of another it is Σₖₗ (Lₖᵀ W Lₗ)[a,c] (Rₖᵀ W Rₗ)[b,d]. With a
row for each pair of copies in any block, and a column for each place (a, c), that is one sparse product.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse

from ..linalg.normal_equations import GramPart
from ..parallel.communicator import ALONE, Communicator
from ..parallel.workers import Workers
from .products import OperatorBlock, OperatorBlocks

_CHUNK_SHARE = 1 / 32


class _Overlaps:
    """All Lₖᵀ W Lₗ of one block, for one of the two orders of k and l."""

    def __init__(self, block: OperatorBlock, weight: sparse.csr_array, entries: int) -> None:
        rows, gather = block.gathered_rows(), block.gather()
        overlaps = (gather @ weight @ gather.T).tocoo()
        placement = np.minimum(rows.copy, rows.partner)
        kept = (placement[overlaps.row] >= placement[overlaps.col]) & (overlaps.data != 0)
        first, second = overlaps.row[kept], overlaps.col[kept]
        copies = len(rows.copy)
        pairs, one, pair = np.unique(
            rows.copy[first] * copies + rows.copy[second], return_index=True, return_inverse=True
        )
        partners = rows.partner[first[one]] * copies + rows.partner[second[one]]
        self.partner = np.searchsorted(pairs, partners).clip(max=len(pairs) - 1)
        # A pair counts half if its other order is kept too, and not at all if its partners do not overlap.
        self.share = np.where(placement[first[one]] == placement[second[one]], 0.5, 1.0)
        self.share *= pairs[self.partner] == partners
        # A core's row is named by its first entry, which a rectangular core's first column shares.
        name = rows.start + entries * (rows.copy > rows.partner)
        self.places, place = np.unique(name[first] * (2 * entries) + name[second], return_inverse=True)
        indices = pair.astype(np.int32), place.astype(np.int32)
        self.matrix = sparse.csr_array((overlaps.data[kept], indices), (len(pairs), len(self.places)))
        self.names, one = np.unique(name, return_index=True)
        self.layout = np.array([rows.start[one], rows.stride[one], rows.index[one]])


def gram_parts(
    operators: OperatorBlocks,
    blocks: Sequence[OperatorBlock],
    weights: Sequence[sparse.csr_array],
    workers: Workers,
    comm: Communicator = ALONE,
    chunk_limits: tuple[float, float] = (3e5, 3e6),
) -> list[GramPart]:
    """This rank's share of the sum. A chunk is the products of core entries that are held at once."""
    left, right, first, second = _stacked_overlaps(operators, blocks, weights, workers, comm)
    entries, terms = operators.entries, np.diff(operators.entries.indptr)
    work = np.cumsum(np.diff(right.indptr)[left.indices], dtype=np.int64)[left.indptr[1:] - 1]
    size = float(np.clip(_CHUNK_SHARE * work[-1], *chunk_limits))

    def between_entries(places: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        products = (left[places] @ right).tocoo()
        ac, bd = products.row + places.start, products.col
        # The entries (a, b) and (b, a) give the same, so one serves for both.
        order = first.number[ac] - first.number[bd]
        kept = np.flatnonzero(order >= 0)
        ac, bd = ac[kept], bd[kept]
        return first.entry(ac, bd), second.entry(ac, bd), products.data[kept] * (1 + (order[kept] > 0))

    def part(places: slice) -> sparse.csr_array:
        one, other, values = between_entries(places)
        halves = []
        for chunk in _chunks(np.cumsum(terms[one] + terms[other]), size):  # a diagonal entry has many terms
            weighted = entries[one[chunk]]
            weighted.data *= np.repeat(values[chunk], np.diff(weighted.indptr))
            halves.append(weighted.T.tocsr() @ entries[other[chunk]])
        half = sum(halves[1:], halves[0])
        return sparse.csr_array(half + half.T)

    return [partial(part, chunk) for chunk in _chunks(work, size)[comm.rank :: comm.size]]


def _chunks(cumulative_work: np.ndarray, size: float) -> list[slice]:
    limits = np.arange(size, cumulative_work.max(initial=0), size)
    starts = np.unique([0, *np.searchsorted(cumulative_work, limits)]).tolist()
    return [slice(*ends) for ends in pairwise([*starts, len(cumulative_work)])]


class _CoreRows:
    """One of the two core rows of each place."""

    def __init__(self, number: np.ndarray, layout: np.ndarray) -> None:
        self.number = number.astype(np.int32)
        self._start, self._stride, self._index = layout.astype(np.int32)[:, number]

    def entry(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        return self._start[row] + self._stride[row] * self._index[column]


def _stacked_overlaps(
    operators: OperatorBlocks,
    blocks: Sequence[OperatorBlock],
    weights: Sequence[sparse.csr_array],
    workers: Workers,
    comm: Communicator,
) -> tuple[sparse.csr_array, sparse.csr_array, _CoreRows, _CoreRows]:
    """Places by partner pairs of copies, pairs by places, and the two core rows of each place."""
    entries = len(operators.constant)
    own = [(block, weight) for block, weight in zip(blocks, weights, strict=True) if not block.comm.rank]
    parts = workers.map(lambda i: _Overlaps(*own[i], entries), [1e5 * block.size for block, _ in own])
    parts = [part for some in comm.collect(parts) for part in some]
    places = np.unique(np.concatenate([part.places for part in parts]))
    names, one = np.unique(np.concatenate([part.names for part in parts]), return_index=True)
    layout = np.hstack([part.layout for part in parts])[:, one]
    first, second = (
        _CoreRows(np.searchsorted(names, name), layout) for name in np.divmod(places, 2 * entries)
    )
    offsets = np.cumsum([0, *(len(part.partner) for part in parts)])
    partner = np.concatenate([part.partner + offset for part, offset in zip(parts, offsets, strict=False)])
    share = np.concatenate([part.share for part in parts])
    matrices = []
    while parts:  # these are the run's largest arrays, so each is given up once it is used
        part = parts.pop(0)
        columns = np.searchsorted(places, part.places).astype(np.int32)[part.matrix.indices]
        matrices.append(
            sparse.csr_array((part.matrix.data, columns, part.matrix.indptr), (len(part.share), len(places)))
        )
    overlaps = sparse.csr_array(sparse.vstack(matrices, "csr"))
    del matrices
    by_place = overlaps.T.tocsr()
    values, partners = by_place.data * share[by_place.indices], partner.astype(np.int32)[by_place.indices]
    return sparse.csr_array((values, partners, by_place.indptr), by_place.shape), overlaps, first, second
