"""Wick's theorem carried out in given orbitals: the families' rows, their terms, and the terms' cores."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, combinations_with_replacement
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from ..sdp.backend.components import matching_pairs
from ..sdp.cone import SQRT2, packed_index
from ..sdp.parallel.workers import Workers
from .algebra.basis import SEVERAL_UNPAIRED, Basis, make_basis, pruned
from .algebra.conditions import FAMILIES, is_three_body
from .algebra.operators import Contraction, Pattern, contractions
from .terms import Embedding, core_bands, embed, merge_parallel_copies
from .variables import Variables

P = TypeVar("P")
T = TypeVar("T")

CoreKind = tuple[Pattern, Pattern]

# With fewer orbitals, the calls are too short for threads to share.
_SHARED_FROM = 16


class BlockLabel(NamedTuple):
    family: str
    sector: int


@dataclass(frozen=True)
class WickTerm:
    kind: CoreKind
    sign: int
    left: Embedding
    right: Embedding | None  # None for a symmetric core


class Expansion:
    def __init__(self, variables: Variables, orbsym: np.ndarray, workers: Workers | None = None) -> None:
        self.variables = variables
        self._workers = workers if workers and len(orbsym) >= _SHARED_FROM else Workers()
        self._orbsym = orbsym
        self._bases: dict[Pattern, Basis] = {}
        self._core_stacks: dict[CoreKind, tuple[sparse.csr_array, dict[int, slice]]] = {}

    def each(self, task: Callable[[P], T], pieces: Sequence[P]) -> list[T]:
        """Side by side. Tasks that need the same new basis or core would each make it."""
        return self._workers.each(task, pieces)

    def basis(self, pattern: Pattern) -> Basis:
        if pattern not in self._bases:
            self._bases[pattern] = make_basis(pattern, self._orbsym, self.variables.spin_adapted)
        return self._bases[pattern]

    def block_sizes(self, families: Sequence[str]) -> dict[BlockLabel, int]:
        patterns = {pattern for family in families for pattern in FAMILIES[family].patterns}
        self.each(
            lambda pattern: (self.basis(pattern).position, self.basis(pattern).leading_terms), [*patterns]
        )
        sizes: dict[BlockLabel, int] = defaultdict(int)
        for family in families:
            for pattern in FAMILIES[family].patterns:
                for sector, size in self.basis(pattern).sizes.items():
                    sizes[BlockLabel(family, sector)] += size
        return dict(sizes)

    def row_groups(self, label: BlockLabel) -> np.ndarray:
        """Equal labels for the rows of a block that differ only in a repeated orbital, such as all p†p.

        Mixing such rows keeps the solver's normal equations block-diagonal. With the 3-RDM their blocks would
        reach r³ rows, so three-body rows are not mixed.
        """
        patterns = FAMILIES[label.family].patterns
        keys = np.concatenate([self.basis(pattern).unpaired_orbital(label.sector) for pattern in patterns])
        if is_three_body(label.family):
            return np.arange(len(keys))
        labels = np.arange(len(keys))
        grouped = np.flatnonzero(keys != SEVERAL_UNPAIRED)
        _, first, group = np.unique(keys[grouped], return_index=True, return_inverse=True)
        labels[grouped] = grouped[first[group]]
        return labels

    def terms(self, family: str) -> Iterator[WickTerm]:
        patterns, anticommutes, _ = FAMILIES[family]
        for row, column in combinations_with_replacement(patterns, 2):
            for contraction in contractions(row, column, anticommutes):
                yield self.term(patterns, row, column, contraction)

    def term(
        self, patterns: Sequence[Pattern], row: Pattern, column: Pattern, contraction: Contraction
    ) -> WickTerm:
        """One contraction between two of the patterns that make up a block's rows."""
        kind = (contraction.remainder(row), contraction.remainder(column))
        sign = contraction.sign
        if row == column:
            if kind[0].annihilators == 0:
                # Creators alone give the annihilators' core up to a sign, so they share it.
                sign *= (-1) ** kind[0].creators
                kind = (Pattern(0, kind[0].creators),) * 2
            return WickTerm(
                kind, sign, merge_parallel_copies(self.side(patterns, row, contraction, kind[0])), None
            )
        sides = (
            self.side(patterns, row, contraction, kind[0]),
            self.side(patterns, column, contraction, kind[1]),
        )
        # Unlike patterns have no spectators, so each block holds one copy.
        shared = np.intersect1d(sides[0].block_sector, sides[1].block_sector)
        left, right = (
            replace(side, copy=side.block_sector).select(np.isin(side.block_sector, shared)) for side in sides
        )
        return WickTerm(kind, sign, left, right)

    def side(
        self, patterns: Sequence[Pattern], pattern: Pattern, contraction: Contraction, remainder: Pattern
    ) -> Embedding:
        side = embed(self.basis(pattern), contraction, self.basis(remainder))
        for earlier in patterns[: patterns.index(pattern)]:
            side = replace(side, row=side.row + _look_up(self.basis(earlier).sizes, side.block_sector))
        return side

    def core_stack(self, kind: CoreKind) -> tuple[sparse.csr_array, dict[int, slice]]:
        """The flattened cores of all sectors, one below the other, and the rows of each."""
        if kind not in self._core_stacks:
            rows, columns = map(self.basis, kind)
            bands = []
            spans = {}
            start = 0
            for sector in sorted(rows.sizes.keys() & columns.sizes.keys()):
                bands += core_bands(self.variables, rows, columns, sector)
                spans[sector] = slice(start, start + rows.sizes[sector] * columns.sizes[sector])
                start = spans[sector].stop
            parts = self.each(lambda make: make(), bands)
            nothing = sparse.csr_array((0, self.variables.count + 1))
            self._core_stacks[kind] = sparse.csr_array(sparse.vstack([nothing, *parts])), spans
        return self._core_stacks[kind]

    def forget(self, bases: bool) -> None:
        """Let go of the workers, of the cores, which only the polish would ask for, and perhaps the bases."""
        self._workers = Workers()
        self._core_stacks.clear()
        if bases:
            self._bases.clear()

    def affine_map(self, sizes: dict[BlockLabel, int]) -> tuple[sparse.csr_array, np.ndarray]:
        """A and c, with A y + c these blocks, packed."""
        terms = {
            family: list(self.terms(family)) for family in dict.fromkeys(label.family for label in sizes)
        }
        for term in chain(*terms.values()):
            self.core_stack(term.kind)

        def of_family(family: str) -> sparse.csr_array:
            by_sector = {label.sector: size for label, size in sizes.items() if label.family == family}
            maps = (self.term_map(term, by_sector, packed=True) for term in terms[family])
            return pruned(sum(maps, next(maps)))

        return self.linear_and_constant(self.each(of_family, list(terms)))

    def linear_and_constant(self, parts: Sequence[sparse.csr_array]) -> tuple[sparse.csr_array, np.ndarray]:
        """Of these coefficients of (y, 1), one below the other."""
        count = self.variables.count
        only_constant = np.zeros(count + 1)
        only_constant[-1] = 1.0
        constant = np.concatenate([np.zeros(0), *self.each(lambda part: part @ only_constant, parts)])
        linear = [sparse.csr_array((0, count)), *self.each(lambda part: part[:, :-1], parts)]
        return sparse.csr_array(sparse.vstack(linear)), constant

    def term_map(self, term: WickTerm, sizes: dict[int, int], packed: bool) -> sparse.csr_array:
        """The term's share of the blocks of these sectors and sizes, as coefficients of (y, 1).

        The blocks follow each other, packed or as whole matrices. Only a symmetric term may be whole.
        """
        lengths = [size * (size + 1) // 2 if packed else size**2 for size in sizes.values()]
        starts = dict(zip(sizes, np.cumsum([0, *lengths]).tolist(), strict=False))
        stack, spans = self.core_stack(term.kind)
        left = term.left.select(np.isin(term.left.block_sector, list(sizes)))
        right = term.right or term.left
        i, j = matching_pairs(left.copy, right.copy)
        if packed and term.right is None:
            lower = left.row[i] >= right.row[j]
            i = i[lower]
            j = j[lower]
        row = left.row[i]
        column = right.row[j]
        value = term.sign * left.value[i] * right.value[j]
        target = _look_up(starts, left.block_sector)[i]
        if packed:
            target += packed_index(np.maximum(row, column), np.minimum(row, column))
            value *= np.where(row == column, 1.0, SQRT2)
        else:
            target += row * _look_up(sizes, left.block_sector)[i] + column
        core_start = _look_up({sector: span.start for sector, span in spans.items()}, left.core_sector)
        core_width = _look_up(self.basis(term.kind[1]).sizes, left.core_sector)
        source = (core_start + left.core_row * core_width)[i] + right.core_row[j]
        places = (target.astype(np.int32), source.astype(np.int32))
        return sparse.csr_array((value, places), shape=(sum(lengths), stack.shape[0])) @ stack

    def copies(self, term: WickTerm) -> Iterator[tuple[int, int, list[Embedding]]]:
        """Each pair of a block's and a core's sector that the term joins, and its one or two sides."""
        rights = dict(_by_sectors(term.right)) if term.right else {}
        for sectors, left in _by_sectors(term.left):
            yield *sectors, [left, rights[sectors]] if rights else [left]


def _look_up(table: dict[int, int], keys: np.ndarray) -> np.ndarray:
    distinct, inverse = np.unique(keys, return_inverse=True)
    return np.array([table.get(key, 0) for key in distinct.tolist()], dtype=np.int64)[inverse]


def _by_sectors(embedding: Embedding) -> Iterator[tuple[tuple[int, int], Embedding]]:
    changes = np.diff(embedding.block_sector, prepend=-1) | np.diff(embedding.core_sector, prepend=-1)
    for run in np.split(np.arange(len(changes)), np.flatnonzero(changes))[1:]:
        yield (int(embedding.block_sector[run[0]]), int(embedding.core_sector[run[0]])), embedding.select(run)
