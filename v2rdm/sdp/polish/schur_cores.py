"""The polish's matrix H_pq = tr(A_p W A_q W), for an A that is made of cores.

Between the entry (a, b) of one core and (c, d) of another it is Σₖₗ (Lₖᵀ W Lₗ)[a,c] (Lₖᵀ W Lₗ)[b,d], summed
over their copies k and l in all blocks: a matrix product whose inner dimension counts pairs of copies.
Two sparse products then turn core entries into variables.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..parallel.workers import CACHED_ENTRIES, PASS_COST
from ..terms import StoredTerms

# A slab holds at least this many entries of a core. With fewer, the products lose more than the cache gains.
_NARROWEST_SLAB = 128


class _Copies(NamedTuple):
    """Of one core in one block: their signs, and the row of the block's stack for each (a, k)."""

    signs: np.ndarray
    rows: np.ndarray


@dataclass(frozen=True)
class _Core:
    """A symmetric core: its rows, the map from the variables to its entries, and its copies by block."""

    size: int
    entries: sparse.csr_array
    copies: dict[int, _Copies]


@dataclass(frozen=True)
class _Slab:
    """A rectangle of a core's entries, and the map from them to the variables that they hold."""

    a: slice
    b: slice
    variables: np.ndarray
    to_variables: sparse.csr_array

    @property
    def width(self) -> int:
        return self.to_variables.shape[1]


class _Pairs(NamedTuple):
    """The pairs (l, k) of a partner's copy and one of this core, in all blocks.

    Attributes:
        rows: For each c and pair, the row of the blocks' products that holds (Lₗᵀ W Lₖ)[c].
        weights: The factor on each pair.
    """

    rows: np.ndarray
    weights: np.ndarray


def core_shares(terms: StoredTerms, directions: sparse.csr_array) -> list["CoreShare"]:
    """One for each symmetric core. A block's stack holds the `left` of its terms, one below another."""
    placed = [(term, sign, block) for block, signed in enumerate(terms.blocks) for sign, term in signed]
    cores: dict[int, _Core] = {}
    lefts: dict[int, list[sparse.csr_array]] = defaultdict(list)
    heights: dict[int, int] = defaultdict(int)
    # Each core meets those before it. Large ones go last, since that gives the widest products.
    for term, sign, block in sorted(placed, key=lambda found: (found[0].shape, found[0].start)):
        if term.right is not None:
            continue
        size = term.shape[0]
        if term.start not in cores:
            cores[term.start] = _Core(size, sparse.csr_array(terms.entries[term.span] @ directions), {})
        copies = cores[term.start].copies
        earlier = copies.get(block, _Copies(np.zeros(0), np.zeros((size, 0), dtype=int)))
        added = heights[block] + np.arange(size * term.copies).reshape(size, -1)
        copies[block] = _Copies(
            np.append(earlier.signs, [sign] * term.copies), np.hstack([earlier.rows, added])
        )
        lefts[block].append(term.left)
        heights[block] += added.size
    stacks = {block: sparse.vstack(found, "csr") for block, found in lefts.items()}
    ordered = list(cores.values())
    return [CoreShare(core, ordered[:index], stacks) for index, core in enumerate(ordered)]


class CoreShare:
    """The part of H between one core and its partners: itself, and the earlier ones that share a block."""

    def __init__(self, core: _Core, earlier: Sequence[_Core], stacks: dict[int, sparse.csr_array]) -> None:
        self._size = core.size
        # For each block: the stack as far as the partners need it, and this core's rows of it, copy by copy.
        self._stacks: dict[int, tuple[sparse.csr_array, sparse.csr_array]] = {}
        first_rows = {}
        product_rows = 0
        for block, copies in core.copies.items():
            partner_rows = stacks[block][: copies.rows.max() + 1]
            self._stacks[block] = partner_rows, stacks[block][copies.rows.T.ravel()]
            first_rows[block] = product_rows
            product_rows += partner_rows.shape[0] * len(copies.signs)

        partners = [other for other in (*earlier, core) if other.copies.keys() & core.copies.keys()]
        self._pairs = [_pairs_of_copies(partner, core, first_rows) for partner in partners]
        to_variables = sparse.csr_array(sparse.vstack([partner.entries for partner in partners], "csr").T)
        self._to_variables: dict[type, sparse.csr_array] = {
            dtype: to_variables.astype(dtype, copy=False) for dtype in (np.float64, np.float32)
        }
        variables, height = to_variables.shape
        self._slabs = list(_slabs(core, max(_NARROWEST_SLAB, CACHED_ENTRIES // max(height, variables))))
        self.part_count = len(self._slabs)
        products = sum(2 * len(pairs.rows) * pairs.rows.size for pairs in self._pairs)
        passes = PASS_COST * (height + to_variables.nnz + 4 * variables)
        self.cost = float(sum(slab.width for slab in self._slabs) * (products + passes))

    def _sandwiches(self, w: Sequence[np.ndarray], dtype: type) -> list[np.ndarray]:
        """For each partner, (Lₗᵀ W Lₖ)[c,a] indexed by c, the pair (l, k), and a."""
        parts = [
            (partner_rows @ np.ascontiguousarray((core_rows @ w[block]).T)).reshape(-1, self._size)
            for block, (partner_rows, core_rows) in self._stacks.items()
        ]
        products: np.ndarray = np.concatenate(parts, dtype=dtype)
        return [products.take(pairs.rows, axis=0) for pairs in self._pairs]

    def rows(
        self, w: Sequence[np.ndarray], parts: slice, dtype: type
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each of these slabs: some variables, and what their rows of H gain."""
        rights = self._sandwiches(w, dtype)
        lefts = [
            np.multiply(right.transpose(0, 2, 1), pairs.weights.astype(dtype), order="C")
            for right, pairs in zip(rights, self._pairs, strict=True)
        ]
        to_variables = self._to_variables[dtype]
        height = to_variables.shape[1]
        buffer: np.ndarray = np.empty(height * max(slab.width for slab in self._slabs), dtype)
        for slab in self._slabs[parts]:
            start = 0
            for left, right in zip(lefts, rights, strict=True):
                columns = right[:, :, slab.b]
                stop = start + len(right) ** 2 * slab.width
                target = buffer[start:stop].reshape(len(right), -1, columns.shape[2])
                np.matmul(left[:, slab.a].reshape(-1, left.shape[2]), columns, out=target)
                start = stop
            by_entry = to_variables @ buffer[:start].reshape(height, slab.width)
            yield slab.variables, slab.to_variables @ np.ascontiguousarray(by_entry.T, dtype=float)


def _pairs_of_copies(partner: _Core, core: _Core, first_rows: dict[int, int]) -> _Pairs:
    """`first_rows` says where each block begins in the products."""
    row_parts = []
    sign_parts = []
    for block, copies in core.copies.items():
        if block in partner.copies:
            count = len(copies.signs)
            by_pair = first_rows[block] + count * partner.copies[block].rows[:, :, None] + np.arange(count)
            row_parts.append(by_pair.reshape(partner.size, -1))
            sign_parts.append(np.outer(partner.copies[block].signs, copies.signs).ravel())
    rows = np.concatenate(row_parts, axis=1)
    weights = np.concatenate(sign_parts)
    if partner is core:
        # H gets the transpose of every share too.
        weights = weights / 2
    if len(weights) == 1:
        # NumPy leaves products of inner dimension 1 to a slow loop.
        return _Pairs(np.tile(rows, 2), np.append(weights, 0.0))
    return _Pairs(rows, weights)


def _slabs(core: _Core, width: int) -> Iterator[_Slab]:
    """Cover the lower half of the core with rectangles of about `width` entries."""
    top = 0
    while top < core.size:
        # So many rows, each up to the diagonal of the last, hold that many entries.
        height = max(int((np.sqrt(top**2 + 4 * width) - top) / 2), 1)
        bottom = min(top + height, core.size)
        for b in np.array_split(np.arange(bottom), max(round(bottom / width), 1)):
            entries = core.entries[(np.arange(top, bottom)[:, None] * core.size + b).ravel()]
            # An entry also stands for its mirror image, unless that lies in the same rectangle.
            weights = np.tile(np.where(b >= top, 1.0, 2.0), bottom - top)
            variables, columns = np.unique(entries.indices, return_inverse=True)
            values = entries.data * np.repeat(weights, np.diff(entries.indptr))
            to_variables = sparse.csc_array((values, columns, entries.indptr), (len(variables), len(weights)))
            yield _Slab(slice(top, bottom), slice(b[0], b[-1] + 1), variables, to_variables.tocsr())
        top = bottom
