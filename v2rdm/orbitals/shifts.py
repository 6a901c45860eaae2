"""Multiples of N and N², which are constants, moved out of the integrals so that they cost no digits."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..model.hamiltonian import Hamiltonian

_LARGE = 100.0  # hartree
# A shift must also be this many times the values' range. Otherwise the integrals are only in a small unit.
_DOMINANT = 10.0


def without_shifts(hamiltonian: Hamiltonian) -> Hamiltonian:
    """The same operator, with any large part that all h1[p,p] or all (pp|rr) share moved to `ecore`."""
    level = _shared(np.diag(hamiltonian.h1))
    repulsion = _shared(np.einsum("pprr->pr", hamiltonian.eri))
    if not level and not repulsion:
        return hamiltonian
    eri, electrons = hamiltonian.eri.copy(), int(sum(hamiltonian.nelec))
    np.einsum("pprr->pr", eri)[...] -= repulsion
    pairs = electrons * (electrons - 1) // 2
    ecore = Fraction(hamiltonian.ecore) + electrons * Fraction(level) + pairs * Fraction(repulsion)
    h1 = hamiltonian.h1 - level * np.eye(hamiltonian.norb)
    return replace(hamiltonian, h1=h1, eri=eri, ecore=float(ecore))


def _shared(values: np.ndarray) -> float:
    """The largest shift that brings every value nearer to zero."""
    shift = float(np.clip(0.0, values.min(), values.max()))
    return shift if abs(shift) > max(_LARGE, _DOMINANT * np.ptp(values)) else 0.0
