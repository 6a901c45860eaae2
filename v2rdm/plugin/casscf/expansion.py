"""The energy to second order in the orbitals' angles x, at fixed RDMs: it changes by 2 g·x + x·H x.

A full active orbital mixes with the core at almost no cost, as does an empty one with the virtuals, so these
angles can be large. In one exponential they would combine with the others into rotations of deep core
orbitals, which cost hartrees. So the orbitals turn by exp(X − S) exp(S), where S is that soft part of X.
"""

from typing import Any

import numpy as np
from scipy.linalg import expm

from .integrals import Coupling, Terms

_LEAST_EXCITATION = 0.2  # hartree for each electron that a rotation moves, in the preconditioner
_LEAST_CURVATURE = 1e-4


class Expansion:
    def __init__(
        self, mc: Any, mo_coeff: np.ndarray, coupling: Coupling, integrals: Terms, rdms: Terms
    ) -> None:
        self.coupling = coupling
        self._mask = mc.uniq_var_indices(mo_coeff.shape[1], mc.ncore, mc.ncas, mc.frozen)
        self._filling = rdms.one / 2
        self.gradient, _, self._product, _ = mc.gen_g_hop(mo_coeff, 1, rdms.one, rdms.two, coupling.eris)
        self._axes, self._curvatures = _approximate_hessian(coupling, rdms.one, integrals.fock(rdms))

    def generator(self, angles: np.ndarray) -> np.ndarray:
        lower = np.zeros(self._mask.shape)
        lower[self._mask] = angles
        return lower - lower.T

    def rotation(self, angles: np.ndarray) -> np.ndarray:
        soft = self._soft_part(angles)
        return expm(self.generator(angles - soft)) @ expm(self.generator(soft))

    def times(self, angles: np.ndarray) -> np.ndarray:
        """H x. PySCF's is that of one exponential, and the product of two adds g·[X, S]."""
        gradient = self.generator(self.gradient)
        whole = self.generator(angles)
        soft = self.generator(self._soft_part(angles))
        first = self._soft_part((gradient @ whole - whole @ gradient)[self._mask])
        second = (soft @ gradient - gradient @ soft)[self._mask]
        return self._product(angles) + (first + second) / 2

    def forces(self, changes: list[Terms]) -> np.ndarray:
        """What each change of the RDMs adds to the gradient, as columns."""
        return self.coupling.gradients(changes)[:, self._mask].T

    def scaled(self, vector: np.ndarray, power: float, shift: float = 0.0) -> np.ndarray:
        """(M + shift)^power times the vector, where M is a positive approximation of H."""
        in_axes = self._axes.T @ self.generator(vector) @ self._axes
        return (self._axes @ (in_axes * (self._curvatures + shift) ** power) @ self._axes.T)[self._mask]

    def _soft_part(self, angles: np.ndarray) -> np.ndarray:
        core, active = self.coupling.core, self.coupling.active
        virtual = slice(active.stop, None)
        whole = self.generator(angles)
        soft = np.zeros_like(whole)
        soft[active, core] = self._filling @ whole[active, core]
        soft[virtual, active] = whole[virtual, active] - whole[virtual, active] @ self._filling
        return soft[self._mask]


def _approximate_hessian(
    coupling: Coupling, rdm1: np.ndarray, active_fock: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Canonical core and virtual orbitals and natural active ones, and H's diagonal in those.

    The diagonal is that of Chaban, Schmidt and Gordon, which needs only Fock matrices.
    """
    core, active = coupling.core, coupling.active
    fock = coupling.mean_field(rdm1)
    axes = np.zeros_like(fock)
    for block in (core, slice(active.stop, None)):
        axes[block, block] = np.linalg.eigh(fock[block, block])[1]
    occupations = np.zeros(len(fock))
    occupations[core] = 2
    occupations[active], natural = np.linalg.eigh(rdm1)
    axes[active, active] = natural

    levels = np.diag(axes.T @ fock @ axes)
    removal = occupations * levels
    removal[active] = np.diag(natural.T @ active_fock @ natural)
    moves = np.outer(levels, occupations) - removal
    least = _LEAST_EXCITATION * np.abs(occupations - occupations[:, None]) + _LEAST_CURVATURE
    return axes, np.maximum(moves + moves.T, least)
