"""Degenerate levels, found from the RDMs.

A rotation `K = Σ κ_pq (E_pq − E_qp)` leads from the state to others at a mean energy of
`<[K†, [H, K]]> / 2<K† K>` above it. That gap vanishes if K turns one state of a level into another, as a
rotation about the axis does to a Π or Δ state. Three things follow from a small gap:

- The SDP mixes in the other state, with a weight of up to its energy error over the gap.
- That weight fills orbitals that are empty in the state itself, and dividing by it makes roots.
- The rotation is a mode of zero energy, whose amplitudes are ratios of rounding errors.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ...model.hamiltonian import transform
from ...plugin.one_state import field_strength
from ..source.state import State
from .commutators import double_commutators, generalised_fock
from .modes import SOFT, natural_orbitals

LOW = 0.1  # hartree; states further up are part of the solver's ordinary noise
_RIDGE = 1e-6  # hartree; keeps rotations that hardly change the state from dividing noise by noise
_TIE_BREAK = 1e-6  # occupations this close leave the choice of the natural orbitals to their energies
_LEAST_SHARE = 0.2  # of a rotation, for a pair of orbitals to count as part of it
_OPEN = 0.1  # the least distance of an open shell's occupation from 0 and 2
_LARGEST_ADMIXTURE = 0.1
_OUTWEIGHED = 0.2  # of the field: a smaller gap leaves the choice of the state to the field


@dataclass(frozen=True)
class Level:
    """How near a state is to others of its spin, by its active natural orbitals."""

    occupations: np.ndarray
    orbitals: np.ndarray
    gaps: np.ndarray  # for each pair, that of the lowest rotation of which it is part; infinite above LOW
    admixtures: np.ndarray  # the most that other states add to, or take from, a spin orbital's occupation

    def outward_pairs(
        self, pairs: tuple[np.ndarray, np.ndarray], outer: tuple[int, int] = (0, 0), singlet: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """The pairs that lead out of the level. The indices also count `outer` core and virtual ones."""
        occupations = np.pad(self.occupations, outer, constant_values=(2, 0))
        differences, admixtures = np.abs(occupations - occupations[:, None]), np.pad(self.admixtures, outer)
        within = np.pad(self.gaps < SOFT, outer)
        if not singlet:  # a change of spin leaves the level, but still needs unequal occupations
            within &= differences < 2 * _OPEN
        kept = (~within & (differences > 2 * np.maximum(admixtures, admixtures[:, None])))[pairs]
        return pairs[0][kept], pairs[1][kept]

    def admixture_matrix(self) -> np.ndarray:
        """The admixtures over the state's own active orbitals."""
        return self.orbitals * self.admixtures @ self.orbitals.T

    def unscreened(self) -> "Level":
        """For a caller whose own threshold alone decides which occupations count."""
        return replace(self, admixtures=np.zeros_like(self.admixtures))


def level_of(state: State, energy_error: float) -> Level:
    occupations, orbitals = natural_orbitals(state.one)
    gaps = np.full(state.one.shape, np.inf)
    if len(occupations) > 1 and np.any(np.abs(occupations - 1) < 1 - _OPEN):
        # Equally filled orbitals, such as σ and π in a ³Π state, must not come mixed.
        fock = generalised_fock(state.hamiltonian.h1, state.hamiltonian.eri, state.one, state.two)
        orbitals = natural_orbitals(state.one - _TIE_BREAK * (fock + fock.T) / (1 + np.abs(fock).max()))[1]
        occupations = np.diag(orbitals.T @ state.one @ orbitals)
        hamiltonian = state.hamiltonian.rotated(orbitals)
        rdms = np.diag(occupations), transform(state.two, orbitals)
        p, q = np.tril_indices(len(occupations), -1)
        a, b = double_commutators(hamiltonian.h1, hamiltonian.eri, hamiltonian.eri, rdms, (p, q))
        norms = _rotation_norms(*rdms, p, q)
        gaps[p, q] = gaps[q, p] = np.where(np.diag(norms) > _OPEN, _lowest_gaps(a + b, norms), np.inf)
    least_gap = state.accuracy.field or _OUTWEIGHED * field_strength(state.tolerance)
    admixtures = energy_error / np.maximum(gaps.min(axis=1), least_gap)
    is_mixture = state.options is not None  # a wave function is none
    return Level(occupations, orbitals, gaps, admixtures.clip(0, _LARGEST_ADMIXTURE) * is_mixture)


def _rotation_norms(one: np.ndarray, two: np.ndarray, p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """`<K_pq† K_rs>` for the given pairs."""
    products = two + np.einsum("ps,qr->pqrs", one, np.eye(len(one)))
    rows = products[q, p] - products[p, q]
    return rows[:, p, q] - rows[:, q, p]


def _lowest_gaps(curvature: np.ndarray, norms: np.ndarray) -> np.ndarray:
    """For each pair, the gap up to which the rotations must be taken before it has a share in them."""
    values, vectors = np.linalg.eigh(curvature)
    stiffness = vectors * np.abs(values) @ vectors.T  # relaxed RDMs can make a curvature negative
    inverse_gaps, rotations = linalg.eigh(norms, stiffness + _RIDGE * np.eye(len(norms)))
    low = np.flatnonzero(inverse_gaps > 1 / LOW)[::-1]
    rotations = rotations[:, low] / np.sqrt(inverse_gaps[low])
    energies = np.sum(rotations * (stiffness @ rotations), axis=0)
    shares = np.cumsum(rotations * (norms @ rotations), axis=1)
    return np.where(shares > _LEAST_SHARE, energies, np.inf).min(axis=1, initial=np.inf)
