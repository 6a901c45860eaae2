"""All that is known about a finished calculation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..sdp.solution import Status, Step
from .hamiltonian import Hamiltonian
from .rdms import Embedding, Rdms
from .three_rdm import ThreeRdm, required


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """Energies in hartree, and RDMs in the orbitals of `mo_coeff`."""

    e_tot: float  # the energy of the RDMs, with the nuclear and core energy
    e_lower: float  # a lower bound on the FCI energy, converged or not
    status: Status
    error_estimate: float  # of e_tot, from the SDP's optimum
    settings: Mapping[str, Any]  # JSON values: conditions, conv_tol, solver, polish, ...
    history: tuple[Step, ...]
    blocks: tuple[tuple[str, int], ...]  # the SDP's blocks: condition and size
    hamiltonian: Hamiltonian  # of the correlated orbitals, in the caller's basis and order
    active_rdms: Rdms  # of the same orbitals
    mo_coeff: np.ndarray | None = None  # all orbitals
    frozen_occupied: tuple[int, ...] = ()  # columns of mo_coeff kept doubly occupied
    frozen_virtual: tuple[int, ...] = ()  # columns of mo_coeff kept empty
    molecule: Mapping[str, Any] | None = None  # JSON values
    _three_rdm: ThreeRdm | None = None
    _certificate: Callable[[], Mapping[str, np.ndarray]] | None = None  # gives its datasets

    @property
    def converged(self) -> bool:
        """Whether `e_tot` is within `conv_tol` of the SDP's optimum."""
        return self.status is Status.CONVERGED

    @cached_property
    def rdm1(self) -> np.ndarray:
        """`rdm1[p,q] = Σ_σ <q†_σ p_σ>`, frozen orbitals included."""
        return self._embedding.one(self.active_rdms.spin_summed_one(), occupation=2)

    @cached_property
    def rdm2(self) -> np.ndarray:
        """`rdm2[p,q,r,s] = Σ_στ <p†_σ r†_τ s_τ q_σ>`, frozen orbitals included."""
        return self._embedding.spin_summed_two(self.active_rdms)

    @cached_property
    def rdm1s(self) -> tuple[np.ndarray, np.ndarray]:
        """The alpha and beta parts of `rdm1`."""
        alpha, beta = self.active_rdms.one
        return self._embedding.one(alpha), self._embedding.one(beta)

    @cached_property
    def rdm2s(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The alpha-alpha, alpha-beta and beta-beta parts of `rdm2`. In the second, p and q are alpha."""
        return self._embedding.spin_resolved_two(self.active_rdms)

    @cached_property
    def rdm3(self) -> np.ndarray:
        """`rdm3[p,q,r,s,t,u] = Σ_spins <p† r† t† u s q>`, frozen orbitals included. It needs 3POS."""
        three, count = required(self._three_rdm), self._embedding.orbital_count
        needed, limit = 8e-6 * (count**6 + 2 * self.hamiltonian.norb**6), self.settings.get("max_memory")
        if needed > (limit or np.inf):
            raise MemoryError(
                f"the 3-RDM of {count} orbitals needs {needed:,.0f} MB, and max_memory was {limit:,.0f} MB"
            )
        return three.embedded(self._embedding, self.rdm2)

    @property
    def _embedding(self) -> Embedding:
        count = self.hamiltonian.norb + len(self.frozen_occupied) + len(self.frozen_virtual)
        return Embedding(count, self.frozen_occupied, self.frozen_virtual)
