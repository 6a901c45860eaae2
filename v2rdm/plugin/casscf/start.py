"""The orbitals that a CASSCF starts from."""

from typing import Any

import numpy as np

from ...model.hamiltonian import real_array
from ..system.frozen import frozen_indices
from ..system.mean_field import are_orthonormal

_DEPENDENT = 1e-6  # the eigenvalue of normalised orbitals' overlap at which they have lost a dimension
_ROUNDED = 1e-3  # the error of the overlap that orbitals from a text file may have


def orthonormal_start(mc: Any, mo_coeff: Any) -> np.ndarray:
    """Orbitals of another geometry, or rounded ones, are mended: first the core, then the active ones."""
    overlap = mc._scf.get_ovlp()
    orbitals = real_array(mo_coeff, "mo_coeff")
    occupied = mc.ncore + mc.ncas
    if orbitals.ndim != 2 or len(orbitals) != len(overlap) or orbitals.shape[1] < occupied:
        raise ValueError(
            f"mo_coeff must have {len(overlap)} rows and at least {occupied} columns, and its shape is "
            f"{orbitals.shape}. mcscf.project_init_guess adapts the orbitals of another basis set"
        )
    if are_orthonormal(orbitals, overlap):
        has_labels = hasattr(mo_coeff, "orbsym")
        return mo_coeff if has_labels else orbitals
    error = np.abs(orbitals.T @ overlap @ orbitals - np.eye(orbitals.shape[1])).max()
    if error > _ROUNDED and frozen_indices(mc.frozen, orbitals.shape[1]):
        raise ValueError(
            f"the orbitals are not orthonormal (by {error:.1e}), and mending them would change the frozen "
            "ones. mcscf.project_init_guess adapts the orbitals of another geometry"
        )
    mended = orbitals[:, :0]
    for space in np.split(orbitals, [mc.ncore, occupied], axis=1):
        space = space / np.sqrt(np.sum(space * (overlap @ space), axis=0).clip(1e-300))
        for _ in range(2):  # the second pass removes what rounding has left of the first
            space = space - mended @ (mended.T @ overlap @ space)
            values, vectors = np.linalg.eigh(space.T @ overlap @ space)
            if values.min(initial=1.0) < _DEPENDENT:
                raise ValueError("the orbitals are not orthonormal, and some are linearly dependent")
            space = space @ (vectors / np.sqrt(values)) @ vectors.T
        mended = np.hstack([mended, space])
    return mended
