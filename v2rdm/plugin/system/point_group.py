"""A molecule's point group, and the symmetry that it gives to orbitals."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import gto, symm

from ...model.hamiltonian import Hamiltonian
from ..fci.symmetry import ABELIAN_SUBGROUP, LINEAR, Symmetry
from .atoms import distinct_labels, signature_of


@dataclass(frozen=True)
class PointGroup:
    """As PySCF names and places it. The axes tell B1 from B2."""

    name: str
    origin: np.ndarray  # bohr
    axes: np.ndarray

    @classmethod
    def of(cls, mol: gto.Mole) -> "PointGroup":
        """The group that `mol.symmetry` chose, or else the one that the atoms have."""
        if mol.symmetry and mol._symm_axes is not None:
            return cls(mol.groupname, np.asarray(mol._symm_orig), np.asarray(mol._symm_axes))
        return cls.detected(mol)

    @classmethod
    def detected(cls, mol: gto.Mole) -> "PointGroup":
        """D2h or a subgroup, whatever `mol.symmetry` says."""
        if not mol.natm:
            return cls.trivial()
        # PySCF would rename a ghost, and then miss its entry in the table.
        labels = [label.replace("GHOST", "X") for label in distinct_labels(mol)]
        atoms = list(zip(labels, mol.atom_coords(), strict=True))
        # PySCF tells atoms apart by their labels' entries in a table of basis sets.
        table = {label: [signature_of(mol, atom)] for atom, label in enumerate(labels)}
        try:
            top, origin, axes = symm.detect_symm(atoms, table, verbose=0)
            name, axes = symm.get_subgroup(top, axes)
            group = cls(ABELIAN_SUBGROUP.get(name, name), origin, axes)
            group.adapted_functions(mol)
        except (RuntimeError, LookupError, AssertionError):
            # PySCF gives up on some nearly symmetric geometries. The integrals still show what is exact.
            return cls.trivial()
        return group

    @classmethod
    def trivial(cls) -> "PointGroup":
        return cls("C1", np.zeros(3), np.eye(3))

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> "PointGroup":
        try:
            origin = np.array(values["origin"], dtype=float).reshape(3)
            axes = np.array(values["axes"], dtype=float).reshape(3, 3)
            if ABELIAN_SUBGROUP.get(values["name"], values["name"]) not in symm.param.IRREP_ID_TABLE:
                raise KeyError(values["name"])
            return cls(values["name"], origin, axes)
        except (LookupError, TypeError, ValueError) as error:
            raise ValueError(f"the result's description of its point group is damaged: {error!r}") from None

    def as_json(self) -> dict[str, Any]:
        return {"name": self.name, "origin": self.origin.tolist(), "axes": self.axes.tolist()}

    def adapted_functions(self, mol: gto.Mole) -> tuple[np.ndarray, np.ndarray]:
        """The basis functions combined into irreps of the Abelian subgroup, and their labels."""
        abelian = ABELIAN_SUBGROUP.get(self.name, self.name)
        functions, labels = symm.symm_adapted_basis(mol, abelian, self.origin, self.axes)
        return np.hstack(functions), np.repeat(labels, [irrep.shape[1] for irrep in functions])

    def adapted_orbitals(self, mol: gto.Mole, orbitals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rotation of the orbitals that comes nearest to the irreps, and their labels."""
        functions, labels = self.adapted_functions(mol)
        # Weighting each irrep's part of a function by its label is an operator with those eigenvalues.
        weighted = functions * labels @ np.linalg.solve(functions, orbitals)
        values, rotation = np.linalg.eigh(orbitals.T @ mol.intor_symmetric("int1e_ovlp") @ weighted)
        return rotation, values.round().astype(int).clip(0, 7)

    def symmetry_of(self, hamiltonian: Hamiltonian, mol: gto.Mole, orbitals: np.ndarray) -> Symmetry:
        """`orbitals` holds the coefficients of the Hamiltonian's orbitals."""
        if not mol.natm or mol.nao != len(orbitals):  # a model
            return Symmetry.of_integrals(hamiltonian)
        with mol.with_common_origin(self.origin):
            angular_momenta = orbitals.T @ mol.intor("int1e_cg_irxp", comp=3) @ orbitals
        axes = self.axes[2:] if self.name in LINEAR else self.axes
        generators = list(np.tensordot(axes, angular_momenta, 1))
        return Symmetry.confirmed(hamiltonian, self.name, *self.adapted_orbitals(mol, orbitals), generators)
