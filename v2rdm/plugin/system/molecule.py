"""What a `Mole` tells beyond the integrals: its point group, and a description to save."""

import json
from typing import Any

import numpy as np
from pyscf import gto

from ...model.hamiltonian import electron_counts
from .frozen import Frozen, frozen_indices


def describe(mol: gto.Mole) -> dict[str, Any] | None:
    """Plain JSON values that define the molecule. A model Hamiltonian has none."""
    if not mol.natm:
        return None
    description = {
        "symbols": [mol.atom_symbol(atom) for atom in range(mol.natm)],
        "coordinates": mol.atom_coords(unit="Bohr"),
        "basis": mol._basis,
        "ecp": mol._ecp,
        "pseudo": mol._pseudo,
        "charge": mol.charge,
        "spin": mol.spin,
        "cart": bool(mol.cart),
    }
    return json.loads(json.dumps(description, default=lambda array: array.tolist()))


def adapted_orbitals(mol: gto.Mole, orbitals: np.ndarray) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The rotation of the orbitals that comes nearest to the molecule's irreps, and their labels.

    Both are proposals. The orbitals may not span whole irreps, or the integrals may hold a field.
    """
    if mol.nao != len(orbitals):
        return None, None
    functions, labels = _adapted_functions(mol)
    # Weighting each irrep's part of a function by its label is an operator with the labels as eigenvalues.
    weighted = functions * labels @ np.linalg.solve(functions, orbitals)
    values, rotation = np.linalg.eigh(orbitals.T @ mol.intor_symmetric("int1e_ovlp") @ weighted)
    return rotation, values.round().astype(int).clip(0, 7)


def guess_dimensions(
    mol: gto.Mole, frozen: Frozen, nelec: tuple[int, int]
) -> tuple[np.ndarray | None, tuple[int, int]]:
    """The labels and electrons of the correlated orbitals, as far as they are known before the SCF.

    Frozen orbitals are taken from the largest irreps, so that no job that would fit is refused.
    """
    if not mol.nao:
        return None, nelec
    electron_counts(nelec, mol.nao)
    counts = np.bincount(_adapted_functions(mol)[1])
    indices = frozen_indices(frozen, mol.nao)
    for _ in indices:
        counts[counts.argmax()] -= 1
    core = sum(index < min(nelec) for index in indices)
    alpha, beta = (int(min(count - core, counts.sum())) for count in nelec)
    return np.repeat(np.arange(len(counts)), counts), (alpha, beta)


def _adapted_functions(mol: gto.Mole) -> tuple[np.ndarray, np.ndarray]:
    """The basis functions combined into irreps of D2h or a subgroup, whatever `mol.symmetry` says."""
    symmetric = mol.copy(deep=False)
    symmetric.symmetry, symmetric.symmetry_subgroup, symmetric.verbose = True, None, 0
    try:
        symmetric._build_symmetry()
    except (RuntimeError, LookupError, AssertionError):
        # PySCF gives up on some nearly symmetric geometries. The integrals still show what symmetry is exact.
        return np.eye(mol.nao), np.zeros(mol.nao, dtype=int)
    sizes = [functions.shape[1] for functions in symmetric.symm_orb]
    return np.hstack(symmetric.symm_orb), np.repeat(symmetric.irrep_id, sizes) % 10
