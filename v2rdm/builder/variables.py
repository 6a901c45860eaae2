"""The variables y: the independent elements of γ and Γ.

Tables map each element to ±(its variable + 1), or to 0 where symmetry makes it vanish:
`one[σ][p,q]` for <p†_σ q_σ>, and `two[σ+τ][p,q,r,s]` for <p†_σ q†_τ s_τ r_σ> with σ ≤ τ. A spin-adapted
singlet has only the alpha-beta table, since its Γ^αα is Γ^αβ minus its exchange.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ..model.hamiltonian import Hamiltonian
from ..model.rdms import Rdms
from ..model.three_rdm import ThreeRdm
from .algebra.basis import pruned

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # values, rows and columns of a sparse matrix
_Symmetry = tuple[tuple[int, ...], int]  # a permutation of the indices and the sign that it brings
_HERMITIAN: list[_Symmetry] = [((2, 3, 0, 1), 1)]
_SPIN_FLIP: list[_Symmetry] = [((1, 0, 3, 2), 1)]
_ANTISYMMETRIC: list[_Symmetry] = [((1, 0, 2, 3), -1), ((0, 1, 3, 2), -1)]


class Variables:
    bodies = 2  # the most creators in an expectation value that the variables can express

    def __init__(self, orbsym: np.ndarray, spin_adapted: bool) -> None:
        self.norb = len(orbsym)
        self.orbsym = orbsym
        self.spin_adapted = spin_adapted
        self.count = 0
        pair = orbsym[:, None] ^ orbsym
        allowed = pair[:, :, None, None] == pair
        self.one = np.stack([self._number(pair == 0, [((1, 0), 1)]) for _ in range(1 if spin_adapted else 2)])
        if spin_adapted:
            self.two = self._number(allowed, _SPIN_FLIP + _HERMITIAN)[None]
        else:
            same_spin = _ANTISYMMETRIC + _HERMITIAN
            self.two = np.stack(
                [self._number(allowed, rules) for rules in (same_spin, _HERMITIAN, same_spin)]
            )
        self.two_body_count = self.count

    def _number(self, allowed: np.ndarray, symmetries: list[_Symmetry]) -> np.ndarray:
        """Give one new variable to each set of elements that the symmetries relate."""
        places = np.arange(allowed.size, dtype=np.int32).reshape(allowed.shape)
        first = places
        sign = allowed.astype(np.int8)
        for axes, parity in symmetries:
            image = first.transpose(axes)
            image_sign = parity * sign.transpose(axes)
            is_minus_itself = (image == first) & (image_sign != sign)
            sign = np.where(is_minus_itself, 0, np.where(image < first, image_sign, sign))
            first = np.minimum(first, image)
        numbers = self.count + np.cumsum((first == places) & (sign != 0), dtype=np.int32)
        self.count = int(numbers[-1])
        return sign * numbers[first]

    def expectations(
        self,
        creators: Sequence[np.ndarray],
        annihilators: Sequence[np.ndarray],
        rows: np.ndarray,
        weights: np.ndarray | float,
        row_count: int,
    ) -> sparse.csr_array:
        """Add weight × <i† j† … l k> to the given rows, as coefficients of (y, 1). All arrays broadcast."""
        indices = [*creators, *annihilators]
        shape = np.broadcast_shapes(np.shape(rows), np.shape(weights), *map(np.shape, indices))
        no_indices = np.zeros(0, np.int32)
        parts = self._entries(
            creators, annihilators, np.broadcast_to(rows, shape), np.broadcast_to(weights, shape)
        )
        values, row_parts, columns = zip((np.zeros(0), no_indices, no_indices), *parts, strict=True)
        entries = (np.concatenate(values, dtype=float), (np.concatenate(row_parts), np.concatenate(columns)))
        return pruned(sparse.csr_array(entries, shape=(row_count, self.count + 1)))

    def _entries(
        self,
        creators: Sequence[np.ndarray],
        annihilators: Sequence[np.ndarray],
        rows: np.ndarray,
        weights: np.ndarray,
    ) -> Iterator[Entries]:
        """`rows` and `weights` have the full shape, to which the indices broadcast."""
        for table in self._lookup(creators, annihilators):
            signed = np.broadcast_to(table, rows.shape)
            present = signed != 0
            signed = signed[present]
            yield weights[present] * np.sign(signed), rows[present].astype(np.int32), np.abs(signed) - 1

    def _lookup(self, creators: Sequence[np.ndarray], annihilators: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Signed table entries that sum to the expectation value."""
        if not creators:
            return [np.array(self.count + 1, dtype=np.int32)]
        if len(creators) == 1:
            (i,) = creators
            (k,) = annihilators
            return [np.where(i % 2 == k % 2, self.one[i % 2 % len(self.one), i // 2, k // 2], 0)]
        i, j = creators
        last, first = annihilators
        exchange = self._pair_element(i, j, last, first)
        if not self.spin_adapted:
            # A same-spin table is antisymmetric already.
            exchange = np.where(i % 2 == j % 2, 0, exchange)
        return [self._pair_element(i, j, first, last), -exchange]

    def _pair_element(self, i: np.ndarray, j: np.ndarray, k: np.ndarray, n: np.ndarray) -> np.ndarray:
        """The part of <i† j† n k> in which i has the spin of k, and j that of n."""
        p, q, r, s = (index // 2 for index in (i, j, k, n))
        if self.spin_adapted:
            element = self.two[0][p, q, r, s]
        else:
            kind = i % 2 + j % 2
            element = np.where(i % 2 > j % 2, self.two[kind, q, p, s, r], self.two[kind, p, q, r, s])
        return np.where((i % 2 == k % 2) & (j % 2 == n % 2), element, 0)

    def like(self, model: "Variables", chosen: np.ndarray, orbitals: np.ndarray) -> np.ndarray:
        """Some of a model's γ and Γ, with each row of ascending orbitals in place of its first ones."""
        found = np.zeros((len(orbitals), len(chosen)), dtype=np.int32)
        for small, table in ((model.one, self.one), (model.two, self.two)):
            numbers, first = np.unique(small, return_index=True)
            in_table = np.isin(chosen + 1, numbers)
            spins, *indices = np.unravel_index(
                first[np.searchsorted(numbers, chosen[in_table] + 1)], small.shape
            )
            found[:, in_table] = table[(spins, *(orbitals[:, index] for index in indices))] - 1
        return found

    def parities(self) -> np.ndarray:
        """Equal labels for the variables in which the same orbitals occur an odd number of times."""
        # Should two sets get one label, the solver merely treats them together.
        keys = np.random.default_rng(0).integers(2**62, size=self.norb)
        pairs = keys[:, None] ^ keys
        labels = -np.arange(self.count + 1)
        labels[np.abs(self.one)] = pairs
        for table in self.two:
            for first, part in zip(pairs, table, strict=True):
                labels[np.abs(part)] = first[:, None, None] ^ pairs
        return labels[1:]

    def objective(self, hamiltonian: Hamiltonian) -> np.ndarray:
        """The vector b for which b·y is the electronic energy."""
        h1 = hamiltonian.h1
        coulomb = hamiltonian.eri.transpose(0, 2, 1, 3)
        if self.spin_adapted:
            return self._collect([2 * h1], [2 * coulomb - coulomb.transpose(0, 1, 3, 2)])
        return self._collect([h1, h1], [coulomb / 2, coulomb, coulomb / 2])

    def _collect(self, one: Sequence[np.ndarray], two: Sequence[np.ndarray]) -> np.ndarray:
        """For each variable, the signed sum of its elements of the given tensors."""
        total = np.zeros(self.count + 1)
        for table, tensor in zip([*self.one, *self.two], [*one, *two], strict=True):
            for numbers, elements in zip(table, tensor, strict=True):  # by slices, to spare memory
                is_present = numbers != 0
                signed = numbers[is_present]
                np.add.at(total, np.abs(signed), np.sign(signed) * elements[is_present].astype(float))
        return total[1:]

    def to_rdms(self, y: np.ndarray) -> Rdms:
        padded = np.concatenate([[0.0], y])
        one = [padded[table] for table in self.one]
        two = [(np.sign(table) * padded[np.abs(table)]).transpose(0, 2, 1, 3).copy() for table in self.two]
        if self.spin_adapted:
            same_spin = two[0] - two[0].transpose(0, 3, 2, 1)
            return Rdms((one[0], one[0]), (same_spin, two[0], same_spin))
        return Rdms((one[0], one[1]), (two[0], two[1], two[2]))

    def from_rdms(self, rdms: Rdms) -> np.ndarray:
        """The y nearest to the given RDMs."""
        one = rdms.one[: len(self.one)]
        two = [tensor.transpose(0, 2, 1, 3) for tensor in (rdms.two[1:2] if self.spin_adapted else rdms.two)]
        return self._collect(one, two) / self._multiplicities

    @cached_property
    def _multiplicities(self) -> np.ndarray:
        """How many elements each variable stands for."""
        return self._collect(list(np.sign(self.one)), list(np.sign(self.two))).clip(1)

    def to_three_rdm(self, y: np.ndarray, orbitals: np.ndarray) -> ThreeRdm | None:
        """None, since these variables hold no 3-RDM."""
        return None
