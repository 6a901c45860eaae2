"""The three-body blocks, as copies of the entries that six orbitals give.

An entry joins two operators of three orbitals each. Its formula depends only on their spins, and on the order
of these six orbitals and which of them are equal. So it is worked out once, for the first orbitals of a small
*model* without symmetry, and copied to each ascending choice of orbitals that the symmetry allows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy import sparse

from ...sdp.backend.components import connected
from ...sdp.backend.tiles import ABSENT, Tile, index_type
from ...sdp.cone import Cone
from ...sdp.parallel.workers import CACHED_ENTRIES
from ..algebra.basis import Basis
from ..algebra.conditions import FAMILIES
from ..algebra.operators import Pattern
from ..expansion import BlockLabel, Expansion
from .variables import ThreeBodyVariables

_MODEL_ORBITALS = 6
# Tiles with fewer entries are joined, since calls would outweigh their work.
_FEW_ENTRIES = 20_000
# A joined tile has at most this many private variables.
_MOST_JOINED = 30

_Starts = dict[int, int]  # where the block of each sector begins


@dataclass(frozen=True)
class _Model:
    """Its entries, and its variables of the 3-RDM, are each given by two operators."""

    expansion: Expansion
    a: sparse.csr_array
    c: np.ndarray
    family: np.ndarray  # of each entry
    entries: np.ndarray
    triples: np.ndarray
    # For each count of how often the first orbitals occur: the entries, in sets that share no private one.
    shapes: dict[tuple[int, ...], list[tuple[np.ndarray, int]]]


def _operator_pairs(basis: Basis) -> np.ndarray:
    """The two operators of each packed entry, as rows."""
    pairs = [np.zeros((0, 2), dtype=int)]
    for sector, size in basis.sizes.items():
        operators = np.flatnonzero((basis.sector == sector) & (basis.depth == 0))
        pairs.append(operators[np.transpose(np.tril_indices(size))])
    return np.concatenate(pairs)


@lru_cache(maxsize=2)
def _model(norb: int, spin_adapted: bool, families: tuple[str, ...]) -> _Model:
    orbsym = np.zeros(norb, dtype=int)
    variables = ThreeBodyVariables(orbsym, spin_adapted)
    expansion = Expansion(variables, orbsym)
    a, c = expansion.affine_map(expansion.block_sizes(families))
    expansion.forget(bases=False)
    bases = [expansion.basis(FAMILIES[family].patterns[0]) for family in families]
    pairs = [_operator_pairs(basis) for basis in bases]
    orbitals = np.concatenate([basis.seeds[pair] // 2 for basis, pair in zip(bases, pairs, strict=True)])
    counts = (orbitals[..., None] == np.arange(norb)).sum(axis=(1, 2))
    chosen = np.flatnonzero((np.diff(np.sign(counts), axis=1) <= 0).all(axis=1))
    private = a[chosen][:, variables.two_body_count :].tocoo()
    label = connected((private.row, len(chosen) + private.col), sum(private.shape))
    widths = np.bincount(label[len(chosen) :], minlength=len(label))
    label = np.where(widths[label] > 0, label, ABSENT)[: len(chosen)]
    shapes: dict[tuple[int, ...], list[tuple[np.ndarray, int]]] = {}
    keys, key = np.unique(np.column_stack([counts[chosen], label]), axis=0, return_inverse=True)
    for index, (*count, part) in enumerate(keys.tolist()):
        found = chosen[key == index], 0 if part == ABSENT else int(widths[part])
        shapes.setdefault(tuple(filter(None, count)), []).append(found)
    family = np.repeat(np.arange(len(families)), list(map(len, pairs)))
    triples = _operator_pairs(expansion.basis(Pattern(0, 3)))
    return _Model(expansion, a, c, family, np.concatenate(pairs), triples, shapes)


def _joined(parts: Sequence[tuple[np.ndarray, int]], copies: int) -> Iterator[np.ndarray]:
    waiting: list[np.ndarray] = []
    width = 0
    for entries, private in parts:
        if waiting and (width + private > _MOST_JOINED or copies * sum(map(len, waiting)) > _FEW_ENTRIES):
            yield np.sort(np.concatenate(waiting))
            waiting = []
            width = 0
        waiting.append(entries)
        width += private
    yield np.sort(np.concatenate(waiting))


def _choices(orbsym: np.ndarray, counts: Sequence[int]) -> np.ndarray:
    """Ascending orbitals, as rows, whose product is symmetric if each occurs so often."""
    chosen = np.array(list(combinations(range(len(orbsym)), len(counts)))).reshape(-1, len(counts))
    return chosen[np.bitwise_xor.reduce(orbsym[chosen] * (np.array(counts) % 2), axis=1) == 0]


class _Places:
    """Where the model's pairs of operators of one pattern lie among packed blocks, in other orbitals."""

    def __init__(self, model: Basis, basis: Basis, starts: _Starts, dtype: type) -> None:
        self._model = model
        self._basis = basis
        self._row: np.ndarray = basis.position.astype(dtype)
        self._start: np.ndarray = np.full(len(basis.sector), ABSENT, dtype)
        for sector, start in starts.items():
            self._start[basis.sector == sector] = start
        self._triangle = (basis.position * (basis.position + 1) // 2).astype(dtype)

    def __call__(self, pairs: np.ndarray, orbitals: np.ndarray) -> np.ndarray:
        distinct, which = np.unique(pairs, return_inverse=True)
        seeds = self._model.seeds[distinct]
        operators = self._basis.find(self._model.coupling[distinct], 2 * orbitals[:, seeds // 2] + seeds % 2)
        start, row, triangle = (table[operators] for table in (self._start, self._row, self._triangle))
        left, right = which.reshape(pairs.shape).T
        within = np.maximum(triangle[:, left], triangle[:, right]) + np.minimum(row[:, left], row[:, right])
        return np.where(start[:, left] == ABSENT, ABSENT, start[:, left] + within)


def tiles(
    expansion: Expansion, families: Sequence[str], labels: Sequence[BlockLabel], cone: Cone, c: np.ndarray
) -> Iterator[Tile]:
    """Those of the families' blocks in the cone, whose constants are set in `c`.

    Every rank gets the same copies, with the rows of its private blocks.
    """
    variables = expansion.variables
    dtype = index_type(max(cone.length, expansion.variables.count))
    assert isinstance(variables, ThreeBodyVariables)
    model = _model(min(variables.norb, _MODEL_ORBITALS), variables.spin_adapted, tuple(families))
    small = model.expansion.variables
    offsets = list(zip(labels, cone.offsets, strict=False))

    def places(pattern: Pattern, starts: _Starts) -> _Places:
        return _Places(model.expansion.basis(pattern), expansion.basis(pattern), starts, dtype)

    rows_of = [
        places(
            FAMILIES[name].patterns[0], {label.sector: at for label, at in offsets if label.family == name}
        )
        for name in families
    ]
    triples_of = places(Pattern(0, 3), variables.triples.starts)
    for counts, parts in model.shapes.items():
        chosen = _choices(variables.orbsym, counts)
        for entries in _joined(parts, len(chosen)):
            used = np.unique(model.a[entries].indices)
            shared, private = np.split(used, [np.searchsorted(used, small.two_body_count)])
            matrix = model.a[entries][:, np.append(private, shared)].toarray()
            constant = model.c[entries]
            pairs = [model.entries[entries[model.family[entries] == i]] for i in range(len(families))]
            step = CACHED_ENTRIES // len(entries) + 1
            for orbitals in (chosen[start : start + step] for start in range(0, len(chosen), step)):
                rows = np.hstack([of(part, orbitals) for of, part in zip(rows_of, pairs, strict=True)])
                triples = variables.two_body_count + triples_of(
                    model.triples[private - small.two_body_count], orbitals
                )
                columns = np.hstack([triples, variables.like(small, shared, orbitals)])
                tile = Tile(matrix, len(private), rows, columns)
                if constant.any():
                    tile.write(c, np.broadcast_to(constant, rows.shape))
                yield tile.at(rows)
