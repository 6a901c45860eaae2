"""The polish's matrix H_pq = tr(A_p W A_q W), for an A that is made of cores.

Between the entry (a, b) of one core and (c, d) of another it is Σₖₗ (Lₖᵀ W Lₗ)[a,c] (Lₖᵀ W Lₗ)[b,d], summed
over their copies k and l in all blocks: a matrix product whose inner dimension counts pairs of copies.
Two sparse products then turn core entries into variables.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ..terms import StoredTerms
from .schur_tuning import SchurTuning

# A sparse product or a copy takes as long as this many operations of a matrix product.
_TRAFFIC_COST = 25

_Lefts: TypeAlias = sparse.csr_array | np.ndarray


@dataclass(frozen=True)
class _Piece:
    """A symmetric core. For each of its blocks: the copies' signs, and the stack's row for each (a, k)."""

    size: int
    entries: sparse.csr_array
    copies: dict[int, tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class _Slab:
    """A rectangle of a core's entries, and the map from them to the variables that they hold."""

    a: slice
    b: slice
    variables: np.ndarray
    to_variables: sparse.csr_array


def core_shares(terms: StoredTerms, directions: sparse.csr_array, tuning: SchurTuning) -> list["CoreShare"]:
    """One for each symmetric core. A block's stack holds the `left` of its terms, one below another."""
    placed = [(term, sign, block) for block, signed in enumerate(terms.blocks) for sign, term in signed]
    pieces: dict[int, _Piece] = {}
    lefts: dict[int, list[sparse.csr_array]] = defaultdict(list)
    heights: dict[int, int] = defaultdict(int)
    # Each core meets those before it. Large ones go last, since that gives the widest products.
    for term, sign, block in sorted(placed, key=lambda found: (found[0].shape, found[0].start)):
        if term.right is not None:
            continue
        size = term.shape[0]
        if term.start not in pieces:
            pieces[term.start] = _Piece(size, sparse.csr_array(terms.entries[term.span] @ directions), {})
        copies = pieces[term.start].copies
        signs, rows = copies.get(block, (np.zeros(0), np.zeros((size, 0), dtype=int)))
        added = heights[block] + np.arange(size * term.copies).reshape(size, -1)
        copies[block] = np.append(signs, [sign] * term.copies), np.hstack([rows, added])
        lefts[block].append(term.left)
        heights[block] += added.size
    stacks = {block: _compact(sparse.vstack(found, "csr"), tuning) for block, found in lefts.items()}
    return [CoreShare(list(pieces.values())[: count + 1], stacks, tuning) for count in range(len(pieces))]


def _compact(stack: _Lefts, tuning: SchurTuning) -> _Lefts:
    if isinstance(stack, np.ndarray) or stack.shape[0] * stack.shape[1] > tuning.dense_up_to:
        return stack
    return stack.toarray()


class CoreShare:
    """The part of H between the last of some cores and all of them."""

    def __init__(self, pieces: Sequence[_Piece], stacks: dict[int, _Lefts], tuning: SchurTuning) -> None:
        own, self._size = pieces[-1], pieces[-1].size
        self._stacks, starts, start = {}, {}, 0
        for block, (signs, rows) in own.copies.items():
            everyone, by_copy = stacks[block][: rows.max() + 1], stacks[block][rows.T.ravel()]
            self._stacks[block] = _compact(everyone, tuning), _compact(by_copy, tuning)
            starts[block], start = start, start + everyone.shape[0] * len(signs)
        partners = [piece for piece in pieces if piece.copies.keys() & own.copies.keys()]
        self._partners = [_pairs_of_copies(piece, own, starts) for piece in partners]
        to_variables = sparse.csr_array(sparse.vstack([piece.entries for piece in partners], "csr").T)
        self._to_variables: dict[type, sparse.csr_array] = {
            dtype: to_variables.astype(dtype, copy=False) for dtype in (np.float64, np.float32)
        }
        variables, height = to_variables.shape
        width = max(tuning.narrowest_slab, tuning.slab_size // max(height, variables))
        self._slabs = list(_slabs(own, width))
        self.part_count = len(self._slabs)
        products = sum(2 * len(rows) * rows.size for rows, _ in self._partners)
        traffic = _TRAFFIC_COST * (height + to_variables.nnz + 6 * variables)
        self.cost = float(sum(slab.to_variables.shape[1] for slab in self._slabs) * (products + traffic))

    def _sandwiches(self, w: Sequence[np.ndarray], dtype: type) -> list[np.ndarray]:
        """For each partner, (Lₗᵀ W Lₖ)[c,a] indexed by c, the pair (l, k), and a."""
        parts = [
            (everyone @ np.ascontiguousarray((own @ w[block]).T)).reshape(-1, self._size)
            for block, (everyone, own) in self._stacks.items()
        ]
        products: np.ndarray = np.concatenate(parts, dtype=dtype)
        return [products.take(rows, axis=0) for rows, _ in self._partners]

    def rows(
        self, w: Sequence[np.ndarray], parts: slice, dtype: type
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each of these slabs: some variables, and what their rows of H gain."""
        rights = self._sandwiches(w, dtype)
        lefts = [
            np.multiply(right.transpose(0, 2, 1), weights.astype(dtype), order="C")
            for right, (_, weights) in zip(rights, self._partners, strict=True)
        ]
        to_variables = self._to_variables[dtype]
        height = to_variables.shape[1]
        buffer: np.ndarray = np.empty(height * max(slab.to_variables.shape[1] for slab in self._slabs), dtype)
        for slab in self._slabs[parts]:
            width, start = slab.to_variables.shape[1], 0
            for left, whole in zip(lefts, rights, strict=True):
                right = whole[:, :, slab.b]
                stop = start + len(right) ** 2 * width
                target = buffer[start:stop].reshape(len(right), -1, right.shape[2])
                np.matmul(left[:, slab.a].reshape(-1, left.shape[2]), right, out=target)
                start = stop
            by_entry = to_variables @ buffer[:start].reshape(height, width)
            yield slab.variables, slab.to_variables @ np.ascontiguousarray(by_entry.T, dtype=float)


def _pairs_of_copies(piece: _Piece, own: _Piece, starts: dict[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """For each c and (l, k), the row of the blocks' products that holds them; and each pair's weight."""
    rows, pairs = [], []
    for block, (own_signs, _) in own.copies.items():
        if block in piece.copies:
            (signs, in_stack), count = piece.copies[block], len(own_signs)
            by_pair = starts[block] + count * in_stack[:, :, None] + np.arange(count)
            rows.append(by_pair.reshape(piece.size, -1))
            pairs.append(np.outer(signs, own_signs).ravel())
    index, products = np.concatenate(rows, axis=1), np.concatenate(pairs) * (0.5 if piece is own else 1.0)
    # NumPy leaves products of inner dimension 1 to a slow loop.
    return (np.tile(index, 2), np.append(products, 0.0)) if len(products) == 1 else (index, products)


def _slabs(piece: _Piece, width: int) -> Iterator[_Slab]:
    """Cover the lower half of the core with rectangles of about `width` entries."""
    top = 0
    while top < piece.size:
        bottom = min(top + max(int((np.sqrt(top**2 + 4 * width) - top) / 2), 1), piece.size)
        for b in np.array_split(np.arange(bottom), max(round(bottom / width), 1)):
            entries = piece.entries[(np.arange(top, bottom)[:, None] * piece.size + b).ravel()]
            # An entry also stands for its mirror image, unless that lies in the same rectangle.
            weights = np.tile(np.where(b >= top, 1.0, 2.0), bottom - top)
            variables, columns = np.unique(entries.indices, return_inverse=True)
            values = entries.data * np.repeat(weights, np.diff(entries.indptr))
            to_variables = sparse.csc_array((values, columns, entries.indptr), (len(variables), len(weights)))
            yield _Slab(slice(top, bottom), slice(b[0], b[-1] + 1), variables, to_variables.tocsr())
        top = bottom
