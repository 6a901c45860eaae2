"""The variables of the 3-RDM: the packed blocks of D3.

The Wigner–Eckart theorem makes them independent for a singlet too, since a multiplet has one block.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, product
from math import comb

import numpy as np
from scipy import sparse

from ..sdp.cone import SQRT2, Cone, pack, packed_index
from .algebra.basis import make_basis
from .algebra.operators import Pattern


class Triples:
    def __init__(self, orbsym: np.ndarray, spin_adapted: bool) -> None:
        self._basis = make_basis(Pattern(0, 3), orbsym, spin_adapted)
        self._cone, self._width = Cone(tuple(self._basis.sizes.values())), comb(2 * len(orbsym), 3)
        self.count = self._cone.length
        # From the variables to <O_I† O_J>, for all pairs of monomials.
        self._elements = sparse.csr_array((self._width**2, self.count))
        if parts := list(self._element_parts()):
            values, elements, variables = map(np.concatenate, zip(*parts, strict=True))
            self._elements = sparse.csr_array((values, (elements, variables)), self._elements.shape)

    def _element_parts(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        basis, terms = self._basis, self._basis.coefficients.tocoo()
        monomial = _numbered([terms.col // basis.spin_orbitals**n % basis.spin_orbitals for n in range(3)])[0]
        for (block, sector), depth in product(enumerate(basis.sizes), range(4)):
            own = np.flatnonzero((basis.sector[terms.row] == sector) & (basis.depth[terms.row] == depth))
            row, value, number = basis.position[terms.row[own]], terms.data[own], monomial[own]
            variable = packed_index(np.maximum.outer(row, row), np.minimum.outer(row, row))
            yield (
                (np.outer(value, value) / np.where(row[:, None] == row, 1.0, SQRT2)).ravel(),
                (number[:, None] * self._width + number).ravel(),
                (self._cone.offsets[block] + variable).ravel().astype(np.int32),
            )

    def expectations(
        self,
        creators: Sequence[np.ndarray],
        annihilators: Sequence[np.ndarray],
        rows: np.ndarray,
        weights: np.ndarray | float,
        row_count: int,
    ) -> sparse.csr_array:
        """As `Variables.expectations`, in these variables alone."""
        (left, left_sign), (right, right_sign) = _numbered(creators[::-1]), _numbered(annihilators)
        values, places, elements = np.broadcast_arrays(
            weights * left_sign * right_sign, rows, left * self._width + right
        )
        present = values != 0
        chosen = (values[present].astype(float), (places[present], elements[present]))
        return sparse.csr_array(chosen, (row_count, self._width**2)) @ self._elements

    def without_cumulant(self, one: np.ndarray, two: np.ndarray) -> np.ndarray:
        """The variables of 3 Γ∧γ − 2 γ∧γ∧γ, from <i† k> and <i† j† l k> over spin-orbitals."""
        uncorrelated = np.multiply.outer(one, one).transpose(0, 2, 1, 3)
        pairs, blocks = two - 2 / 3 * (uncorrelated - uncorrelated.swapaxes(2, 3)), [np.zeros(0)]
        for sector in self._basis.sizes:
            monomials, rows = self._basis.in_monomials(sector)
            elements = np.zeros((len(monomials),) * 2)
            for a, b in product(range(3), repeat=2):
                (i, j), right = np.delete(monomials, a, 1).T[:, :, None], np.delete(monomials, b, 1).T
                single = one[monomials[:, a, None], monomials[:, b]]
                elements += (-1) ** (a + b) * single * pairs[i, j, right[0], right[1]]
            blocks.append(pack(np.ascontiguousarray(rows @ (rows @ elements).T)))
        return np.concatenate(blocks)


def _numbered(indices: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The place of three spin-orbitals among all ascending triples, and the sign of sorting them."""
    indices = [np.asarray(index, np.int64) for index in np.broadcast_arrays(*indices)]
    sign = np.prod([np.sign(later - earlier) for earlier, later in combinations(indices, 2)], axis=0)
    i, j, k = np.sort(indices, axis=0)
    return (i + j * (j - 1) // 2 + k * (k - 1) * (k - 2) // 6) * abs(sign), sign
