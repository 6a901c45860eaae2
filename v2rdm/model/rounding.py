"""The rounding errors of integrals that were transformed from atomic orbitals.

An integral over atomic orbitals is off in its last digits. Each index of the transformation multiplies that
error by the length of an orbital's coefficients, which reaches 1000 in a nearly dependent basis. Such an
orbital is usually almost empty, so the errors are weighted with the RDMs, as in first-order perturbation
theory.
"""

from dataclasses import dataclass

import numpy as np

# The relative error of an integral, which is the end of a long chain of operations, with room to spare.
_ERROR = 8 * float(np.finfo(float).eps)


@dataclass(frozen=True)
class Rounding:
    """The sizes of the errors, in hartree."""

    ecore: float
    h1: np.ndarray
    eri_factors: np.ndarray  # the error of (pq|rs) is the product of these at p, q, r and s

    @classmethod
    def of_transformation(
        cls, core: np.ndarray, active: np.ndarray, hcore: np.ndarray, self_repulsions: np.ndarray
    ) -> "Rounding":
        """`core` and `active` hold orbitals as columns, and `self_repulsions` the active ones' (pp|pp)."""
        core = np.abs(core)
        active = np.abs(active)
        hcore = np.abs(hcore)
        lengths = np.linalg.norm(active, axis=0)
        repulsions = np.maximum(np.abs(self_repulsions), 1.0)
        core_density = 2 * np.linalg.norm(core) ** 2
        core_field = core_density * repulsions.max()
        return cls(
            ecore=float(_ERROR * (2 * np.vdot(core, hcore @ core) + core_density * core_field)),
            h1=_ERROR * (active.T @ hcore @ active + core_field * np.outer(lengths, lengths)),
            eri_factors=lengths * (_ERROR * repulsions) ** 0.25,
        )

    def energy(self, rdm1: np.ndarray, rdm2: np.ndarray) -> float:
        """The energy of the errors in this state, if they all have the worst sign."""
        factors = self.eri_factors
        two_electron = np.abs(rdm2) @ factors @ factors @ factors @ factors / 2
        return float(self.ecore + np.vdot(self.h1, np.abs(rdm1)) + two_electron)
