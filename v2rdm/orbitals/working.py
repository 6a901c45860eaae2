"""The orbitals that the solver works in: adapted to symmetry, canonical, and then localised."""

from dataclasses import dataclass, replace

import numpy as np

from ..model.hamiltonian import Hamiltonian
from .canonical import canonical_orbitals
from .choice import Budget, Candidate, affordable_symmetry, proposals
from .hidden_symmetry import adapted_bases
from .locality import localising_rotation
from .symmetry import standard_labels


@dataclass(frozen=True)
class WorkingOrbitals:
    matrix: np.ndarray  # orthogonal; its columns are the working orbitals in the caller's basis
    orbsym: np.ndarray
    error_bound: float | None = None  # for the integrals that the labels drop, if it is known
    missed: Candidate | None = None  # a higher symmetry that the budget did not cover
    mixing: np.ndarray | None = None  # the working orbitals in the canonical ones, once localised
    on_sites: bool = False  # whether a symmetry was given up for local orbitals

    def mixed(self, mixing: np.ndarray | None) -> "WorkingOrbitals":
        """These canonical orbitals, rotated."""
        return self if mixing is None else replace(self, matrix=self.matrix @ mixing, mixing=mixing)

    def localised(self, hamiltonian: Hamiltonian) -> "WorkingOrbitals":
        return self.mixed(localising_rotation(hamiltonian.rotated(self.matrix, self.orbsym)))


def negligible_integral(hamiltonian: Hamiltonian, conv_tol: float | None) -> float:
    """The size below which an integral is taken for an exact zero when labels are proposed."""
    scale = max(np.abs(hamiltonian.h1).max(), hamiltonian.eri.max(), -hamiltonian.eri.min())
    return float(np.clip((conv_tol or 1e-6) / 20, 1e-10, 5e-8) * min(1.0, scale))


def working_orbitals(
    hamiltonian: Hamiltonian,
    zero: float,
    symmetry: bool = True,
    adapted: np.ndarray | None = None,
    budget: Budget | None = None,
) -> WorkingOrbitals:
    """Canonical orbitals with as much symmetry as the budget covers, or without one, as the zeros show.

    `adapted` suggests orbitals that may show the symmetry, such as those of the molecule's point group.
    """
    chosen, missed = Candidate(np.eye(hamiltonian.norb), np.zeros(hamiltonian.norb, dtype=int)), None
    if symmetry:
        bases = [chosen.basis, *([] if adapted is None else [adapted]), *adapted_bases(hamiltonian)]
        if budget is None:
            chosen = proposals(hamiltonian, bases, zero)[0]
        else:
            chosen, missed = affordable_symmetry(hamiltonian, bases, zero, budget)
    canonical = canonical_orbitals(hamiltonian.rotated(chosen.basis, chosen.labels), guess=chosen.basis.T)
    labels = standard_labels(chosen.labels[np.abs(canonical).argmax(axis=0)])
    return WorkingOrbitals(chosen.basis @ canonical, labels, chosen.error_bound if budget else None, missed)
