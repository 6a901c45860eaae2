"""What a `Mole` tells beyond the integrals: the irreps and the size of its orbital space."""

import numpy as np
from pyscf import gto

from ...model.hamiltonian import electron_counts
from .frozen import Frozen, frozen_indices
from .point_group import PointGroup


def adapted_orbitals(mol: gto.Mole, orbitals: np.ndarray) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The rotation of the orbitals that comes nearest to the molecule's irreps, and their labels.

    Both are proposals. The orbitals may not span whole irreps, or the integrals may hold a field.
    """
    if not mol.natm or mol.nao != len(orbitals):
        return None, None
    return PointGroup.detected(mol).adapted_orbitals(mol, orbitals)


def guess_dimensions(
    mol: gto.Mole, frozen: Frozen, nelec: tuple[int, int]
) -> tuple[np.ndarray | None, tuple[int, int]]:
    """The labels and electrons of the correlated orbitals, as far as they are known before the SCF.

    Frozen orbitals are taken from the largest irreps, so that no job that would fit is refused.
    """
    if not mol.natm or not mol.nao:
        return None, nelec
    electron_counts(nelec, mol.nao)
    counts = np.bincount(PointGroup.detected(mol).adapted_functions(mol)[1])
    indices = frozen_indices(frozen, mol.nao)
    for _ in indices:
        counts[counts.argmax()] -= 1
    core = sum(index < min(nelec) for index in indices)
    alpha, beta = (int(min(count - core, counts.sum())) for count in nelec)
    return np.repeat(np.arange(len(counts)), counts), (alpha, beta)
