"""The correlated orbitals of a mean field: their Hamiltonian, and their place among the others."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyscf.lib.logger import Logger

from ...model.hamiltonian import Hamiltonian
from ...model.rdms import Embedding
from ...result import Result
from ...run.options import Options
from ...run.plan import check_memory
from .description import describe
from .frozen import Frozen, split_orbitals
from .integrals import active_hamiltonian, orbital_frame
from .mean_field import Reference, electrons, solve_reference
from .molecule import adapted_orbitals, guess_dimensions
from .point_group import PointGroup


@dataclass(frozen=True)
class ActiveSpace:
    reference: Reference
    embedding: Embedding
    hamiltonian: Hamiltonian
    adapted: np.ndarray | None  # a rotation that may show the point group
    frame: np.ndarray  # the orbitals in a basis that is the same in every run

    @property
    def orbitals(self) -> np.ndarray:
        return self.reference.mo_coeff[:, self.embedding.active]

    def embedded(self, result: Result) -> Result:
        """The result with its molecule and the orbitals that were not correlated."""
        mf = self.reference.mf
        molecule, missing = describe(mf, electrons(mf))
        settings = dict(result.settings)
        if missing:
            settings["missing_from_molecule"] = missing
        if mf.mol.natm and mf.mol.symmetry:
            settings["point_group"] = PointGroup.of(mf.mol).as_json()
        return replace(
            result,
            settings=settings,
            mo_coeff=self.reference.mo_coeff,
            frozen_occupied=tuple(self.embedding.occupied),
            frozen_virtual=tuple(self.embedding.empty),
            molecule=molecule,
        )


def active_space(
    mf: Any, frozen: Frozen, options: Options, log: Logger, own_orbitals: bool = False
) -> ActiveSpace:
    """Everything that can be refused is refused before the step that would take long."""
    options.check_chkfile()
    if mf.mo_coeff is None:
        _check_size(*guess_dimensions(mf.mol, frozen, electrons(mf)), options)
    reference = solve_reference(mf, log, orbitals_matter=frozen is not None and not own_orbitals)
    embedding, nelec = split_orbitals(frozen, reference.mo_occ, electrons(mf))
    orbitals = reference.mo_coeff[:, embedding.active]
    adapted, labels = adapted_orbitals(reference.mf.mol, orbitals)
    _check_size(labels, nelec, options)
    hamiltonian = active_hamiltonian(reference, embedding, nelec)
    return ActiveSpace(reference, embedding, hamiltonian, adapted, orbital_frame(mf, orbitals))


def _check_size(labels: np.ndarray | None, nelec: tuple[int, int], options: Options) -> None:
    """Without labels, as for a lattice model, the check waits until the integrals show the symmetry."""
    if labels is not None:
        check_memory(labels * options.symmetry, (max(nelec), min(nelec)), options)
