"""Mean-field canonical orbitals from the integrals alone.

The solver starts from their determinant, and works in them or in a localised mixture of them. Only its
speed depends on these orbitals, so a rough Hartree–Fock solution will do.
"""

from dataclasses import replace

import numpy as np

from ..model.hamiltonian import Hamiltonian

_ANNEALING = np.geomspace(1.0, 0.05, 12)  # temperatures in hartree
_USUAL_SIZES = (1e-2, 1e4)  # of the largest one-electron integral in hartree
_MAX_STEPS = 60
_LEVEL_SHIFT = 10.0  # per electron; keeps closed, open and empty shells apart


def canonical_orbitals(hamiltonian: Hamiltonian, guess: np.ndarray) -> np.ndarray:
    """An orthogonal matrix of orbitals in order of filling, each within one label of `orbsym`.

    The first columns of `guess` are tried as the occupied orbitals, beside a start that is the same in
    every basis.
    """
    field = _MeanField(_near_hartree(hamiltonian))
    filled = np.array([guess[:, :count] @ guess[:, :count].T for count in hamiltonian.nelec])
    solutions = [field.relax(start) for start in (field.annealed(), filled * field.allowed)]
    (energy, fock), (guess_energy, guess_fock) = solutions
    if guess_energy < energy - 1e-6:
        fock = guess_fock
    return field.eigenpairs(fock.mean(axis=0) - _LEVEL_SHIFT * field.aufbau(fock).sum(axis=0))[1]


def _near_hartree(hamiltonian: Hamiltonian) -> Hamiltonian:
    """The numbers above are in hartree. Integrals in a very different unit are brought near 1."""
    size = np.abs(hamiltonian.h1).max()
    if size == 0 or _USUAL_SIZES[0] < size < _USUAL_SIZES[1]:
        return hamiltonian
    unit = 2.0 ** np.floor(np.log2(size))
    return replace(hamiltonian, h1=hamiltonian.h1 / unit, eri=hamiltonian.eri / unit)


class _MeanField:
    """Hartree–Fock on stacks of an alpha and a beta matrix."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self.hamiltonian = hamiltonian
        labels, size = hamiltonian.orbsym, hamiltonian.norb**2
        self.allowed = labels[:, None] == labels
        self.irreps = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        self.coulomb = hamiltonian.eri.reshape(size, size)
        self.exchange = hamiltonian.eri.transpose(0, 2, 1, 3).reshape(size, size)

    def fock(self, density: np.ndarray) -> np.ndarray:
        flat = density.reshape(2, -1)
        potential = flat.sum(axis=0) @ self.coulomb - flat @ self.exchange
        return self.hamiltonian.h1 + potential.reshape(density.shape)

    def eigenpairs(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, vectors = np.empty(len(matrix)), np.zeros_like(matrix)
        for irrep in self.irreps:
            block = np.ix_(irrep, irrep)
            values[irrep], vectors[block] = np.linalg.eigh(matrix[block])
        order = np.argsort(values.round(7), kind="stable")
        return values[order], vectors[:, order]

    def aufbau(self, fock: np.ndarray, temperature: float = 0.0) -> np.ndarray:
        density = []
        for matrix, count in zip(fock, self.hamiltonian.nelec, strict=True):
            levels, orbitals = self.eigenpairs(matrix)
            density.append(orbitals * _occupations(levels, count, temperature) @ orbitals.T)
        return np.array(density)

    def annealed(self) -> np.ndarray:
        """A density cooled from the uniform one, since the core guess often fills the wrong irreps."""
        norb = self.hamiltonian.norb
        density = np.array([np.eye(norb) * count / norb for count in self.hamiltonian.nelec])
        for temperature in _ANNEALING:
            density += 0.3 * (self.aufbau(self.fock(density), temperature) - density)
        return density

    def relax(self, density: np.ndarray) -> tuple[float, np.ndarray]:
        """The energy and the Fock matrices after optimally damped steps, which never raise the energy."""
        fock = self.fock(density)
        for _ in range(_MAX_STEPS):
            step = self.aufbau(fock) - density
            slope = np.vdot(fock, step)
            if slope > -1e-9:
                break
            response = self.fock(density + step) - fock
            length = -slope / max(np.vdot(response, step), -slope)
            density, fock = density + length * step, fock + length * response
        return float(np.vdot(fock + self.hamiltonian.h1, density)) / 2, fock


def _occupations(levels: np.ndarray, count: int, temperature: float) -> np.ndarray:
    if temperature == 0 or count in (0, len(levels)):
        return np.arange(len(levels)) < count
    low, high = levels[0] - 20 * temperature, levels[-1] + 20 * temperature
    for _ in range(30):
        fermi_level = (low + high) / 2
        occupations = (1 - np.tanh((levels - fermi_level) / (2 * temperature))) / 2
        low, high = (fermi_level, high) if occupations.sum() < count else (low, fermi_level)
    return occupations
