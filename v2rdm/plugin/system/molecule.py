"""What a `Mole` tells beyond the integrals: its point group."""

import numpy as np
from pyscf import gto, symm

from ...model.hamiltonian import electron_counts
from .atoms import distinct_labels, signature_of
from .frozen import Frozen, frozen_indices

_ABELIAN = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}


def adapted_orbitals(mol: gto.Mole, orbitals: np.ndarray) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The rotation of the orbitals that comes nearest to the molecule's irreps, and their labels.

    Both are proposals. The orbitals may not span whole irreps, or the integrals may hold a field.
    """
    if not mol.natm or mol.nao != len(orbitals):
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
    if not mol.natm or not mol.nao:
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
    # PySCF would rename a ghost, and then miss its entry in the table.
    labels_of_atoms = [label.replace("GHOST", "X") for label in distinct_labels(mol)]
    atoms = list(zip(labels_of_atoms, mol.atom_coords(), strict=True))
    # PySCF tells atoms apart by their labels' entries in a table of basis sets.
    table = {label: [signature_of(mol, atom)] for atom, label in enumerate(labels_of_atoms)}
    try:
        top, origin, axes = symm.detect_symm(atoms, table, verbose=0)
        group, axes = symm.get_subgroup(top, axes)
        functions, labels = symm.symm_adapted_basis(mol, _ABELIAN.get(group, group), origin, axes)
    except (RuntimeError, LookupError, AssertionError):
        # PySCF gives up on some nearly symmetric geometries. The integrals still show what symmetry is exact.
        return np.eye(mol.nao), np.zeros(mol.nao, dtype=int)
    return np.hstack(functions), np.repeat(labels, [irrep.shape[1] for irrep in functions])
