"""The determinants of one irrep, in the order of PySCF's symmetric kernel, and the operators on them."""

from functools import cached_property

import numpy as np
from pyscf.fci import cistring, direct_spin1, direct_spin1_symm
from scipy import sparse

from ...model.hamiltonian import Hamiltonian

MAX_ORBITALS = 63  # PySCF keeps a string's occupations in one integer
IRREPS = 8  # its kernels know three bits of a label
_SMALL = 2_000  # determinants up to which the kernel without symmetry is the faster one


class Strings:
    """The ways to place the electrons of one spin."""

    def __init__(self, orbsym: np.ndarray, electrons: int) -> None:
        self.norb = len(orbsym)
        self.electrons = electrons
        self.bits = np.asarray(cistring.make_strings(range(self.norb), electrons))  # ascending
        self.occupations = (self.bits[:, None] >> np.arange(self.norb) & 1).astype(np.int8)
        self.irreps = np.bitwise_xor.reduce(self.occupations * orbsym.astype(np.int8), axis=1)
        self.of_irrep = [np.flatnonzero(self.irreps == irrep) for irrep in range(IRREPS)]

    @cached_property
    def links(self) -> np.ndarray:
        return cistring.gen_linkstr_index_trilidx(range(self.norb), self.electrons)

    def one_body(self, matrix: np.ndarray) -> sparse.csr_array:
        """Σ matrix[p,q] p† q between these strings."""
        count = len(self.bits)
        if self.electrons == 0:
            return sparse.csr_array((count, count))
        links = cistring.gen_linkstr_index(range(self.norb), self.electrons)
        created, removed, targets, signs = links.reshape(-1, 4).T
        sources = np.repeat(np.arange(count), links.shape[1])
        return sparse.csr_array((signs * matrix[created, removed], (targets, sources)), shape=(count, count))

    def flipped(self, orbital: int, chosen: np.ndarray, others: "Strings") -> tuple[np.ndarray, np.ndarray]:
        """Where the chosen strings lie among `others` once the orbital is filled or emptied, with signs."""
        passed = self.occupations[chosen, :orbital].sum(axis=1)
        return np.searchsorted(others.bits, self.bits[chosen] ^ (1 << orbital)), 1.0 - 2 * (passed % 2)


class Layout:
    """A vector has one block for each irrep of the alpha strings, with a row for each of those strings."""

    def __init__(self, alpha: Strings, beta: Strings, irrep: int) -> None:
        self.blocks = [(alpha.of_irrep[label], beta.of_irrep[label ^ irrep]) for label in range(IRREPS)]
        self._row_starts = np.zeros(len(alpha.bits), dtype=np.int32)
        self._columns = np.zeros(len(beta.bits), dtype=np.int32)
        self.size = 0
        for rows, columns in self.blocks:
            self._row_starts[rows] = self.size + len(columns) * np.arange(len(rows))
            self._columns[columns] = np.arange(len(columns))
            self.size += len(rows) * len(columns)

    def positions(self, alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
        return self._row_starts[alpha] + self._columns[beta]


class Determinants:
    """What the irreps share. Needs alpha ≥ beta."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self.hamiltonian = hamiltonian
        self.orbsym = hamiltonian.orbsym % IRREPS
        self.alpha, self.beta = (Strings(self.orbsym, count) for count in hamiltonian.nelec)
        self.shape = len(self.alpha.bits), len(self.beta.bits)
        self.irreps = np.unique(np.unique(self.alpha.irreps)[:, None] ^ np.unique(self.beta.irreps)).tolist()
        self.operator = direct_spin1.absorb_h1e(
            hamiltonian.h1, hamiltonian.eri, hamiltonian.norb, hamiltonian.nelec, 0.5
        )

    def one_body_product(self, matrix: np.ndarray, ci_matrix: np.ndarray) -> np.ndarray:
        """Unlike PySCF's, it takes a matrix that is not symmetric."""
        return self.alpha.one_body(matrix) @ ci_matrix + (self.beta.one_body(matrix) @ ci_matrix.T).T


class Sector:
    """The Hamiltonian, without its constant, and the spin, on the determinants of one irrep."""

    def __init__(self, space: Determinants, irrep: int) -> None:
        self.space = space
        self.irrep = irrep
        self._layout = Layout(space.alpha, space.beta, irrep)
        self.size = self._layout.size

    @property
    def state_count(self) -> int:
        """Of the states with S = M_S. Each of the others has a partner with M_S + 1."""
        return self.size - self._raising.shape[0]

    def whole(self, vector: np.ndarray, elsewhere: float = 0.0) -> np.ndarray:
        """PySCF's usual CI matrix, with a row for each alpha string and a column for each beta string."""
        matrix = np.full(self.space.shape, elsewhere)
        for rows, columns in self._layout.blocks:
            matrix[np.ix_(rows, columns)] = vector[self._layout.positions(rows[:, None], columns)]
        return matrix

    def part(self, matrix: np.ndarray) -> np.ndarray:
        return np.concatenate([matrix[np.ix_(*block)].ravel() for block in self._layout.blocks])

    def energy_product(self, vector: np.ndarray) -> np.ndarray:
        space = self.space
        arguments = space.hamiltonian.norb, space.hamiltonian.nelec, (space.alpha.links, space.beta.links)
        if np.prod(space.shape) <= _SMALL or min(space.shape) == 1:
            image = direct_spin1.contract_2e(space.operator, self.whole(vector), *arguments)
            return self.part(np.asarray(image).reshape(space.shape))
        image = direct_spin1_symm.contract_2e(space.operator, vector, *arguments, space.orbsym, self.irrep)
        return np.asarray(image).ravel()

    def spin_product(self, vector: np.ndarray) -> np.ndarray:
        """S₋S₊, which is S² − S(S+1) for S = M_S."""
        return self._raising.T @ (self._raising @ vector)

    def diagonal(self, spin_penalty: float = 0.0) -> np.ndarray:
        """Of the Hamiltonian plus that multiple of S₋S₊."""
        hamiltonian = self.space.hamiltonian
        coulomb = np.einsum("ppqq->pq", hamiltonian.eri)
        same_spin = np.diag(np.diag(hamiltonian.h1)) + (coulomb - np.einsum("pqqp->pq", hamiltonian.eri)) / 2
        parts = []
        for rows, columns in self._layout.blocks:
            alpha = self.space.alpha.occupations[rows].astype(float)
            beta = self.space.beta.occupations[columns].astype(float)
            block = (alpha @ coulomb + spin_penalty * (1 - alpha)) @ beta.T
            block += (alpha @ same_spin * alpha).sum(axis=1)[:, None]
            block += (beta @ same_spin * beta).sum(axis=1)
            parts.append(block.ravel())
        return np.concatenate(parts)

    def lowest_block(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The positions of the determinants of lowest energy, and the Hamiltonian among them."""
        hamiltonian = self.space.hamiltonian
        masked = self.whole(self.diagonal(), np.inf).ravel()
        addresses, matrix = direct_spin1.pspace(
            hamiltonian.h1, hamiltonian.eri, hamiltonian.norb, hamiltonian.nelec, masked, min(size, self.size)
        )
        return self._layout.positions(*np.divmod(addresses, self.space.shape[1])), matrix

    @cached_property
    def _raising(self) -> sparse.csr_array:
        """S₊, up to an overall sign."""
        alpha, beta, orbsym = self.space.alpha, self.space.beta, self.space.orbsym
        if beta.electrons == 0 or alpha.electrons == alpha.norb:
            return sparse.csr_array((0, self.size))
        more_alpha = Strings(orbsym, alpha.electrons + 1)
        fewer_beta = Strings(orbsym, beta.electrons - 1)
        raised = Layout(more_alpha, fewer_beta, self.irrep)
        targets, sources, signs = [], [], []
        for orbital in range(alpha.norb):
            for rows, columns in self._layout.blocks:
                rows = rows[alpha.occupations[rows, orbital] == 0]
                columns = columns[beta.occupations[columns, orbital] == 1]
                new_rows, row_signs = alpha.flipped(orbital, rows, more_alpha)
                new_columns, column_signs = beta.flipped(orbital, columns, fewer_beta)
                targets.append(raised.positions(new_rows[:, None], new_columns).ravel())
                sources.append(self._layout.positions(rows[:, None], columns).ravel())
                signs.append(np.outer(row_signs, column_signs).ravel())
        indices = np.concatenate(targets), np.concatenate(sources)
        return sparse.csr_array((np.concatenate(signs), indices), shape=(raised.size, self.size))
