"""Wick terms as copies of cores.

A core is the matrix <:R† R':> over one sector of remainder operators. A term of a condition puts one copy
of it in a block for each value of the spectators. Spin adaptation makes all members of a multiplet share
one core, by the Wigner–Eckart theorem.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .algebra.basis import Basis, monomial_number, pruned
from .algebra.operators import Contraction, Pattern
from .variables import Variables

# The entries of a core that are made at once. Their tables then stay in the cache.
_BAND_ENTRIES = 100_000


@dataclass(frozen=True)
class Embedding:
    """The entries Lₖ[row, core_row] of all copies k, in order of k."""

    copy: np.ndarray
    block_sector: np.ndarray
    row: np.ndarray
    core_sector: np.ndarray
    core_row: np.ndarray
    value: np.ndarray

    def select(self, chosen: np.ndarray) -> "Embedding":
        return Embedding(**{name: column[chosen] for name, column in vars(self).items()})

    def stacked(self, core_size: int, block_size: int) -> sparse.csr_array:
        """The Lₖᵀ of one block and one core, with rows in the order (core_row, k)."""
        copy = np.cumsum(np.diff(self.copy, prepend=self.copy[0]) != 0)
        copies = int(copy[-1]) + 1
        places = (self.core_row * copies + copy).astype(np.int32), self.row.astype(np.int32)
        return sparse.csr_array((self.value, places), shape=(copies * core_size, block_size))


class _SectorTerms(NamedTuple):
    """The terms of the operators that make up `size` rows."""

    pattern: Pattern
    size: int
    row: np.ndarray
    indices: np.ndarray
    value: np.ndarray

    @classmethod
    def of(cls, basis: Basis, sector: int) -> "_SectorTerms":
        operator, indices, value = basis.leading_terms
        chosen = basis.sector[operator] == sector
        rows = basis.position[operator[chosen]]
        return cls(basis.pattern, basis.sizes[sector], rows, indices[chosen], value[chosen])

    def band(self, first: int, stop: int) -> "_SectorTerms":
        chosen = (self.row >= first) & (self.row < stop)
        return _SectorTerms(
            self.pattern, stop - first, self.row[chosen] - first, self.indices[chosen], self.value[chosen]
        )


def core_bands(
    variables: Variables, rows: Basis, columns: Basis, sector: int
) -> list[Callable[[], sparse.csr_array]]:
    """Functions that make the flattened core <:R† R':> of one sector, each for a band of its rows."""
    left = _SectorTerms.of(rows, sector)
    right = _SectorTerms.of(columns, sector)
    step = _BAND_ENTRIES // right.size + 1
    bands = (left.band(first, min(first + step, left.size)) for first in range(0, left.size, step))
    return [partial(_core, variables, band, right) for band in bands]


def _core(variables: Variables, rows: _SectorTerms, columns: _SectorTerms) -> sparse.csr_array:
    """As coefficients of (y, 1)."""
    left = rows.indices
    right = columns.indices
    left_indices = [index[:, None] for index in left.T]
    split = rows.pattern.creators
    right_split = columns.pattern.creators
    # :(C A)† C' A': is ± A† C' C† A', and a dagger reverses the order.
    creators = [*left_indices[split:][::-1], *right.T[:right_split]]
    annihilators = [*left_indices[:split][::-1], *right.T[right_split:]]
    weights = (-1) ** (split * right_split) * np.outer(rows.value, columns.value)
    positions = (rows.row[:, None] * columns.size + columns.row).astype(np.int32)
    return variables.expectations(creators, annihilators, positions, weights, rows.size * columns.size)


def embed(basis: Basis, contraction: Contraction, remainders: Basis) -> Embedding:
    """Write each operator of `basis` as a sum of spectators times operators of `remainders`."""
    operator, indices, value = basis.leading_terms
    spectator_count = basis.spin_orbitals**contraction.spectators.degree
    pairs = []
    monomials = []
    values = []
    for spectators, rest, sign in contraction.splits(basis.pattern):
        spectator = monomial_number(indices[:, spectators], basis.spin_orbitals)
        pairs.append(operator.astype(np.int64) * spectator_count + spectator)
        monomials.append(monomial_number(indices[:, rest], basis.spin_orbitals))
        values.append(sign * value)
    pair, pair_row = np.unique(np.concatenate(pairs), return_inverse=True)
    split = sparse.csr_array(
        (np.concatenate(values), (pair_row, np.concatenate(monomials))),
        shape=(len(pair), remainders.coefficients.shape[1]),
    )
    terms = pruned(sparse.csr_array(split @ remainders.coefficients.T)).tocoo()
    operator, spectator = np.divmod(pair[terms.row], spectator_count)
    block_sector = basis.sector[operator]
    core_sector = remainders.sector[terms.col]
    copy = _rank(block_sector, core_sector, spectator, remainders.depth[terms.col])
    embedding = Embedding(
        copy, block_sector, basis.position[operator], core_sector, remainders.position[terms.col], terms.data
    )
    return embedding.select(np.argsort(copy, kind="stable"))


def _rank(*keys: np.ndarray) -> np.ndarray:
    """Number the distinct tuples of keys in ascending order."""
    flat = np.ravel_multi_index(keys, [int(key.max(initial=0)) + 1 for key in keys])
    return np.unique(flat, return_inverse=True)[1]


def merge_parallel_copies(embedding: Embedding) -> Embedding:
    """Replace copies that differ only by a factor, as spin components do, by one."""
    if not len(embedding.copy):
        return embedding
    place = _rank(embedding.block_sector, embedding.row, embedding.core_sector, embedding.core_row)
    squares = np.bincount(embedding.copy, embedding.value**2)
    unit = sparse.csr_array((embedding.value / np.sqrt(squares[embedding.copy]), (embedding.copy, place)))
    cosines = (unit @ unit.T).tocoo()
    parallel = np.abs(cosines.data) > 1 - 1e-10
    leader = np.arange(len(squares))
    np.minimum.at(leader, cosines.row[parallel], cosines.col[parallel])
    gain = np.sqrt(np.bincount(leader, squares, len(squares)) / squares)[embedding.copy]
    scaled = Embedding(**{**vars(embedding), "value": embedding.value * gain})
    return scaled.select(gain > 0)
