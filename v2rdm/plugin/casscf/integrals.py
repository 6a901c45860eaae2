"""The integrals that one set of orbitals needs: those with two active indices, and the core's field."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import lib
from pyscf.mcscf import mc1step, mc_ao2mo


@dataclass(frozen=True)
class _Eris:
    """What PySCF's `mc.ao2mo` returns. The last two serve only a preconditioner that is not used here."""

    vhf_c: np.ndarray
    ppaa: np.ndarray
    papa: np.ndarray
    j_pc: np.ndarray
    k_pc: np.ndarray


def transformed(mc: Any, mo_coeff: np.ndarray) -> Any:
    """`mc.ao2mo(mo_coeff)`. From integrals in memory it skips those of the core, which take most time."""
    ncore, ncas = mc.ncore, mc.ncas
    nao, nmo = mo_coeff.shape
    is_plain = getattr(mc.ao2mo, "__func__", None) is mc1step.CASSCF.ao2mo
    megabytes = 8e-6 * ncas * nmo * (nao**2 / 2 + 4 * ncas * nmo)
    if not is_plain or mc._scf._eri is None or megabytes + lib.current_memory()[0] > 0.9 * mc.max_memory:
        return mc.ao2mo(mo_coeff)
    core = mo_coeff[:, :ncore]
    coulomb, exchange = mc._scf.get_jk(mc.mol, core @ core.T)
    active_first = np.roll(np.asarray(mo_coeff), -ncore, axis=1)
    *_, ppaa, papa = mc_ao2mo.trans_e1_incore(mc._scf._eri, active_first, 0, ncas)
    return _Eris(
        vhf_c=mo_coeff.T @ (2 * coulomb - exchange) @ mo_coeff,
        ppaa=np.roll(ppaa, ncore, axis=(0, 1)),
        papa=np.roll(papa, ncore, axis=(0, 2)),
        j_pc=np.zeros((nmo, ncore)),
        k_pc=np.zeros((nmo, ncore)),
    )


@dataclass(frozen=True)
class Terms:
    """The one- and two-body parts of an active Hamiltonian, of spin-summed RDMs, or of a change of either."""

    one: np.ndarray
    two: np.ndarray

    def __sub__(self, other: "Terms") -> "Terms":
        return Terms(self.one - other.one, self.two - other.two)

    def energy(self, rdms: "Terms") -> float:
        return float(np.vdot(self.one, rdms.one) + np.vdot(self.two, rdms.two) / 2)

    def fock(self, rdms: "Terms") -> np.ndarray:
        """The generalised Fock matrix."""
        return self.one @ rdms.one + np.tensordot(self.two, rdms.two, ((1, 2, 3), (1, 2, 3)))


@dataclass(frozen=True)
class Coupling:
    """The first-order link between the orbitals' angles and the active space, in both directions."""

    eris: Any
    core_fock: np.ndarray  # over all orbitals
    core: slice
    active: slice

    def _core_potential(self, p: int) -> np.ndarray:
        """`2 (pi|tu) − (pt|iu)` as `[i,t,u]`. The integrals may lie on disk, so they are read by rows."""
        return 2 * self.eris.ppaa[p][self.core] - self.eris.papa[p][:, self.core].swapaxes(0, 1)

    def gradients(self, changes: list[Terms]) -> np.ndarray:
        """What each change of the RDMs adds to the orbital gradient, as antisymmetric matrices."""
        ones = np.array([change.one for change in changes])
        twos = np.array([change.two for change in changes]).reshape(*ones.shape[:2], -1)
        focks = np.zeros((len(changes), *self.core_fock.shape))
        focks[:, :, self.active] = self.core_fock[:, self.active] @ ones
        for p in range(len(self.core_fock)):
            focks[:, p, self.core] = np.tensordot(ones, self._core_potential(p), ((1, 2), (1, 2)))
            focks[:, p, self.active] += twos @ self.eris.ppaa[p][self.active].ravel()
        return focks - focks.swapaxes(1, 2)

    def change(self, generator: np.ndarray) -> Terms:
        """What the rotation `exp(generator)` adds to the active integrals, to first order."""
        one = generator[:, self.active].T @ self.core_fock[:, self.active]
        two = np.zeros(one.shape * 2)
        for p, row in enumerate(generator):
            one += np.tensordot(row[self.core], self._core_potential(p), 1)
            two += np.multiply.outer(row[self.active], self.eris.ppaa[p][self.active])
        two = two + two.transpose(1, 0, 2, 3)
        return Terms(one + one.T, two + two.transpose(2, 3, 0, 1))

    def mean_field(self, rdm1: np.ndarray) -> np.ndarray:
        """The Fock matrix of the whole density."""
        rows = (
            np.tensordot(self.eris.ppaa[p] - self.eris.papa[p].swapaxes(0, 1) / 2, rdm1)
            for p in range(len(self.core_fock))
        )
        return self.core_fock + np.array(list(rows))
