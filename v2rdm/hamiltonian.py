"""Integrals, electrons and orbital symmetry: all that defines a calculation."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Hamiltonian:
    """A real, spin-free Hamiltonian in orthonormal orbitals."""

    h1: np.ndarray
    eri: np.ndarray  # (pq|rs), four indices
    nelec: tuple[int, int]  # alpha ≥ beta
    ecore: float
    orbsym: np.ndarray  # non-negative integers; the label of a product is the XOR of its factors' labels

    @property
    def norb(self) -> int:
        return len(self.h1)
