"""The variables y with the 3-RDM, whose elements follow those of γ and Γ."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from ...model.rdms import Rdms
from ...model.three_rdm import ThreeRdm, independent_indices
from ..variables import Entries, Variables
from .triples import Triples


class ThreeBodyVariables(Variables):
    bodies = 3

    def __init__(self, orbsym: np.ndarray, spin_adapted: bool) -> None:
        super().__init__(orbsym, spin_adapted)
        self.triples = Triples(orbsym, spin_adapted)
        self.count += self.triples.count

    def _entries(
        self,
        creators: Sequence[np.ndarray],
        annihilators: Sequence[np.ndarray],
        rows: np.ndarray,
        weights: np.ndarray,
    ) -> Iterator[Entries]:
        if len(creators) < 3:
            yield from super()._entries(creators, annihilators, rows, weights)
            return
        weights = weights.ravel()
        rows = rows.astype(np.int32).ravel()
        for places, variables, factors in self.triples.terms(creators, annihilators):
            columns = (self.two_body_count + variables).astype(np.int32)
            yield weights[places] * factors, rows[places], columns

    def from_rdms(self, rdms: Rdms) -> np.ndarray:
        """The 3-RDM is taken to have no cumulant."""
        y = super().from_rdms(rdms)
        y[self.two_body_count :] = self.triples.without_cumulant(*self._over_spin_orbitals(y))
        return y

    def _over_spin_orbitals(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """<i† k> and <i† j† l k>."""
        padded = np.concatenate([[0.0], y])

        def values(creators: list[np.ndarray], annihilators: list[np.ndarray]) -> np.ndarray:
            tables = self._lookup(creators, annihilators)
            return np.sum([np.sign(table) * padded[np.abs(table)] for table in tables], axis=0)

        modes = np.arange(2 * self.norb)
        p, q = np.ix_(modes, modes)
        i, j, k, n = np.ix_(*[modes] * 4)
        return values([p], [q]), values([i, j], [n, k])

    def to_three_rdm(self, y: np.ndarray, orbitals: np.ndarray) -> ThreeRdm:
        """`orbitals` are those of the variables, in the caller's."""
        p, q, r, s, t, u = 2 * independent_indices(self.orbsym).T.astype(np.int32)
        elements = np.zeros(len(p))
        three_body = y[self.two_body_count :]
        first_spins = (0,) if self.spin_adapted else (0, 1)
        for a, b, c in product(first_spins, (0, 1), (0, 1)):
            terms = self.triples.terms([p + a, r + b, t + c], [u + c, s + b, q + a])
            for places, variables, factors in terms:
                elements[places] += factors * three_body[variables]
        if self.spin_adapted:
            elements *= 2  # for all three spins flipped
        return ThreeRdm(orbitals, self.orbsym, elements)
