"""The variables of the 3-RDM: the packed blocks of D3.

The Wigner–Eckart theorem makes them independent for a singlet too, since a multiplet has one block.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, product
from math import comb

import numpy as np

from ...sdp.cone import SQRT2, Cone, pack, packed_index
from ..algebra.basis import make_basis
from ..algebra.operators import Pattern


class Triples:
    def __init__(self, orbsym: np.ndarray, spin_adapted: bool) -> None:
        basis = make_basis(Pattern(0, 3), orbsym, spin_adapted)
        self._basis = basis
        cone = Cone(tuple(basis.sizes.values()))
        terms = basis.coefficients.tocoo()
        self.count = cone.length
        self.starts = dict(zip(basis.sizes, cone.offsets, strict=False))
        self._start = np.array([self.starts[sector] for sector in basis.sector.tolist()], dtype=np.int64)
        # Each monomial as a sum of at most three operators, which all have its S_z.
        monomial = _numbered([terms.col // basis.spin_orbitals**n % basis.spin_orbitals for n in range(3)])[0]
        order = np.argsort(monomial, kind="stable")
        slot = np.arange(len(order)) - np.searchsorted(monomial[order], monomial[order])
        shape = slot.max(initial=-1) + 1, comb(basis.spin_orbitals, 3)
        self._operators = np.zeros(shape, dtype=int)
        self._values = np.zeros(shape)
        self._operators[slot, monomial[order]] = terms.row[order]
        self._values[slot, monomial[order]] = terms.data[order]

    def terms(
        self, creators: Sequence[np.ndarray], annihilators: Sequence[np.ndarray]
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Parts of <i† j† k† n m l>: places among the broadcast indices, variables, and factors."""
        left, left_sign = _numbered(creators[::-1])
        right, right_sign = _numbered(annihilators)
        left, right, sign = map(np.ravel, np.broadcast_arrays(left, right, left_sign * right_sign))
        basis = self._basis
        places = np.flatnonzero(sign)
        left = left[places]
        right = right[places]
        sign = sign[places]
        # Only operators of one sector and depth have an element between them. Unused slots match nothing.
        component = (4 * basis.sector + basis.depth)[self._operators]
        lefts, rights = (np.where(self._values != 0, component, none) for none in (-1, -2))
        for a, b in product(range(len(component)), repeat=2):
            matching = np.flatnonzero(lefts[a].take(left) == rights[b].take(right))
            i = self._operators[a].take(left[matching])
            j = self._operators[b].take(right[matching])
            row = basis.position[i]
            column = basis.position[j]
            values = (
                sign[matching] * self._values[a].take(left[matching]) * self._values[b].take(right[matching])
            )
            variables = self._start[i] + packed_index(np.maximum(row, column), np.minimum(row, column))
            yield places[matching], variables, values / np.where(row == column, 1.0, SQRT2)

    def without_cumulant(self, one: np.ndarray, two: np.ndarray) -> np.ndarray:
        """The variables of 3 Γ∧γ − 2 γ∧γ∧γ, from <i† k> and <i† j† l k> over spin-orbitals."""
        uncorrelated = np.multiply.outer(one, one).transpose(0, 2, 1, 3)
        pairs = two - 2 / 3 * (uncorrelated - uncorrelated.swapaxes(2, 3))
        blocks = [np.zeros(0)]
        for sector in self._basis.sizes:
            monomials, rows = self._basis.in_monomials(sector)
            elements = np.zeros((len(monomials),) * 2)
            for a, b in product(range(3), repeat=2):
                i, j = np.delete(monomials, a, 1).T[:, :, None]
                right = np.delete(monomials, b, 1).T
                single = one[monomials[:, a, None], monomials[:, b]]
                elements += (-1) ** (a + b) * single * pairs[i, j, right[0], right[1]]
            blocks.append(pack(np.ascontiguousarray(rows @ (rows @ elements).T)))
        return np.concatenate(blocks)


def _numbered(indices: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The place of three spin-orbitals among all ascending triples, and the sign of sorting them."""
    indices = [np.asarray(index, np.int64) for index in np.broadcast_arrays(*indices)]
    sign = np.prod([np.sign(later - earlier) for earlier, later in combinations(indices, 2)], axis=0)
    i, j, k = np.sort(indices, axis=0)
    place = i + j * (j - 1) // 2 + k * (k - 1) * (k - 2) // 6
    return np.where(sign == 0, 0, place), sign
