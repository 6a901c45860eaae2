"""The orbitals that the solver works in: adapted to symmetry, and canonical."""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from ..model.hamiltonian import Hamiltonian
from .canonical import canonical_orbitals
from .hidden_symmetry import adapted_bases
from .symmetry import allowed_quartets, labels_from_zeros, standard_labels


@dataclass(frozen=True)
class WorkingOrbitals:
    matrix: np.ndarray  # orthogonal; its columns are the working orbitals in the caller's basis
    orbsym: np.ndarray


def negligible_integral(hamiltonian: Hamiltonian, conv_tol: float | None) -> float:
    """The size below which an integral counts as zero.

    Dropping one changes the energy in first order only if it couples degenerate states.
    """
    scale = max(np.abs(hamiltonian.h1).max(), hamiltonian.eri.max(), -hamiltonian.eri.min())
    return float(np.clip((conv_tol or 1e-6) / 20, 1e-10, 5e-8) * min(1.0, scale))


def working_orbitals(
    hamiltonian: Hamiltonian, zero: float, symmetry: bool = True, adapted: np.ndarray | None = None
) -> WorkingOrbitals:
    """Canonical orbitals with as much symmetry as the integrals confirm.

    `adapted` suggests orbitals that may show the symmetry, such as those of the molecule's point group.
    """
    basis, labels = np.eye(hamiltonian.norb), np.zeros(hamiltonian.norb, dtype=int)
    if symmetry:
        labels = labels_from_zeros(hamiltonian, zero)
        for candidate in chain([] if adapted is None else [adapted], adapted_bases(hamiltonian)):
            found = labels_from_zeros(hamiltonian.rotated(candidate), zero)
            if allowed_quartets(found) < allowed_quartets(labels):
                basis, labels = candidate, found
    canonical = canonical_orbitals(hamiltonian.rotated(basis, labels), guess=basis.T)
    return WorkingOrbitals(basis @ canonical, standard_labels(labels[np.abs(canonical).argmax(axis=0)]))
