"""The symmetry of a Hamiltonian's orbitals, and PySCF's names for the irreps of its states.

PySCF numbers the irreps of D2h and its subgroups so that a product is an XOR. For a linear molecule it adds
10 for every two units of the angular momentum Λ about the axis.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import symm
from pyscf.lib.exceptions import PointGroupSymmetryError
from pyscf.scf.hf_symm import map_degeneracy

from ...model.hamiltonian import Hamiltonian
from ...orbitals.working import negligible_integral, working_orbitals
from .determinants import IRREPS
from .small_space import NaturalOrbitals

ABELIAN_SUBGROUP = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}
LINEAR = ("Dooh", "Coov")
# Integrals up to this size may break a symmetry, as loosely converged orbitals do. They act in second order.
_BROKEN = 1e-3
_AVERAGING_PASSES = 20  # the rotations of an atom do not commute, so one pass does not average over all


@dataclass(frozen=True)
class Symmetry:
    """The matrices are in the Hamiltonian's orbitals."""

    group: str | None  # None if the labels have no names
    adapted: np.ndarray  # its columns are orbitals of one irrep each
    labels: np.ndarray  # theirs, in the Abelian subgroup
    # Of the rotations that leave the Hamiltonian as it is. In a linear group, that about the axis alone.
    generators: tuple[np.ndarray, ...] = ()

    @classmethod
    def of_integrals(cls, hamiltonian: Hamiltonian) -> "Symmetry":
        orbitals = working_orbitals(hamiltonian, negligible_integral(hamiltonian, conv_tol=1e-8))
        return cls(None, orbitals.matrix, orbitals.orbsym % IRREPS)

    @classmethod
    def confirmed(
        cls,
        hamiltonian: Hamiltonian,
        group: str,
        adapted: np.ndarray,
        labels: np.ndarray,
        generators: list[np.ndarray],
    ) -> "Symmetry":
        """As much of a proposed symmetry as the integrals have. A field or a frozen orbital may break it."""
        if group == "C1" or hamiltonian.rotated(adapted).symmetry_violation(labels) > _BROKEN:
            return cls.of_integrals(hamiltonian)
        kept = tuple(generator for generator in generators if _is_invariant(hamiltonian, generator))
        if group not in LINEAR or not kept:
            group = ABELIAN_SUBGROUP.get(group, group)
        return cls(group, adapted, labels, kept)

    @classmethod
    def of_labels(cls, hamiltonian: Hamiltonian, group: str, orbsym: Any) -> "Symmetry":
        """From the `orbsym` that PySCF gives to an active-space solver."""
        generators = _axial_generators(hamiltonian, np.asarray(orbsym)) if group in LINEAR else []
        return cls.confirmed(
            hamiltonian, group, np.eye(hamiltonian.norb), np.asarray(orbsym) % 10, generators
        )

    @property
    def abelian_group(self) -> str | None:
        return None if self.group is None else ABELIAN_SUBGROUP.get(self.group, self.group)

    def natural_orbitals(self, density: np.ndarray) -> NaturalOrbitals:
        """Those of the mean over all rotations, which favour no state of a degenerate level."""
        for generator in self.generators * _AVERAGING_PASSES:
            momenta, vectors = np.linalg.eigh(1j * generator)
            same_momentum = np.abs(momenta - momenta[:, None]) < 0.5
            kept = same_momentum * (vectors.conj().T @ density @ vectors)
            density = (vectors @ kept @ vectors.conj().T).real
        return NaturalOrbitals.within_irreps(density, self.adapted, self.labels)

    def name(self, irrep: int) -> str:
        return symm.irrep_id2name(self.group, irrep)


def momentum_of(irrep: int) -> int:
    """Λ, for an irrep of a linear group."""
    return abs(symm.basis.linearmole_irrep2momentum(irrep))


def linear_irrep(label: int, momentum: float) -> int:
    """The label in the Abelian subgroup already says whether Λ is odd."""
    return label + 10 * max(0, round((momentum - momentum_of(label)) / 2))


def _axial_generators(hamiltonian: Hamiltonian, orbsym: np.ndarray) -> list[np.ndarray]:
    """PySCF gives the x and the y orbital of a pair the same coefficients. Without pairs there is none."""
    try:
        partners = map_degeneracy(np.diag(hamiltonian.h1), orbsym)
    except PointGroupSymmetryError:
        return []
    generator = np.zeros_like(hamiltonian.h1)
    generator[np.arange(len(orbsym)), partners] = [symm.basis.linearmole_irrep2momentum(i) for i in orbsym]
    return [generator]


def _is_invariant(hamiltonian: Hamiltonian, generator: np.ndarray) -> bool:
    """Whether the orbitals turn into one another, and the field of a turned density is the turned field."""
    momenta = np.linalg.eigvalsh(1j * generator)
    density = np.random.default_rng(0).normal(size=generator.shape) / len(generator)

    def turned(matrix: np.ndarray) -> np.ndarray:
        return generator @ matrix - matrix @ generator

    def field(matrix: np.ndarray) -> np.ndarray:
        return np.tensordot(hamiltonian.eri, matrix)

    of_field = turned(field(density)) - field(turned(density))
    errors = momenta - momenta.round(), turned(hamiltonian.h1), of_field
    return all(np.abs(error).max() < _BROKEN for error in errors)
