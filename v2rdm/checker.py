"""Check the lower bound of a v2rdm result, from its integrals and its certificate alone.

    python checker.py result.h5

This file needs only NumPy and h5py, and may be copied anywhere. It prints what the bound is for, and last
the bound. Its exit status is 0 only if that confirms the bound that the file claims.

The proof
---------
The certificate is a list of operators O, Λα, Λβ and Y. Whatever they are,

    H = Σ O†O + Σ (O†O + C C†) + Λα (Nα − nα) + Λβ (Nβ − nβ) + Y S₊ + Δ

defines a remainder Δ. Here C is the part of O whose monomials have three factors. Take any state with nα and
nβ electrons and S = M_S. The two sums have no negative expectation value in it, and the next three terms
vanish. So its energy is at least ⟨Δ⟩.

Δ is a sum of terms of 0, 1, 2 and 3 electrons, each given by a matrix. The expectation value of such a term
is the trace of its matrix times a reduced density matrix, which is positive semidefinite and has a known
trace. The lowest eigenvalues of the matrices therefore bound ⟨Δ⟩ from below.

Nothing is assumed of the operators: poor ones give a poor bound, but never a false one. The bound is lowered
by the worst case of this file's rounding errors, provided that LAPACK's eigenvalues are as exact as its error
analysis says. It is also lowered by the file's `error_bound`, which says how far the stored integrals are
from those that the calculation was given.

The parts of this file
----------------------
1. Memory            refuses a check before it goes beyond its limit.
2. Reading           turns the datasets into checked arrays.
3. Terms             hold an operator of k electrons as a matrix.
4. The remainder     is H minus products of operators, multiplied out by Wick's theorem.
5. The check         puts these together. Start with `prove`.

Spin-orbital 2p is orbital p with spin α, and 2p + 1 the same orbital with spin β. α is the majority spin.
"""

import json
import os
import sys
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, combinations, product
from math import comb, isqrt, prod
from typing import Any

import h5py
import numpy as np

FORMAT_VERSION = 1
ALPHA = 0
BETA = 1
MOST_ORBITALS = 999
LEAST_TOLERANCE = 1e-7  # hartree, between the claimed bound and the proven one
EPSILON = float(np.finfo(float).eps)
ROUNDOFF = EPSILON / 2  # the relative error of one operation

# The kinds of term in a certificate. Each constraint is Σₚ p†_σ p_τ minus its value, and has σ and τ here.
SQUARES = ("squares", "anticommutators")
CONSTRAINTS = {
    "alpha": (ALPHA, ALPHA),
    "beta": (BETA, BETA),
    "raising": (ALPHA, BETA),
    "lowering": (BETA, ALPHA),
}


# 1. Memory


class Memory:
    """Counts numbers of 8 bytes. Each large array is announced here before it is made."""

    def __init__(self, megabytes: float | None) -> None:
        half_of_the_machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2e6
        self.megabytes = half_of_the_machine if megabytes is None else megabytes
        self.reserved = 0.0

    @property
    def free(self) -> float:
        return self.megabytes * 1e6 / 8 - self.reserved

    def require(self, numbers: float) -> None:
        """For arrays that are gone before the next ones are announced."""
        if numbers > self.free:
            needed = 8e-6 * (self.reserved + numbers)
            raise MemoryError(
                f"the check needs at least {needed:,.1f} MB, and the limit is {self.megabytes:,.1f} MB"
            )

    def reserve(self, numbers: float) -> None:
        """For arrays that last until the end of the innermost `scope`, or of the check."""
        self.require(numbers)
        self.reserved += numbers

    @contextmanager
    def scope(self) -> Iterator[None]:
        before = self.reserved
        yield
        self.reserved = before


# 2. Reading


class Datasets(Mapping[str, h5py.Dataset]):
    """The datasets in an HDF5 file itself, by name. An open one holds a cache, so none stays open."""

    def __init__(self, file: h5py.File) -> None:
        self._file = file
        self._names: set[str] = set()
        file.visititems(self._visit)

    def _visit(self, name: str, item: h5py.HLObject) -> None:
        if isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual):
            self._names.add(name)

    def __getitem__(self, name: str) -> h5py.Dataset:
        if name not in self._names:
            raise KeyError(name)
        return self._file[name]

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._names))

    def __len__(self) -> int:
        return len(self._names)


def datasets(file: h5py.File) -> Mapping[str, h5py.Dataset]:
    return Datasets(file)


@dataclass(frozen=True)
class Operator:
    """Several operators, as sums of the same monomials. A monomial is its creators, then its annihilators."""

    creators: np.ndarray  # a row of spin-orbitals for each monomial, from left to right
    annihilators: np.ndarray  # the same
    coefficients: np.ndarray  # a row for each monomial, and a column for each operator

    @property
    def creator_count(self) -> int:
        return self.creators.shape[1]

    @property
    def annihilator_count(self) -> int:
        return self.annihilators.shape[1]

    @property
    def degree(self) -> int:
        return self.creator_count + self.annihilator_count

    @property
    def added_electrons(self) -> int:
        return self.creator_count - self.annihilator_count

    def adjoint(self) -> "Operator":
        return Operator(self.annihilators[:, ::-1], self.creators[:, ::-1], self.coefficients)


def row_keys(spin_orbitals: np.ndarray) -> np.ndarray:
    """One integer for each row of up to four spin-orbitals. Only equal rows have equal keys."""
    return spin_orbitals @ (2 * MOST_ORBITALS) ** np.arange(spin_orbitals.shape[1])


class Reader:
    """Reads datasets, or arrays under their names. In a shape, a range stands for any of its lengths."""

    def __init__(self, data: Mapping[str, Any], memory: Memory) -> None:
        self.data = data
        self.memory = memory

    def stored(self, name: str, shape: tuple[int | range, ...], kinds: str) -> np.ndarray:
        """The values as they are stored. `kinds` holds NumPy's letters of the types that are allowed."""
        dataset: Any = self.data.get(name)
        if getattr(dataset, "shape", None) is None or dataset.dtype.kind not in kinds:
            raise ValueError(f"{name} is missing, or holds no values of the right type")
        allowed = [length if isinstance(length, range) else [length] for length in shape]
        fits = (length in lengths for length, lengths in zip(dataset.shape, allowed, strict=True))
        if len(dataset.shape) != len(shape) or not all(fits):
            raise ValueError(f"{name} has the wrong shape, {dataset.shape}")

        numbers_per_value = max(dataset.dtype.itemsize / 8, 1)
        chunk = getattr(dataset, "chunks", None) or ()  # HDF5 unpacks a whole chunk at a time
        self.memory.reserve(numbers_per_value * dataset.size)
        self.memory.require(numbers_per_value * (dataset.size + 2 * prod(chunk)))
        values = np.asarray(dataset[...])

        # HDF5 has checked the Fletcher-32 sums of an array. It has none for a scalar.
        if isinstance(dataset, h5py.Dataset) and (dataset.ndim == 0 or "crc32" in dataset.attrs):
            checksum = zlib.crc32(values.tobytes())
            if not np.array_equal(dataset.attrs.get("crc32"), checksum):
                raise ValueError(f"{name} fails its checksum")
        return values

    def integers(self, name: str, shape: tuple[int | range, ...]) -> np.ndarray:
        return self.stored(name, shape, "iu").astype(np.int64, copy=False)

    def reals(self, name: str, shape: tuple[int | range, ...]) -> np.ndarray:
        values = self.stored(name, shape, "fiu").astype(float, copy=False)
        if not np.isfinite(values).all():
            raise ValueError(f"{name} holds a NaN or an infinity")
        return values

    def operator(self, name: str, norb: int, highest_degree: int) -> Operator:
        spin_orbital_count = 2 * norb
        creators = self.integers(f"{name}/creators", (range(spin_orbital_count**4 + 1), range(4)))
        annihilators = self.integers(f"{name}/annihilators", (len(creators), range(4)))
        widths = range(4 * spin_orbital_count**3 + 9)
        coefficients = self.reals(f"{name}/coefficients", (len(creators), widths))
        operator = Operator(creators, annihilators, coefficients)
        if operator.degree > highest_degree:
            raise ValueError(f"{name} has monomials of more than {highest_degree} factors")

        self.memory.require(12 * len(creators))
        monomials = np.hstack([creators, annihilators])
        if (monomials < 0).any() or (monomials >= spin_orbital_count).any():
            raise ValueError(f"{name} has spin-orbitals that are out of range")
        if (np.diff(creators) <= 0).any() or (np.diff(annihilators) <= 0).any():
            raise ValueError(f"{name} has spin-orbitals that do not ascend")
        if len(np.unique(row_keys(monomials))) < len(monomials):
            raise ValueError(f"{name} repeats a monomial")
        return operator


# 3. Terms

BINOMIALS = np.array([[comb(n, k) for n in range(2 * MOST_ORBITALS)] for k in (1, 2, 3)])


def number_and_sign(*spin_orbitals: np.ndarray) -> tuple[Any, Any]:
    """For arrays of up to three spin-orbitals: the number of their set, and the sign of sorting them.

    The set p < q < r has the number C(p, 1) + C(q, 2) + C(r, 3), which counts the sets from 0 without gaps.
    If a spin-orbital repeats, the product of the operators is zero, and so are the sign and the number.
    """
    sign: Any = 1
    for earlier, later in combinations(spin_orbitals, 2):
        sign = sign * np.sign(later - earlier)
    number: Any = 0
    for spin_orbital in spin_orbitals:
        position = sum(spin_orbital > other for other in spin_orbitals)
        number = number + BINOMIALS[position, spin_orbital]
    return number * abs(sign), sign


class Term:
    """Σ T[I, J] i₁†…iₖ† jₖ…j₁ for k electrons, where I and J are ascending sets of k spin-orbitals.

    If I and J differ in their count of β, the product changes M_S and has no expectation value. So only the
    diagonal blocks of T are kept. Block b holds the sets with b spin-orbitals of spin β.
    """

    def __init__(self, electrons: int, norb: int, memory: Memory) -> None:
        self.electrons = electrons
        self.block_sizes = [comb(norb, electrons - b) * comb(norb, b) for b in range(electrons + 1)]
        set_count = sum(self.block_sizes)
        block_ends = np.cumsum([size**2 for size in self.block_sizes])
        # Two numbers for each entry in extended precision, and two for the copies of `least_value`.
        memory.reserve(4 * int(block_ends[-1]) + 20 * set_count)

        # All sets, in the order of their numbers.
        listed = chain.from_iterable(combinations(range(2 * norb), electrons))
        sets = np.fromiter(listed, np.int64).reshape(set_count, electrons)
        self.sets = sets[np.argsort(number_and_sign(*sets.T)[0])]

        # For each set: its block, its row in that block, and where that row starts among the entries.
        self.block_of = (self.sets % 2).sum(axis=1)
        self.row_of = np.zeros(set_count, np.int64)
        self.start_of = np.zeros(set_count, np.int64)
        for block, size in enumerate(self.block_sizes):
            self.row_of[self.block_of == block] = np.arange(size)
            self.start_of[self.block_of == block] = block_ends[block] - size**2 + size * np.arange(size)
        self.entries: np.ndarray = np.zeros(block_ends[-1], np.longdouble)

    def add(self, i: Any, j: Any, values: Any) -> None:
        """T[I, J] += values, for the sets whose numbers are i and j. The three are broadcast together."""
        places = self.start_of[i] + self.row_of[j]
        in_a_block = self.block_of[i] == self.block_of[j]
        places, values, in_a_block = np.broadcast_arrays(places, values, in_a_block)
        np.add.at(self.entries, places[in_a_block], values[in_a_block].astype(np.longdouble))

    def least_value(self, nelec: tuple[int, int]) -> float:
        """A lower bound on the expectation value in a state with these electrons. This uses the term up."""
        self.entries = self.entries.astype(float)
        pieces = np.split(self.entries, np.cumsum([size**2 for size in self.block_sizes])[:-1])
        blocks = [piece.reshape(size, size) for piece, size in zip(pieces, self.block_sizes, strict=True)]
        rounding = EPSILON * np.linalg.norm(self.entries)  # bounds the norm of the error in the blocks

        alphas, betas = nelec
        if alphas == betas:
            for spin in range(1, self.electrons + 1):
                growth = 1 + 4 * self.electrons**2 / (spin * (spin + 1))
                rounding += 4 * self.electrons * EPSILON * growth * np.linalg.norm(self.entries)
                self._remove_spin(blocks, spin)
        if not np.isfinite(rounding + np.linalg.norm(self.entries)):
            return -np.inf

        least = 0.0
        for b, block in enumerate(blocks):
            # The trace of this block of the density matrix is the number of ways to choose its electrons.
            trace = comb(alphas, self.electrons - b) * comb(betas, b)
            if trace:
                lowest = np.linalg.eigvalsh(block + block.T)[0] / 2
                eigenvalue_error = EPSILON * (len(block) + 4) * np.linalg.norm(block)
                least += trace * (lowest - eigenvalue_error - rounding)
        return float(least)

    def _remove_spin(self, blocks: list[np.ndarray], spin: int) -> None:
        """T −= [S₋, [S₊, T]] / (s (s + 1)), which changes no expectation value in a singlet.

        It removes the part of T that has spin s. Doing so for every s averages T over rotations of the spin.
        """
        # Piece b of [S₊, T] leads from block b + 1 to block b. A product M S₊ is written as (S₋ Mᵀ)ᵀ.
        commutator = []
        for b in range(self.electrons):
            piece = self._flipped(blocks[b + 1], b + 1, BETA)
            piece -= self._flipped(blocks[b].T, b, ALPHA).T
            piece /= spin * (spin + 1)
            commutator.append(piece)
        for b, piece in enumerate(commutator):
            blocks[b + 1] -= self._flipped(piece, b, ALPHA)
            blocks[b] += self._flipped(piece.T, b + 1, BETA).T

    def _flipped(self, matrix: np.ndarray, block: int, old_spin: int) -> np.ndarray:
        """S₊ M if the old spin is β, or else S₋ M. The rows of M are those of the given block."""
        new_block = block - 1 if old_spin == BETA else block + 1
        result = np.zeros((self.block_sizes[new_block], matrix.shape[1]))
        sets = self.sets[self.block_of == block]
        for position in range(self.electrons):
            new_sets = sets.copy()
            new_sets[:, position] ^= 1  # the two spins of an orbital are neighbours, so the order stays
            numbers, signs = number_and_sign(*new_sets.T)
            can_flip = (sets[:, position] % 2 == old_spin) & (signs != 0)
            for row in np.flatnonzero(can_flip):
                result[self.row_of[numbers[row]]] += matrix[row]
        return result


# 4. The remainder


class Contractions:
    """Each way to move `count` creators of a monomial to its front, where they can be contracted."""

    def __init__(self, operator: Operator, count: int, memory: Memory) -> None:
        self.operator = operator
        self.free_creators = operator.creator_count - count
        choices = list(combinations(range(operator.creator_count), count))
        monomials = np.arange(len(operator.creators))
        memory.reserve(20 * len(choices) * len(monomials))  # these arrays, and the copies that sort them

        contracted_sets, signs, rests = [], [], []
        for chosen in choices:
            number, sorting_sign = number_and_sign(*operator.creators[:, list(chosen)].T)
            exchanges = sum(position - target for target, position in enumerate(chosen))
            contracted_sets.append(np.broadcast_to(number, len(monomials)))
            signs.append(np.broadcast_to((-1) ** exchanges * sorting_sign, len(monomials)))
            other_creators = np.delete(operator.creators, list(chosen), axis=1)
            rests.append(np.hstack([other_creators, operator.annihilators]))

        # Each array has a row for each choice in each monomial.
        self.monomial = np.tile(monomials, len(choices))
        self.contracted_set = np.concatenate(contracted_sets)  # the number of the chosen creators' set
        self.sign = np.concatenate(signs)
        self.rest = np.concatenate(rests)  # the spin-orbitals of the other factors
        self.rest_key = row_keys(self.rest)

    def groups(self) -> Iterator[np.ndarray]:
        """The contracted sets, in groups that leave much the same rests.

        Any grouping gives the same product. This one keeps zeros out of the matrices of `factor`.
        """
        sets, set_index = np.unique(self.contracted_set, return_inverse=True)
        rest_index = np.unique(self.rest_key, return_inverse=True)[1]
        group_of_set = np.arange(len(sets))
        group_of_rest = np.full(len(rest_index), len(sets))
        for _ in range(2):
            np.minimum.at(group_of_rest, rest_index, group_of_set[set_index])
            np.minimum.at(group_of_set, set_index, group_of_rest[rest_index])
        return (sets[group_of_set == group] for group in np.unique(group_of_set))

    def factor(self, group: np.ndarray, memory: Memory) -> tuple[np.ndarray, np.ndarray]:
        """The distinct rests beside a group of contracted sets, and their coefficients.

        The coefficients have a row for each rest, and a column for each set in each operator.
        """
        chosen = np.flatnonzero(np.isin(self.contracted_set, group))
        _, first, rest_index = np.unique(self.rest_key[chosen], return_index=True, return_inverse=True)
        set_index = np.searchsorted(group, self.contracted_set[chosen])
        width = self.operator.coefficients.shape[1]
        memory.reserve(len(first) * len(group) * width)
        memory.require(len(chosen) * width)

        signed = self.operator.coefficients[self.monomial[chosen]]
        signed *= self.sign[chosen, None]
        matrix = np.zeros((len(first), len(group), width))
        matrix[rest_index, set_index] = signed  # no monomial repeats, so no place is written twice
        return self.rest[chosen[first]], matrix.reshape(len(first), len(group) * width)


class Remainder:
    """Δ, as one `Term` for each number of electrons, with a bound on the energy of its rounding errors."""

    _MOST_ENTRIES = 1_000_000  # of a product that are worked on at once
    _NUMBERS_PER_ENTRY = 16  # in the arrays that take an entry to its place

    def __init__(self, norb: int, nelec: tuple[int, int], most_electrons: int, memory: Memory) -> None:
        self.norb = norb
        self.nelec = nelec
        self.memory = memory
        self.terms = [Term(electrons, norb, memory) for electrons in range(most_electrons + 1)]
        self.rounding = 0.0  # bounds the energy of the errors in all that was added to the terms
        self.magnitude = 0.0  # bounds the energy of the absolute values of all that was added
        self.additions = 2  # bounds the number of additions to one entry

    def add_hamiltonian(self, h1: np.ndarray, eri: np.ndarray, ecore: float, orbitals: np.ndarray) -> None:
        """Add H, in the orthonormal orbitals that Gram and Schmidt's method makes of these columns."""
        self.memory.require(3 * eri.size + 20 * len(self.terms[2].sets))
        rotation, triangle = np.linalg.qr(orbitals)
        rotation *= np.where(triangle.diagonal() < 0, -1, 1)
        self._bound_errors(h1, eri, ecore, rotation)

        h1 = rotation.T @ h1 @ rotation
        eri = (eri + eri.transpose(2, 3, 0, 1)) / 2  # exchanging the two electrons leaves H as it is
        for _ in range(4):
            eri = np.tensordot(eri, rotation, (0, 0))

        self.terms[0].add([0], [0], ecore)
        spin_orbitals = np.arange(2 * self.norb)
        self.terms[1].add(spin_orbitals[:, None], spin_orbitals, np.kron(h1, np.eye(2)))

        def repulsion(p: int, q: int, r: np.ndarray, s: np.ndarray) -> np.ndarray:
            """⟨pq|rs⟩ of spin-orbitals."""
            return eri[p // 2, r // 2, q // 2, s // 2] * ((p % 2 == r % 2) & (q % 2 == s % 2))

        pairs = self.terms[2].sets
        r, s = pairs.T
        for number, (p, q) in enumerate(pairs):
            self.terms[2].add(number, np.arange(len(pairs)), repulsion(p, q, r, s))
            self.terms[2].add(number, np.arange(len(pairs)), -repulsion(p, q, s, r))

    def _bound_errors(self, h1: np.ndarray, eri: np.ndarray, ecore: float, rotation: np.ndarray) -> None:
        # Each index of an integral takes on the rotation's distance from an orthogonal matrix, and the
        # rounding of one matrix product. h1 has two indices, and eri has four.
        non_orthogonality = np.linalg.norm(rotation.T @ rotation - np.eye(self.norb), 2)
        error_per_index = non_orthogonality + ROUNDOFF * (self.norb * np.linalg.norm(abs(rotation), 2) + 8)
        electrons = sum(self.nelec)
        one_electron_energy = np.linalg.norm(h1) * (2 * electrons) ** 0.5
        two_electron_energy = np.linalg.norm(eri) * comb(electrons, 2)
        self.rounding += float(error_per_index * (2 * one_electron_energy + 4 * two_electron_energy))
        self.magnitude += float(abs(ecore) + 2 * one_electron_energy + 4 * two_electron_energy)

    def subtract_product(self, left: Operator, right: Operator, fewest_contractions: int = 0) -> None:
        """Subtract Σ left† right, where the sum is over the operators that each of them holds.

        Write the two as C A and C′ A′, with creators C and annihilators A. Their product A† C† C′ A′ is out
        of normal order only in the middle. By Wick's theorem it is a sum over the ways to contract some
        creators of C with the same ones of C′.
        """
        if left.added_electrons != right.added_electrons:
            return  # the product changes the number of electrons, and has no expectation value
        for count in range(fewest_contractions, min(left.creator_count, right.creator_count) + 1):
            electrons = left.annihilator_count + right.creator_count - count
            if electrons > sum(self.nelec):
                continue  # the state has too few electrons for this term
            with self.memory.scope():
                self._subtract_contractions(self.terms[electrons], left, right, count)

    def _subtract_contractions(self, term: Term, left: Operator, right: Operator, count: int) -> None:
        of_left = Contractions(left, count, self.memory)
        of_right = Contractions(right, count, self.memory)
        for group in of_left.groups():
            with self.memory.scope():
                self._subtract_group(term, of_left, of_right, group)

    def _subtract_group(self, term: Term, left: Contractions, right: Contractions, group: np.ndarray) -> None:
        """Summing over the contracted sets and over the operators is one matrix product."""
        left_rests, left_factor = left.factor(group, self.memory)
        right_rests, right_factor = right.factor(group, self.memory)
        if not left_factor.size or not right_factor.size:
            return

        # A sum of n numbers can be off by n roundoffs. As √n sums of √n numbers, it is off by only 2√n.
        length = left_factor.shape[1]
        piece_length = min(isqrt(length) + 16, length)
        pieces = [slice(start, start + piece_length) for start in range(0, length, piece_length)]

        numbers_per_row = self._NUMBERS_PER_ENTRY * len(right_rests) + piece_length
        self.memory.require(numbers_per_row)
        row_count = int(min(self.memory.free / numbers_per_row, self._MOST_ENTRIES / len(right_rests) + 1))
        right_creators, right_annihilators = np.split(right_rests.T, [right.free_creators])
        for start in range(0, len(left_rests), row_count):
            rows = slice(start, start + row_count)
            coefficients = sum(left_factor[rows, piece] @ right_factor[:, piece].T for piece in pieces)
            # What is left is A† C† C′ A′, and its normal order is ± A† C′ C† A′.
            left_creators, left_annihilators = np.split(left_rests[rows].T[:, :, None], [left.free_creators])
            ordering_sign = (-1) ** (left.free_creators * right.free_creators)
            i, sign_of_i = number_and_sign(*left_annihilators[::-1], *right_creators)
            j, sign_of_j = number_and_sign(*right_annihilators[::-1], *left_creators)
            term.add(i, j, -ordering_sign * sign_of_i * sign_of_j * coefficients)

        # At most nine coefficients meet in one entry of the term, which can triple their norm.
        norm = 3 * float(np.linalg.norm(left_factor) * np.linalg.norm(right_factor))
        magnitude = norm * comb(sum(self.nelec), term.electrons)
        self.rounding += ROUNDOFF * (piece_length + len(pieces)) * magnitude
        self.magnitude += magnitude
        self.additions += 9

    def least_value(self) -> float:
        """A lower bound on ⟨Δ⟩, or −∞ after an overflow. This uses the remainder up."""
        rounding_of_additions = float(np.finfo(np.longdouble).eps) * self.additions * self.magnitude
        least = sum(term.least_value(self.nelec) for term in self.terms)
        least -= self.rounding + rounding_of_additions
        return least if np.isfinite(least) else -np.inf


# 5. The check


def subtract_squares(remainder: Remainder, parts: list[Operator], with_anticommutator: bool) -> None:
    """Subtract O†O, and perhaps C C†, for each operator O that is the sum of these parts."""
    if len({part.coefficients.shape[1] for part in parts}) > 1:
        raise ValueError("the parts of a square hold different numbers of operators")
    for left, right in product(parts, repeat=2):
        if with_anticommutator and left.degree == right.degree == 3:
            # Without a contraction, C†C and C C† have opposite signs. So their three-electron terms cancel.
            remainder.subtract_product(left, right, fewest_contractions=1)
            remainder.subtract_product(left.adjoint(), right.adjoint(), fewest_contractions=1)
        else:
            remainder.subtract_product(left, right)


def subtract_constraint(remainder: Remainder, parts: list[Operator], kind: str) -> None:
    """Subtract Λ (Σₚ p†_σ p_τ − its value), where the multiplier Λ is the sum of these parts."""
    created_spin, annihilated_spin = CONSTRAINTS[kind]
    alphas, betas = remainder.nelec
    if kind == "lowering" and alphas != betas:
        return  # S₋ annihilates singlets only, so this term would prove nothing

    orbitals = np.arange(remainder.norb)[:, None]
    hops = Operator(2 * orbitals + created_spin, 2 * orbitals + annihilated_spin, np.ones(orbitals.shape))
    value = remainder.nelec[created_spin] if created_spin == annihilated_spin else 0
    no_factors = np.zeros((1, 0), np.int64)
    minus_value = Operator(no_factors, no_factors, np.array([[-float(value)]]))
    for part in parts:
        if part.coefficients.shape[1] != 1 or max(part.creator_count, part.annihilator_count) > 2:
            raise ValueError(f"a multiplier of the kind {kind} must be one operator of at most two electrons")
        remainder.subtract_product(part.adjoint(), hops)
        remainder.subtract_product(part.adjoint(), minus_value)


def listed_terms(data: Mapping[str, Any]) -> list[tuple[str, list[str]]]:
    """The kind of each term of the certificate, and the names of its parts."""
    if not any(name.startswith("certificate/") for name in data):
        raise ValueError("the result has no certificate")
    parts: dict[tuple[str, str], set[str]] = {}
    for name in data:
        if not name.startswith("certificate/") or name == "certificate/orbitals":
            continue
        words = name.split("/")  # certificate/KIND/TERM/PART/DATASET
        if len(words) != 5 or words[1] not in (*SQUARES, *CONSTRAINTS):
            raise ValueError(f"{name} is no part of a certificate")
        parts.setdefault((words[1], words[2]), set()).add("/".join(words[:4]))
    return [(kind, sorted(names)) for (kind, _), names in parts.items()]


def electrons_in_remainder(data: Mapping[str, Any], terms: list[tuple[str, list[str]]]) -> int:
    """2, or 3 if a cubic monomial is squared without its anticommutator or a multiplier has two creators."""
    for kind, names in terms:
        for name in names:
            sides = [data.get(f"{name}/{side}") for side in ("creators", "annihilators")]
            shapes = [getattr(side, "shape", None) or () for side in sides]  # `Reader` refuses wrong ones
            degree = sum(sum(shape[1:]) for shape in shapes)
            if (kind == "squares" and degree == 3) or (kind in CONSTRAINTS and degree == 4):
                return 3
    return 2


def read_sector(reader: Reader) -> tuple[int, tuple[int, int]]:
    """The number of correlated orbitals, and their electrons of the majority and the minority spin."""
    lengths = range(1, MOST_ORBITALS + 1)
    rows, columns = reader.reals("correlated/h1", (lengths, lengths)).shape
    fewer, more = sorted(reader.integers("correlated/nelec", (2,)).tolist())  # H does not tell α from β
    if rows != columns or fewer < 0 or more > rows:
        raise ValueError("correlated/h1 is not square, or its orbitals cannot hold correlated/nelec")
    return rows, (more, fewer)


def read_error_bound(reader: Reader) -> float:
    """The most by which an energy of the stored integrals differs from that of the integrals as given."""
    if "correlated/error_bound" not in reader.data:
        return 0.0
    error_bound = float(reader.reals("correlated/error_bound", ()))
    if error_bound < 0:
        raise ValueError("correlated/error_bound is negative")
    return error_bound


def prove(reader: Reader) -> float:
    """Form Δ from H and the certificate, and return the lower bound that it gives."""
    terms = listed_terms(reader.data)
    norb, nelec = read_sector(reader)
    most_electrons = electrons_in_remainder(reader.data, terms) if sum(nelec) > 2 else 2
    remainder = Remainder(norb, nelec, most_electrons, reader.memory)

    with np.errstate(over="ignore", invalid="ignore"):  # an overflow ends as the bound −∞
        with reader.memory.scope():
            remainder.add_hamiltonian(
                h1=reader.reals("correlated/h1", (norb,) * 2),
                eri=reader.reals("correlated/eri", (norb,) * 4),
                ecore=float(reader.reals("correlated/ecore", ())),
                orbitals=reader.reals("certificate/orbitals", (norb,) * 2),
            )
        for kind, names in terms:
            with reader.memory.scope():
                if kind in SQUARES:
                    parts = [reader.operator(name, norb, highest_degree=3) for name in names]
                    subtract_squares(remainder, parts, with_anticommutator=kind == "anticommutators")
                else:
                    parts = [reader.operator(name, norb, highest_degree=4) for name in names]
                    subtract_constraint(remainder, parts, kind)
                del parts
        return remainder.least_value() - read_error_bound(reader)


def lower_bound(data: Mapping[str, Any], max_memory: float | None = None) -> float:
    """In hartree, from the datasets of a result file by name. `max_memory` is in MB."""
    return prove(Reader(data, Memory(max_memory)))


@dataclass(frozen=True)
class Verification:
    """What the checker has proven, and for which states. Printing it says so in words.

    Attributes:
        e_lower: In hartree. No state of these electrons and this spin, in these orbitals, lies lower.
        e_claimed: The result's own `e_lower`.
        tolerance: How far `e_lower` may lie below `e_claimed` and still confirm it.
        norb: The number of correlated orbitals.
        nelec: Their electrons of the majority and of the minority spin. The spin S is half the difference.
        frozen_occupied: The other orbitals that the result lists as doubly occupied.
        frozen_virtual: Those that it lists as empty.
    """

    e_lower: float
    e_claimed: float
    tolerance: float
    norb: int
    nelec: tuple[int, int]
    frozen_occupied: tuple[int, ...]
    frozen_virtual: tuple[int, ...]

    @property
    def confirmed(self) -> bool:
        """Whether the proven bound reaches the claimed one, within the tolerance."""
        return self.e_lower >= self.e_claimed - self.tolerance

    def __str__(self) -> str:
        alphas, betas = self.nelec
        outcome = "confirmed" if self.confirmed else "NOT confirmed"
        return (
            f"electrons: {alphas + betas} correlated, {alphas} of one spin and {betas} of the other\n"
            f"spin: S = {(alphas - betas) / 2:g}, multiplicity {alphas - betas + 1}; "
            "a state of another spin may lie below the bound\n"
            f"orbitals: {self.norb} correlated, {len(self.frozen_occupied)} frozen core, "
            f"{len(self.frozen_virtual)} frozen empty; correlating more may give an energy below the bound\n"
            f"claimed lower bound, in hartree: {self.e_claimed!r}, {outcome} within {self.tolerance:.0e}\n"
            f"verified lower bound, in hartree: {self.e_lower!r}"
        )


def read_tolerance(reader: Reader) -> float:
    """The solver and this check round differently. They may differ by a tenth of the run's `conv_tol`."""
    settings = json.loads(reader.stored("settings", (), "S").item())
    conv_tol = settings.get("conv_tol") if isinstance(settings, dict) else None
    if not isinstance(conv_tol, int | float):
        return LEAST_TOLERANCE
    return max(LEAST_TOLERANCE, conv_tol / 10)


def check(data: Mapping[str, Any], max_memory: float | None = None, held_bytes: int = 0) -> Verification:
    """Prove a bound and set it beside the claim. The caller's `held_bytes` count against `max_memory`."""
    reader = Reader(data, Memory(max_memory))
    reader.memory.reserve(held_bytes / 8)
    e_lower = prove(reader)
    norb, nelec = read_sector(reader)
    any_length = (range(1_000_000),)
    return Verification(
        e_lower=e_lower,
        e_claimed=float(reader.stored("e_lower", (), "f")),
        tolerance=read_tolerance(reader),
        norb=norb,
        nelec=nelec,
        frozen_occupied=tuple(reader.integers("frozen_occupied", any_length).tolist()),
        frozen_virtual=tuple(reader.integers("frozen_virtual", any_length).tolist()),
    )


def main(arguments: list[str]) -> None:
    if len(arguments) != 1:
        sys.exit("usage: python checker.py result.h5")
    path = arguments[0]
    try:
        with h5py.File(path, "r") as file:
            if not np.array_equal(file.attrs.get("format_version"), FORMAT_VERSION):
                raise ValueError(f"this is no v2rdm result of format version {FORMAT_VERSION}")
            verification = check(datasets(file))
    except (OSError, ValueError, KeyError, RuntimeError, MemoryError) as error:
        sys.exit(f"{path}: {error}")
    print(verification)
    if not verification.confirmed:
        sys.exit(f"{path}: the certificate does not prove the claimed bound")


if __name__ == "__main__":
    main(sys.argv[1:])
