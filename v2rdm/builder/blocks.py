"""The blocks of all conditions: their layout, the map y → M(y), and its description by cores."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..sdp.cone import SQRT2, Cone, packed_index
from ..sdp.problem import Core, Placement
from .algebra.basis import SEVERAL_UNPAIRED, Basis, make_basis, pruned
from .algebra.conditions import ALWAYS_IMPOSED, FAMILIES
from .algebra.operators import Pattern, contractions
from .terms import Embedding, core_matrix, embed, matching_pairs, merge_parallel_copies
from .variables import Variables

CoreKind = tuple[Pattern, Pattern]


class BlockLabel(NamedTuple):
    family: str
    sector: int


@dataclass(frozen=True)
class _Term:
    family: str
    kind: CoreKind
    sign: int
    left: Embedding
    right: Embedding | None  # None for a symmetric core


class Blocks:
    def __init__(self, variables: Variables, orbsym: np.ndarray, conditions: Sequence[str]) -> None:
        self._variables, self._orbsym = variables, orbsym
        self._bases: dict[Pattern, Basis] = {}
        self._core_stacks: dict[CoreKind, tuple[sparse.csr_array, dict[int, slice]]] = {}
        self.families = (*ALWAYS_IMPOSED, *conditions)
        sizes: dict[BlockLabel, int] = defaultdict(int)
        for family in self.families:
            for pattern in FAMILIES[family]:
                for sector, size in self.basis(pattern).sizes.items():
                    sizes[BlockLabel(family, sector)] += size
        self.labels = tuple(sizes)
        self.cone = Cone(tuple(sizes.values()))
        self._index = {label: index for index, label in enumerate(self.labels)}
        self._terms = [term for family in self.families for term in self._expand(family)]

    def basis(self, pattern: Pattern) -> Basis:
        if pattern not in self._bases:
            self._bases[pattern] = make_basis(pattern, self._orbsym, self._variables.spin_adapted)
        return self._bases[pattern]

    def _expand(self, family: str) -> Iterator[_Term]:
        patterns = FAMILIES[family]
        for row, column in combinations_with_replacement(patterns, 2):
            for contraction in contractions(row, column):
                sign, kind, sides = contraction.sign, [], []
                for pattern in dict.fromkeys((row, column)):
                    remainder = contraction.remainder(pattern)
                    if row == column and remainder.annihilators == 0:
                        # Creators alone give the annihilators' core up to a sign, so they share it.
                        sign *= (-1) ** remainder.creators
                        remainder = Pattern(0, remainder.creators)
                    side = embed(self.basis(pattern), contraction, self.basis(remainder))
                    for earlier in patterns[: patterns.index(pattern)]:
                        side = replace(
                            side, row=side.row + _look_up(self.basis(earlier).sizes, side.block_sector)
                        )
                    kind.append(remainder)
                    sides.append(side)
                if row == column:
                    yield _Term(family, (kind[0], kind[0]), sign, merge_parallel_copies(sides[0]), None)
                else:
                    # Unlike patterns have no spectators, so each block holds one copy.
                    shared = np.intersect1d(sides[0].block_sector, sides[1].block_sector)
                    left, right = (
                        replace(side, copy=side.block_sector).select(np.isin(side.block_sector, shared))
                        for side in sides
                    )
                    yield _Term(family, (kind[0], kind[1]), sign, left, right)

    def _core_stack(self, kind: CoreKind) -> tuple[sparse.csr_array, dict[int, slice]]:
        """The flattened cores of all sectors, one below the other, and the rows of each."""
        if kind not in self._core_stacks:
            rows, columns = map(self.basis, kind)
            parts, spans, start = [sparse.csr_array((0, self._variables.count + 1))], {}, 0
            for sector in sorted(rows.sizes.keys() & columns.sizes.keys()):
                parts.append(core_matrix(self._variables, rows, columns, sector))
                spans[sector] = slice(start, start + parts[-1].shape[0])
                start = spans[sector].stop
            self._core_stacks[kind] = sparse.csr_array(sparse.vstack(parts)), spans
        return self._core_stacks[kind]

    def affine_map(self) -> tuple[sparse.csr_array, np.ndarray]:
        """A and c, with A y + c the packed blocks."""
        parts = [self._family_map(family) for family in self.families]
        self._core_stacks.clear()  # large problems never need them again
        constants = np.concatenate([part[:, [-1]].toarray().ravel() for part in parts])
        return sparse.csr_array(sparse.vstack([part[:, :-1] for part in parts])), constants

    def _family_map(self, family: str) -> sparse.csr_array:
        starts, length = {}, 0
        for label, size in zip(self.labels, self.cone.sizes, strict=True):
            if label.family == family:
                starts[label.sector] = length
                length += size * (size + 1) // 2
        total = sparse.csr_array((length, self._variables.count + 1))
        for term in (term for term in self._terms if term.family == family):
            stack, spans = self._core_stack(term.kind)
            left, right = term.left, term.right or term.left
            i, j = matching_pairs(left.copy, right.copy)
            if term.right is None:
                lower = left.row[i] >= right.row[j]
                i, j = i[lower], j[lower]
            row, column = np.maximum(left.row[i], right.row[j]), np.minimum(left.row[i], right.row[j])
            target = _look_up(starts, left.block_sector)[i] + packed_index(row, column)
            core_start = _look_up({sector: span.start for sector, span in spans.items()}, left.core_sector)
            core_width = _look_up(self.basis(term.kind[1]).sizes, left.core_sector)
            source = (core_start + left.core_row * core_width)[i] + right.core_row[j]
            value = term.sign * left.value[i] * right.value[j] * np.where(row == column, 1.0, SQRT2)
            places = (target.astype(np.int32), source.astype(np.int32))
            total = total + sparse.csr_array((value, places), shape=(length, stack.shape[0])) @ stack
        return pruned(total)

    def row_groups(self) -> np.ndarray:
        """Equal labels for the rows of a block that differ only in a repeated orbital, such as all p†p.

        Mixing such rows keeps the solver's normal equations block-diagonal.
        """
        labels = np.arange(self.cone.order)
        for block, (family, sector) in enumerate(self.labels):
            keys = np.concatenate(
                [self.basis(pattern).unpaired_orbital(sector) for pattern in FAMILIES[family]]
            )
            grouped = np.flatnonzero(keys != SEVERAL_UNPAIRED)
            _, first, group = np.unique(keys[grouped], return_index=True, return_inverse=True)
            own = labels[self.cone.rows(block)]
            own[grouped] = own[grouped[first[group]]]
        return labels

    def cores(self) -> list[Core]:
        placements: dict[tuple[CoreKind, int], list[Placement]] = defaultdict(list)
        for term in (term for term in self._terms if term.kind[0].degree):
            rights = dict(_by_sectors(term.right)) if term.right else {}
            for (block_sector, core_sector), left in _by_sectors(term.left):
                block = self._index[BlockLabel(term.family, block_sector)]
                sides = [left, rights[block_sector, core_sector]] if rights else [left]
                matrices = [
                    _stacked_copies(side, self.basis(pattern).sizes[core_sector], self.cone.sizes[block])
                    for side, pattern in zip(sides, term.kind, strict=False)
                ]
                placements[term.kind, core_sector].append(Placement(block, term.sign, *matrices))
        cores = []
        for (kind, sector), copies in placements.items():
            stack, spans = self._core_stack(kind)
            shape = (self.basis(kind[0]).sizes[sector], self.basis(kind[1]).sizes[sector])
            cores.append(Core(shape, stack[spans[sector], :-1], tuple(copies)))
        return cores


def _look_up(table: dict[int, int], keys: np.ndarray) -> np.ndarray:
    distinct, inverse = np.unique(keys, return_inverse=True)
    return np.array([table.get(key, 0) for key in distinct.tolist()], dtype=np.int64)[inverse]


def _by_sectors(embedding: Embedding) -> Iterator[tuple[tuple[int, int], Embedding]]:
    changes = np.diff(embedding.block_sector, prepend=-1) | np.diff(embedding.core_sector, prepend=-1)
    for run in np.split(np.arange(len(changes)), np.flatnonzero(changes))[1:]:
        yield (int(embedding.block_sector[run[0]]), int(embedding.core_sector[run[0]])), embedding.select(run)


def _stacked_copies(embedding: Embedding, core_size: int, block_size: int) -> sparse.csr_array:
    copy = np.cumsum(np.diff(embedding.copy, prepend=embedding.copy[0]) != 0)
    places = (copy * core_size + embedding.core_row, embedding.row)
    return sparse.csr_array((embedding.value, places), shape=((copy[-1] + 1) * core_size, block_size))
