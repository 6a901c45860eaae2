"""The lowest FCI states of one spin, searched in every irrep.

A plain Davidson run can miss them in two ways: it finds a state of higher spin, or it stays in the irrep
of its first guess.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ...model.hamiltonian import Hamiltonian
from .davidson import Goal, lowest_eigenpairs
from .determinants import Determinants, Sector

DEGENERATE = 1e-7
EXACT_RESIDUAL = 5e-8  # within a band, the error of the energy is of this size, and not of its square
_DENSE = 40  # determinants up to which a sector is diagonalised outright
_CHEAP = 20_000  # determinants up to which several roots are sought, to catch degenerate ones
_GUESS_SIZE = 400
_MOST_VECTORS = 512
_SPIN_IMPURITY = 1e-6  # of S², for a root that is converged exactly
_OTHER_SPIN = 0.1  # the same for a rough one


@dataclass(frozen=True)
class Root:
    energy: float
    irrep: int
    vector: np.ndarray  # on the determinants of the irrep


class Search:
    """Needs alpha ≥ beta. Memory is in MB. `on_product` is called at each product with the Hamiltonian."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        max_memory: float,
        residual: float = EXACT_RESIDUAL,
        on_product: Callable[[], None] = lambda: None,
    ) -> None:
        self.space = Determinants(hamiltonian)
        self._max_memory = max_memory
        self._residual = residual
        self._on_product = on_product

    def ci_matrix(self, root: Root) -> np.ndarray:
        return Sector(self.space, root.irrep).whole(root.vector)

    def lowest_level(self) -> list[Root]:
        """A root from each irrep that shares the lowest energy. The others are left once they lie above."""
        level: list[Root] = []
        for irrep in sorted(self.space.irreps, key=self._rough_energy):
            ceiling = level[0].energy if level else np.inf
            level = _lowest([*level, *self.roots(irrep, 1, ceiling, skip_higher=True)])
        return level

    def lowest_of_each_irrep(self) -> list[Root]:
        """In order of energy. The higher a root lies, the more roughly it is converged."""
        roots: list[Root] = []
        for irrep in sorted(self.space.irreps, key=self._rough_energy):
            ceiling = min((root.energy for root in roots), default=np.inf)
            roots += self.roots(irrep, 1, ceiling)
        return sorted(roots, key=lambda root: root.energy)

    def whole_level(self, irrep: int) -> list[Root]:
        """Seek more roots while all that were found are degenerate."""
        for count in (3, 8, 20):
            level = _lowest(self.roots(irrep, count))
            if len(level) < count:
                break
        return level

    def roots(self, irrep: int, count: int, ceiling: float = np.inf, skip_higher: bool = False) -> list[Root]:
        """The irrep's lowest `count` states of the right spin, or all that it has.

        A penalty pushes up higher spins, and grows until it is enough. A root that lies clearly above
        `ceiling` is only converged roughly. With `skip_higher`, it may be left out.
        """
        sector = Sector(self.space, irrep)
        count = min(count, sector.state_count)
        ecore = self.space.hamiltonian.ecore
        goal = Goal(self._residual, ceiling - ecore)
        for penalty in 0.1 * 10.0 ** np.arange(8):
            energies, vectors = self._eigenstates(sector, penalty, count, goal)
            impurities = np.array([vector @ sector.spin_product(vector) for vector in vectors])
            # A state of another spin can hide in a root of the same energy, which matters for the lowest.
            is_exact = self._residual == EXACT_RESIDUAL and energies[0] < goal.ceiling + DEGENERATE
            if impurities.max() < _OTHER_SPIN and not (is_exact and impurities[0] > _SPIN_IMPURITY):
                pairs = zip(energies, vectors, strict=True)
                return [Root(float(energy) + ecore, irrep, vector) for energy, vector in pairs]
            if skip_higher and energies[0] > goal.ceiling + DEGENERATE:  # the right spin lies higher still
                return []
        raise RuntimeError("FCI found no state of the right spin")

    def _rough_energy(self, irrep: int) -> float:
        return float(np.linalg.eigvalsh(Sector(self.space, irrep).lowest_block(_GUESS_SIZE // 4)[1])[0])

    def _eigenstates(
        self, sector: Sector, penalty: float, count: int, goal: Goal
    ) -> tuple[np.ndarray, np.ndarray]:
        def apply(vector: np.ndarray) -> np.ndarray:
            self._on_product()
            return sector.energy_product(vector) + penalty * sector.spin_product(vector)

        if sector.size <= _DENSE:
            energies, vectors = np.linalg.eigh([apply(unit) for unit in np.eye(sector.size)])
            return energies[:count], vectors.T[:count]
        # A vector, its image and their copies at a restart may fill half of the memory.
        affordable = int(min(_MOST_VECTORS, self._max_memory / 2 / (3 * 8e-6 * sector.size)))
        return lowest_eigenpairs(apply, _guesses(sector, count), sector.diagonal(penalty), affordable, goal)


def lowest_states(hamiltonian: Hamiltonian, max_memory: float = 1000.0) -> list[tuple[float, np.ndarray]]:
    """Energies and CI matrices of the lowest level with S = M_S. Needs alpha ≥ beta; memory is in MB."""
    search = Search(hamiltonian, max_memory)
    level = search.lowest_level()
    if np.prod(search.space.shape) <= _CHEAP:
        level = _lowest(root for first in level for root in search.whole_level(first.irrep))
    return [(root.energy, search.ci_matrix(root)) for root in level]


def _lowest(roots: Iterable[Root]) -> list[Root]:
    ordered = sorted(roots, key=lambda root: root.energy)
    return [root for root in ordered if root.energy < ordered[0].energy + DEGENERATE]


def _guesses(sector: Sector, count: int) -> np.ndarray:
    """The lowest states of a small space, each with a share of the next ones, whatever their symmetry."""
    positions, matrix = sector.lowest_block(_GUESS_SIZE)
    size = len(matrix)
    random = np.random.default_rng(0)
    mixing = np.eye(count, size) + 0.3 * random.normal(size=(count, size)) / np.arange(1, size + 1)
    guesses = 1e-3 * random.normal(size=(count, sector.size)) / np.sqrt(sector.size)
    guesses[:, positions] += mixing @ np.linalg.eigh(matrix)[1].T
    return guesses
