"""What a calculation returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .hamiltonian import Hamiltonian
from .rdms import Rdms
from .sdp.solution import Status, Step


@dataclass(frozen=True)
class Result:
    e_tot: float
    e_lower: float
    status: Status
    error_estimate: float
    settings: Mapping[str, Any]  # JSON values: conditions, conv_tol, solver, polish, ...
    history: tuple[Step, ...]
    blocks: tuple[tuple[str, int], ...]  # the SDP's blocks: condition and size
    hamiltonian: Hamiltonian  # of the correlated orbitals, in the caller's basis and order
    active_rdms: Rdms  # of the same orbitals
    mo_coeff: np.ndarray | None = None  # all orbitals
    frozen_occupied: tuple[int, ...] = ()  # columns of mo_coeff kept doubly occupied
    frozen_virtual: tuple[int, ...] = ()  # columns of mo_coeff kept empty
    molecule: Mapping[str, Any] | None = None  # JSON values
