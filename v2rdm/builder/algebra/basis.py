"""Orthonormal operator bases that make the conditions block-diagonal.

Spin-orbital 2p is orbital p with spin alpha, and 2p + 1 with spin beta. A monomial lists its creators and
then its annihilators, each group ascending. A sector holds the operators of one irrep and one spin label:
2 S_z, or 2 S where the basis is spin-adapted.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, combinations_with_replacement, product
from math import sqrt

import numpy as np
from scipy import sparse

from .operators import Pattern

SEVERAL_UNPAIRED = -1
_SPIN_LABELS = 8  # labels run from −3 to 3


def sector_spin(sector: int) -> int:
    return sector % _SPIN_LABELS - 3


@dataclass(frozen=True)
class Basis:
    pattern: Pattern
    spin_orbitals: int
    coefficients: sparse.csr_array  # operator × monomial, numbered as by `monomial_number`
    sector: np.ndarray
    depth: np.ndarray  # S − M within a multiplet; only depth 0 enters a block
    # These two name an operator: the spin-orbitals of its first term, and how their spins are coupled.
    seeds: np.ndarray
    coupling: np.ndarray

    @cached_property
    def position(self) -> np.ndarray:
        """Each operator's row in its sector. All members of a multiplet share it."""
        group = self.sector * _SPIN_LABELS + self.depth
        order = np.argsort(group, kind="stable")
        position = np.empty_like(order)
        position[order] = np.arange(len(order)) - np.searchsorted(group[order], group[order])
        return position

    @cached_property
    def sizes(self) -> dict[int, int]:
        sectors, counts = np.unique(self.sector[self.depth == 0], return_counts=True)
        return dict(zip(sectors.tolist(), counts.tolist(), strict=True))

    @cached_property
    def leading_terms(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Operator, spin-orbitals (term × degree) and coefficient of every term at depth 0."""
        terms = self.coefficients.tocoo()
        keep = self.depth[terms.row] == 0
        digits = self.spin_orbitals ** np.arange(self.pattern.degree)
        indices = terms.col[keep, None] // digits % self.spin_orbitals
        return terms.row[keep], indices.astype(np.int32), terms.data[keep]

    def find(self, coupling: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        """The operators of these names."""
        return self._by_name[coupling, monomial_number(seeds, self.spin_orbitals)]

    @cached_property
    def _by_name(self) -> np.ndarray:
        table = np.zeros((self.coupling.max(initial=0) + 1, self.coefficients.shape[1]), np.int32)
        table[self.coupling, monomial_number(self.seeds, self.spin_orbitals)] = np.arange(len(self.seeds))
        return table

    def in_monomials(self, sector: int) -> tuple[np.ndarray, sparse.csr_array]:
        """The spin-orbitals of the monomials that a sector's rows hold, and the rows as sums of them."""
        operator, indices, value = self.leading_terms
        terms = np.flatnonzero(self.sector[operator] == sector)
        numbers = monomial_number(indices[terms], self.spin_orbitals)
        _, first, place = np.unique(numbers, return_index=True, return_inverse=True)
        return indices[terms[first]], sparse.csr_array(
            (value[terms], (self.position[operator[terms]], place))
        )

    def unpaired_orbital(self, sector: int) -> np.ndarray:
        """For each row of a sector: 1 + the only orbital that occurs an odd number of times, or 0."""
        operator, indices, _ = self.leading_terms
        first_terms = (self.sector[operator] == sector) & (np.diff(operator, prepend=-1) != 0)
        orbitals = indices[first_terms] // 2 + 1
        pairs = (orbitals[:, :, None] == orbitals[:, None, :]).sum(axis=(1, 2)) > self.pattern.degree
        return np.where(
            pairs | (self.pattern.degree == 1), np.bitwise_xor.reduce(orbitals, axis=1), SEVERAL_UNPAIRED
        )


def monomial_number(indices: np.ndarray, spin_orbitals: int) -> np.ndarray:
    return indices @ spin_orbitals ** np.arange(indices.shape[-1])


def make_basis(pattern: Pattern, orbsym: np.ndarray, spin_adapted: bool) -> Basis:
    spin_orbitals = 2 * len(orbsym)
    groups = _multiplets(pattern, len(orbsym)) if spin_adapted else [_plain_monomials(pattern, spin_orbitals)]
    matrices = []
    labels = []
    for coupling, (indices, coefficients, spin, depth) in enumerate(groups):
        matrix = canonical_rows(pattern, indices, coefficients, spin_orbitals)
        norms = np.sqrt(matrix.power(2).sum(axis=1))
        keep = np.flatnonzero(norms > 1e-8)  # Pauli's principle removes some couplings
        irrep = np.bitwise_xor.reduce(orbsym[indices[:, 0] // 2], axis=1)
        matrices.append(sparse.diags_array(1 / norms[keep]) @ matrix[keep])
        sector = (irrep.astype(np.int64) * _SPIN_LABELS + spin + 3)[keep]
        labels.append((sector, np.full(len(keep), depth), indices[keep, 0], np.full(len(keep), coupling)))
    stacked = sparse.csr_array(sparse.vstack(matrices))
    return Basis(pattern, spin_orbitals, stacked, *map(np.concatenate, zip(*labels, strict=True)))


# Spin-orbitals (operator × term × degree), the terms' coefficients, the spin label and the depth.
_Group = tuple[np.ndarray, np.ndarray, np.ndarray | int, int]


def _tuples(pattern: Pattern, count: int, repeats: bool) -> np.ndarray:
    choose = combinations_with_replacement if repeats else combinations
    pairs = product(choose(range(count), pattern.creators), choose(range(count), pattern.annihilators))
    tuples = [left + right for left, right in pairs]
    return np.array(tuples, dtype=np.int64).reshape(len(tuples), pattern.degree)


def _plain_monomials(pattern: Pattern, spin_orbitals: int) -> _Group:
    indices = _tuples(pattern, spin_orbitals, repeats=False)
    spins = 1 - 2 * (indices % 2)
    twice_sz = spins[:, : pattern.creators].sum(axis=1) - spins[:, pattern.creators :].sum(axis=1)
    return indices[:, None, :], np.ones(1), twice_sz, 0


def _multiplets(pattern: Pattern, norb: int) -> list[_Group]:
    """Couple the operators' spins one at a time, from the right, so that like operators pair up first."""
    orbitals = _tuples(pattern, norb, repeats=True)
    annihilates = np.arange(pattern.degree) >= pattern.creators
    groups: list[_Group] = []
    for path in _coupling_paths(pattern.degree):
        chosen = orbitals
        if pattern.degree == 3 and path[1] == 2 and annihilates[0] == annihilates[1]:
            chosen = orbitals[orbitals[:, 0] != orbitals[:, 1]]  # these would repeat the other doublet
        twice_s = path[-1] if path else 0
        for depth in range(twice_s + 1):
            projections = [
                m for m in product((1, -1), repeat=pattern.degree) if sum(m) == twice_s - 2 * depth
            ]
            up = np.array(projections).reshape(len(projections), pattern.degree) > 0
            # Under spin rotations (−a_β, a_α) transforms as (a†_α, a†_β).
            phases = (-1.0) ** (up & annihilates).sum(axis=1)
            coefficients = phases * [_coupling_coefficient(path, m[::-1]) for m in projections]
            groups.append((2 * chosen[:, None, :] + (up == annihilates), coefficients, twice_s, depth))
    return groups


def _coupling_paths(degree: int) -> list[tuple[int, ...]]:
    """Each sequence of intermediate values of 2 S."""
    paths = (tuple(np.cumsum(steps, dtype=int).tolist()) for steps in product((1, -1), repeat=degree))
    return [path for path in paths if min(path, default=0) >= 0]


def _coupling_coefficient(path: tuple[int, ...], projections: tuple[int, ...]) -> float:
    """The product of Clebsch–Gordan coefficients along a path, all arguments doubled."""
    value = 1.0
    spin = 0
    total = 0
    for new_spin, m in zip(path, projections, strict=True):
        total += m
        if abs(total) > new_spin:
            return 0.0
        if new_spin > spin:
            value *= sqrt((spin + 1 + m * total) / (2 * spin + 2))
        else:
            value *= -m * sqrt((spin + 1 - m * total) / (2 * spin + 2))
        spin = new_spin
    return value


def canonical_rows(
    pattern: Pattern, indices: np.ndarray, coefficients: np.ndarray, spin_orbitals: int
) -> sparse.csr_array:
    """Operators as rows over monomials, by sorting each term's like operators."""
    values = np.broadcast_to(coefficients, indices.shape[:2]).copy()
    ordered = indices.copy()
    for group in (slice(0, pattern.creators), slice(pattern.creators, pattern.degree)):
        for first, second in combinations(range(pattern.degree)[group], 2):
            values *= np.sign(indices[..., second] - indices[..., first])
        ordered[..., group].sort(axis=-1)
    rows = np.repeat(np.arange(len(indices)), indices.shape[1])
    columns = monomial_number(ordered, spin_orbitals).ravel()
    matrix = sparse.csr_array(
        (values.ravel(), (rows, columns)), shape=(len(indices), spin_orbitals**pattern.degree)
    )
    return pruned(matrix)


def pruned(matrix: sparse.csr_array) -> sparse.csr_array:
    """The matrix without entries that cancelled up to rounding."""
    matrix.data[np.abs(matrix.data) < 1e-12] = 0.0
    matrix.eliminate_zeros()
    return matrix
