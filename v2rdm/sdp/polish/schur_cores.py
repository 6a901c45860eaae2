"""The polish's matrix H_pq = tr(A_p W A_q W), for an A that is made of cores.

Between the entry (a, b) of one core and (c, d) of another it is Σₖₗ (Lₖᵀ W Lₗ)[a,c] (Rₖᵀ W Rₗ)[b,d], summed
over their copies k and l in all blocks: a matrix product whose inner dimension counts pairs of copies.
Two sparse products then turn core entries into variables.
"""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..parallel.workers import Workers
from ..problem import Core

# Numbers in one slab of intermediate results, so that it stays in the processor's cache.
_SLAB_SIZE = 500_000
_NARROWEST_SLAB = 40
# A sparse product or a copy takes as long as this many operations of a matrix product.
_TRAFFIC_COST = 25


@dataclass(frozen=True)
class _Side:
    """The left or right embedding of a core: for each of its blocks, the copies' weights and their stack."""

    size: int
    copies: dict[int, tuple[np.ndarray, sparse.csr_array]]

    @classmethod
    def of(cls, core: Core, side: int) -> "_Side":
        copies: dict[int, tuple[np.ndarray, sparse.csr_array]] = {}
        for placement in core.placements:
            stack = placement.left if placement.right is None or not side else placement.right
            weights = np.full(stack.shape[0] // core.shape[side], float(placement.weight))
            if placement.block in copies:
                earlier_weights, earlier = copies[placement.block]
                weights, stack = np.append(earlier_weights, weights), sparse.vstack([earlier, stack], "csr")
            copies[placement.block] = weights, stack
        return cls(core.shape[side], copies)


@dataclass(frozen=True)
class _Piece:
    """A core with its short side first. A symmetric one has one side."""

    sides: tuple[_Side, ...]
    entries: sparse.csr_array

    @classmethod
    def of(cls, core: Core, directions: sparse.csr_array) -> "_Piece":
        entries = sparse.csr_array(core.entries @ directions)
        left = _Side.of(core, 0)
        if core.symmetric:
            return cls((left,), entries)
        right = _Side.of(core, 1)
        piece = cls((left, right), entries)
        return piece.transposed() if left.size > right.size else piece

    def transposed(self) -> "_Piece":
        order = np.arange(self.entries.shape[0]).reshape(self.sides[0].size, -1).T.ravel()
        return _Piece(self.sides[::-1], self.entries[order])


@dataclass(frozen=True)
class _Slab:
    """A rectangle of a core's entries, and the map from them to the variables that they hold."""

    a: slice
    b: slice
    variables: np.ndarray
    to_variables: sparse.csr_array


class CoreSchur:
    def __init__(self, cores: Sequence[Core], directions: sparse.csr_array) -> None:
        # Each core meets those before it. Large ones go last, since that gives the widest products.
        ordered = sorted(cores, key=lambda core: (not core.symmetric, core.shape[0]))
        pieces = [_Piece.of(core, directions) for core in ordered]
        self._shares = [_Share(pieces[: index + 1]) for index in range(len(pieces))]
        self.cost = sum(share.cost for share in self._shares)

    def add_half(self, half: np.ndarray, w: Sequence[np.ndarray], workers: Workers) -> None:
        """Add a matrix whose sum with its transpose is H."""
        lock = threading.Lock()
        tasks = []
        for share in self._shares:
            parts = min(int(np.ceil(1.5 * workers.count * share.cost / self.cost)), workers.count)
            tasks += [(share, share.slabs[part::parts], share.cost / parts) for part in range(parts)]

        def run(index: int) -> None:
            share, slabs, _ = tasks[index]
            for variables, rows in share.rows(w, slabs):
                with lock:
                    half[variables] += rows

        workers.map(run, [cost for _, _, cost in tasks])


class _Share:
    """The part of H between the last of some cores and all of them."""

    def __init__(self, pieces: Sequence[_Piece]) -> None:
        self._own = own = pieces[-1]
        own_copies = own.sides[0].copies
        self._sides: list[_Side] = []
        self._partners: list[
            tuple[int, int, np.ndarray]
        ] = []  # two sides, and a weight for each pair of copies
        maps = []
        for piece in pieces:
            side = piece.sides[0]
            blocks = [block for block in own_copies if block in side.copies]
            if not blocks:
                continue
            pairs = [np.outer(side.copies[block][0], own_copies[block][0]).ravel() for block in blocks]
            weights = np.concatenate(pairs) * (0.5 if piece is own else 1.0)
            # NumPy leaves products of inner dimension 1 to a slow loop.
            weights = np.append(weights, [0.0] * (len(weights) == 1))
            first, last = len(self._sides), len(self._sides) + len(piece.sides) - 1
            self._sides += piece.sides
            self._partners.append((first, last, weights))
            maps.append(piece.entries)
            if first != last:
                self._partners.append((last, first, weights))
                maps.append(piece.transposed().entries)
        self._to_variables = sparse.csr_array(sparse.vstack(maps).T)
        self._stacks = {
            block: sparse.vstack(
                [side.copies[block][1] for side in self._sides if block in side.copies], "csr"
            )
            for block in own_copies
        }
        self._rows = self._sandwich_rows()
        variables, height = self._to_variables.shape
        self.slabs = list(_slabs(own, max(_NARROWEST_SLAB, _SLAB_SIZE // max(height, variables))))
        products = sum(2 * self._sides[i].size * self._sides[j].size * len(w) for i, j, w in self._partners)
        traffic = _TRAFFIC_COST * (height + self._to_variables.nnz + 6 * variables)
        self.cost = float(sum(slab.to_variables.shape[1] for slab in self.slabs) * (products + traffic))

    def _sandwich_rows(self) -> list[np.ndarray]:
        """For each partner side and each c and (l, k): the row of the blocks' products that holds them."""
        rows: list[list[np.ndarray]] = [[] for _ in self._sides]
        start = 0
        for block, (own_weights, _) in self._own.sides[0].copies.items():
            for found, side in zip(rows, self._sides, strict=True):
                if block in side.copies:
                    stop = start + side.copies[block][1].shape[0] * len(own_weights)
                    by_copy = np.arange(start, stop).reshape(-1, side.size, len(own_weights))
                    found.append(by_copy.transpose(1, 0, 2).reshape(side.size, -1))
                    start = stop
        joined = [np.hstack(found) for found in rows]
        return [np.tile(index, 2) if index.shape[1] == 1 else index for index in joined]

    def _sandwiches(self, own: _Side, w: Sequence[np.ndarray]) -> list[np.ndarray]:
        """For each partner side, (Lₗᵀ W Lₖ)[c,a] indexed by c, the pair (l, k), and a."""
        products = np.concatenate(
            [
                (self._stacks[block] @ np.ascontiguousarray((copies @ w[block]).T)).reshape(-1, own.size)
                for block, (_, copies) in own.copies.items()
            ]
        )
        return [products.take(rows, axis=0) for rows in self._rows]

    def rows(
        self, w: Sequence[np.ndarray], slabs: Sequence[_Slab]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each slab: some variables, and what their rows of H gain."""
        sandwiches = [self._sandwiches(side, w) for side in self._own.sides]
        lefts = [
            np.ascontiguousarray(sandwiches[0][second].transpose(0, 2, 1)) * weights
            for _, second, weights in self._partners
        ]
        height = self._to_variables.shape[1]
        buffer = np.empty(height * max((slab.to_variables.shape[1] for slab in slabs), default=0))
        for slab in slabs:
            width, start = slab.to_variables.shape[1], 0
            for (first, _, _), left in zip(self._partners, lefts, strict=True):
                right = sandwiches[-1][first][:, :, slab.b]
                stop = start + len(right) * len(left) * width
                target = buffer[start:stop].reshape(len(right), -1, right.shape[2])
                np.matmul(left[:, slab.a].reshape(-1, left.shape[2]), right, out=target)
                start = stop
            by_entry = self._to_variables @ buffer[:start].reshape(height, width)
            yield slab.variables, slab.to_variables @ np.ascontiguousarray(by_entry.T)


def _slabs(piece: _Piece, width: int) -> Iterator[_Slab]:
    """Cover the core, or the lower half of a symmetric one, with rectangles of about `width` entries."""
    height, length = piece.sides[0].size, piece.sides[-1].size
    symmetric = len(piece.sides) == 1
    top = 0
    while top < height:
        fitting = int((np.sqrt(top**2 + 4 * width) - top) / 2) if symmetric else width // length
        bottom = min(top + max(fitting, 1), height)
        reach = bottom if symmetric else length
        for b in np.array_split(np.arange(reach), max(round(reach / width), 1)):
            entries = piece.entries[(np.arange(top, bottom)[:, None] * length + b).ravel()]
            # An entry also stands for its mirror image, unless that lies in the same rectangle.
            weights = np.tile(np.where(symmetric & (b >= top), 1.0, 2.0), bottom - top)
            variables, columns = np.unique(entries.indices, return_inverse=True)
            values = entries.data * np.repeat(weights, np.diff(entries.indptr))
            to_variables = sparse.csc_array((values, columns, entries.indptr), (len(variables), len(weights)))
            yield _Slab(slice(top, bottom), slice(b[0], b[-1] + 1), variables, to_variables.tocsr())
        top = bottom
