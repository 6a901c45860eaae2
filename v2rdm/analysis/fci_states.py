"""The lowest FCI states of one spin, searched in every irrep.

A plain Davidson run can miss them in two ways: it finds a state of higher spin, or it stays in the irrep
of its first guess.
"""

from collections.abc import Iterable

import numpy as np
from pyscf.fci import cistring, direct_spin1, direct_spin1_symm, spin_op

from ..model.hamiltonian import Hamiltonian
from .fci_davidson import lowest_eigenpairs

DEGENERATE = 1e-7
_DENSE = 40  # determinants up to which a sector is diagonalised outright
_CHEAP = 20_000  # determinants up to which several roots are sought, to catch degenerate ones
_SMALL = 2_000  # determinants up to which the kernel without symmetry is the faster one
_GUESS_SIZE = 400
_MOST_VECTORS = 512

State = tuple[float, np.ndarray]


def lowest_states(hamiltonian: Hamiltonian, max_memory: float = 1000.0) -> list[State]:
    """Energies and CI vectors of the lowest level with S = M_S. Needs alpha ≥ beta; memory is in MB."""
    space = _Determinants(hamiltonian, max_memory)
    found = _lowest_level((irrep, space.search(irrep, roots=1)) for irrep in np.unique(space.irreps).tolist())
    if space.irreps.size <= _CHEAP:
        found = _lowest_level((irrep, space.whole_level(irrep)) for irrep in found)
    return sorted((state for states in found.values() for state in states), key=lambda state: state[0])


def _lowest_level(searches: Iterable[tuple[int, list[State]]]) -> dict[int, list[State]]:
    """The irreps that share the lowest energy. The others' vectors are dropped as the search goes on."""
    kept: dict[int, list[State]] = {}
    for irrep, states in searches:
        kept[irrep] = states
        lowest = min(states[0][0] for states in kept.values())
        kept = {irrep: states for irrep, states in kept.items() if states[0][0] < lowest + DEGENERATE}
    return kept


class _Determinants:
    def __init__(self, hamiltonian: Hamiltonian, max_memory: float) -> None:
        self.hamiltonian, self.max_memory = hamiltonian, max_memory
        self.size = (hamiltonian.norb, hamiltonian.nelec)
        self.orbsym = hamiltonian.orbsym % 8  # PySCF's kernels know three bits
        alpha, beta = (self._occupations(count) for count in hamiltonian.nelec)
        labels = [np.bitwise_xor.reduce(strings * self.orbsym, axis=1) for strings in (alpha, beta)]
        self.irreps = (labels[0][:, None] ^ labels[1]).astype(np.int8)
        self.excess_diagonal = ((1.0 - alpha) @ beta.T).ravel()  # of S² − S(S+1)
        self.diagonal = np.asarray(
            direct_spin1.make_hdiag(hamiltonian.h1, hamiltonian.eri, *self.size)
        ).ravel()
        self.operator = direct_spin1.absorb_h1e(hamiltonian.h1, hamiltonian.eri, *self.size, 0.5)

    def _occupations(self, count: int) -> np.ndarray:
        strings = cistring.make_strings(range(self.hamiltonian.norb), count)
        return np.asarray(strings)[:, None] >> np.arange(self.hamiltonian.norb) & 1

    def whole_level(self, irrep: int) -> list[State]:
        """Seek more roots while all that were found are degenerate."""
        for roots in (3, 8, 20):
            states = self.search(irrep, roots)
            if len(states) < roots:
                break
        return states

    def search(self, irrep: int, roots: int) -> list[State]:
        """The lowest states of an irrep. A penalty pushes up higher spins, and grows until it is enough."""
        members = np.flatnonzero(self.irreps == irrep)
        for penalty in 0.1 * 10.0 ** np.arange(8):
            energies, vectors = self._eigenstates(irrep, members, penalty, roots)
            states = []
            for energy, vector in zip(energies, vectors, strict=True):
                whole = self._expand(vector, members)
                if energy < energies[0] + DEGENERATE and np.vdot(whole, self._spin_excess(whole)) < 1e-6:
                    states.append((float(energy) + self.hamiltonian.ecore, whole))
            if states:
                return states
        raise RuntimeError("FCI found no state of the right spin")

    def _expand(self, vector: np.ndarray, members: np.ndarray) -> np.ndarray:
        whole = np.zeros(self.irreps.shape)
        whole.ravel()[members] = vector
        return whole

    def _spin_excess(self, whole: np.ndarray) -> np.ndarray:
        alpha, beta = self.hamiltonian.nelec
        if beta == 0 or alpha == self.hamiltonian.norb:
            return np.zeros_like(whole)
        spin = (alpha - beta) / 2
        return spin_op.contract_ss(whole, *self.size).reshape(whole.shape) - spin * (spin + 1) * whole

    def _eigenstates(
        self, irrep: int, members: np.ndarray, penalty: float, roots: int
    ) -> tuple[np.ndarray, np.ndarray]:
        def apply(vector: np.ndarray) -> np.ndarray:
            whole = self._expand(vector, members)
            if whole.size > _SMALL and min(whole.shape) > 1:
                image = direct_spin1_symm.contract_2e(
                    self.operator, whole, *self.size, None, self.orbsym, irrep
                )
            else:
                image = direct_spin1.contract_2e(self.operator, whole, *self.size)
            return np.asarray(image + penalty * self._spin_excess(whole)).ravel()[members]

        if len(members) <= _DENSE:
            energies, vectors = np.linalg.eigh([apply(unit) for unit in np.eye(len(members))])
            return energies, vectors.T
        diagonal = (self.diagonal + penalty * self.excess_diagonal)[members]
        # A vector, its image and their copies at a restart may fill half of the memory.
        affordable = int(min(_MOST_VECTORS, self.max_memory / 2 / (3 * 8e-6 * len(members))))
        return lowest_eigenpairs(apply, self._guesses(members, roots), diagonal, affordable)

    def _guesses(self, members: np.ndarray, count: int) -> np.ndarray:
        """The lowest states of a small space, each with a share of the next ones, whatever their symmetry."""
        masked = np.full(self.irreps.size, np.inf)
        masked[members] = self.diagonal[members]
        h1, eri, size = self.hamiltonian.h1, self.hamiltonian.eri, min(_GUESS_SIZE, len(members))
        addresses, matrix = direct_spin1.pspace(h1, eri, *self.size, masked, size)
        random = np.random.default_rng(0)
        mixing = np.eye(count, size) + 0.3 * random.normal(size=(count, size)) / np.arange(1, size + 1)
        guesses = 1e-3 * random.normal(size=(count, len(members))) / np.sqrt(len(members))
        guesses[:, np.searchsorted(members, addresses)] += mixing @ np.linalg.eigh(matrix)[1].T
        return guesses
