"""The polish's matrix H_pq = tr(A_p W A_q W), for an A that is made of cores.

Between the entry (a, b) of one core and (c, d) of another it is Σₖₗ (Lₖᵀ W Lₗ)[a,c] (Lₖᵀ W Lₗ)[b,d], summed
over their copies k and l in all blocks: a matrix product whose inner dimension counts pairs of copies.
Two sparse products then turn core entries into variables.
"""

import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ..parallel.workers import Workers
from ..problem import Core, Problem
from .schur_borders import Border, borders

# Numbers in one slab of intermediate results, so that it stays in the processor's cache.
_SLAB_SIZE = 500_000
_NARROWEST_SLAB = 128  # below this the products lose more than the cache gains
# A sparse product or a copy takes as long as this many operations of a matrix product.
_TRAFFIC_COST = 25
_DENSE_UP_TO = 4000  # numbers in a stack whose sparse product would be mostly the call

_Stack: TypeAlias = sparse.csr_array | np.ndarray


@dataclass(frozen=True)
class _Piece:
    """A symmetric core. For each of its blocks: the copies' weights, and their rows in the block's stack."""

    size: int
    entries: sparse.csr_array
    copies: dict[int, tuple[np.ndarray, slice]]


@dataclass(frozen=True)
class _Slab:
    """A rectangle of a core's entries, and the map from them to the variables that they hold."""

    a: slice
    b: slice
    variables: np.ndarray
    to_variables: sparse.csr_array


class CoreSchur:
    def __init__(self, problem: Problem, cores: Sequence[Core], directions: sparse.csr_array) -> None:
        # Each core meets those before it. Large ones go last, since that gives the widest products.
        symmetric = sorted((core for core in cores if core.symmetric), key=lambda core: core.shape[0])
        pieces, stacks = _stacked(symmetric, directions)
        self._shares: list[_Share | Border] = [
            *(_Share(pieces[: index + 1], stacks) for index in range(len(pieces))),
            *borders(problem, [core for core in cores if not core.symmetric], directions),
        ]
        self.cost = sum(share.cost for share in self._shares)

    def add_half(
        self, half: np.ndarray, w: Sequence[np.ndarray], workers: Workers, dtype: type = np.float64
    ) -> None:
        """Add a matrix whose sum with its transpose is H. The large products are done in `dtype`."""
        lock = threading.Lock()
        tasks = []
        for share in self._shares:
            parts = min(int(np.ceil(1.5 * workers.count * share.cost / (self.cost or 1))), workers.count)
            tasks += [(share, slice(part, None, parts), share.cost / parts) for part in range(parts)]

        def run(index: int) -> None:
            share, part, _ = tasks[index]
            for variables, rows in share.rows(w, part, dtype):
                with lock:
                    half[variables] += rows

        workers.map(run, [cost for _, _, cost in tasks])


def _stacked(cores: Sequence[Core], directions: sparse.csr_array) -> tuple[list[_Piece], dict[int, _Stack]]:
    """The cores as pieces, and for each block the Lₖᵀ of all its copies, one below another."""
    lefts: dict[int, list[sparse.csr_array]] = defaultdict(list)
    heights: dict[int, int] = defaultdict(int)
    pieces = []
    for core in cores:
        size = core.shape[0]
        weights: dict[int, list[float]] = defaultdict(list)
        for placement in core.placements:
            lefts[placement.block].append(placement.left)
            heights[placement.block] += placement.left.shape[0]
            weights[placement.block] += [placement.weight] * (placement.left.shape[0] // size)
        copies = {
            block: (np.array(found, dtype=float), slice(heights[block] - size * len(found), heights[block]))
            for block, found in weights.items()
        }
        pieces.append(_Piece(size, sparse.csr_array(core.entries @ directions), copies))
    stacks = {block: sparse.vstack(found, "csr") for block, found in lefts.items()}
    return pieces, {block: _compact(stack) for block, stack in stacks.items()}


def _compact(stack: _Stack) -> _Stack:
    if isinstance(stack, np.ndarray) or stack.shape[0] * stack.shape[1] > _DENSE_UP_TO:
        return stack
    return stack.toarray()


class _Share:
    """The part of H between the last of some cores and all of them."""

    def __init__(self, pieces: Sequence[_Piece], stacks: dict[int, _Stack]) -> None:
        own, self._size = pieces[-1], pieces[-1].size
        self._stacks = {
            block: (_compact(stacks[block][: rows.stop]), _compact(stacks[block][rows]))
            for block, (_, rows) in own.copies.items()
        }
        heights = [rows.stop * len(weights) for weights, rows in own.copies.values()]
        starts = dict(zip(own.copies, np.cumsum([0, *heights]).tolist(), strict=False))
        partners = [piece for piece in pieces if piece.copies.keys() & own.copies.keys()]
        self._partners = [_pairs_of_copies(piece, own, starts) for piece in partners]
        to_variables = sparse.csr_array(sparse.vstack([piece.entries for piece in partners], "csr").T)
        self._to_variables: dict[type, sparse.csr_array] = {
            dtype: to_variables.astype(dtype, copy=False) for dtype in (np.float64, np.float32)
        }
        variables, height = to_variables.shape
        self._slabs = list(_slabs(own, max(_NARROWEST_SLAB, _SLAB_SIZE // max(height, variables))))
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
        self, w: Sequence[np.ndarray], share: slice, dtype: type
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each of a share of the slabs: some variables, and what their rows of H gain."""
        rights = self._sandwiches(w, dtype)
        lefts = [
            np.multiply(right.transpose(0, 2, 1), weights.astype(dtype), order="C")
            for right, (_, weights) in zip(rights, self._partners, strict=True)
        ]
        to_variables = self._to_variables[dtype]
        height = to_variables.shape[1]
        buffer: np.ndarray = np.empty(height * max(slab.to_variables.shape[1] for slab in self._slabs), dtype)
        for slab in self._slabs[share]:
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
    for block, (own_weights, _) in own.copies.items():
        if block in piece.copies:
            weights, span = piece.copies[block]
            count = len(own_weights)
            by_copy = np.arange(starts[block] + span.start * count, starts[block] + span.stop * count)
            rows.append(by_copy.reshape(-1, piece.size, count).transpose(1, 0, 2).reshape(piece.size, -1))
            pairs.append((weights[:, None] * own_weights).ravel())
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
