"""The mean field and the orbitals of a method object, as its user may change them between runs."""

import sys
from typing import Any

import numpy as np
from pyscf import gto, scf
from pyscf.data import elements

from ..model.errors import UnsupportedError
from ..model.hamiltonian import real_array
from ..result import Result
from .state import with_spin
from .system.frozen import Frozen
from .system.mean_field import Reference, are_orthonormal, as_mean_field, electrons, private_copy

# What PySCF's MP2, CCSD or FCI would act on, and what to do instead.
_REFUSED = {
    "nocc": "set mol.charge, mol.spin or frozen",
    "nmo": "set frozen",
    "nelec": "set mol.charge or spin",
    "ss_value": "set spin",
    "with_df": "call density_fit()",
    "ao2mo": "put the integrals in mf._eri",
    "get_hcore": "change mf.get_hcore",
    "callback": "read result.history",
}


class OnMeanField:
    """`mol`, `mo_coeff`, `mo_occ`, `spin` and `frozen`, and the SCF object that they add up to."""

    _keys = {"mol", "mo_coeff", "mo_occ", "spin", "frozen"}
    result: Result | None

    def _attach(self, mf: Any, frozen: Frozen, mo_coeff: Any, mo_occ: Any, spin: int | None) -> None:
        self._scf, self.frozen, self.spin = mf, frozen, spin
        self._mo_coeff, self._mo_occ = mo_coeff, mo_occ  # the user's own
        self._shown: np.ndarray | None = None  # a copy of the result's orbitals, which may be edited in place
        self._outdated: np.ndarray | None = None  # the SCF orbitals of a molecule that has been replaced

    @property
    def mol(self) -> gto.Mole:
        return self._scf.mol

    @mol.setter
    def mol(self, mol: gto.Mole) -> None:
        if mol is not self.mol:
            self._scf = private_copy(self._scf)
            self.reset(mol)

    @property
    def mo_coeff(self) -> Any:
        """The orbitals that were assigned, or else those of the last run, or else those of the SCF."""
        of_scf = None if self._scf.mo_coeff is self._outdated else self._scf.mo_coeff
        return next((found for found in (self._mo_coeff, self._shown) if found is not None), of_scf)

    @mo_coeff.setter
    def mo_coeff(self, orbitals: Any) -> None:
        self._mo_coeff, self._shown = orbitals, None

    @property
    def mo_occ(self) -> Any:
        """Which orbitals are filled when they are frozen."""
        return self._scf.mo_occ if self._mo_occ is None else self._mo_occ

    @mo_occ.setter
    def mo_occ(self, occupations: Any) -> None:
        self._mo_occ = occupations

    def set_frozen(self, method: str = "auto", window: tuple[float, float] = (-1000.0, 1000.0)) -> Any:
        """Freeze the chemical core, or with "window" the orbitals whose energies lie outside it."""
        if method == "auto":
            self.frozen = int(elements.chemcore(self.mol))
        elif method == "window" and np.ndim(levels := self._scf.mo_energy) == 1:
            self.frozen = np.flatnonzero((levels < window[0]) | (levels > window[1])).tolist()
        else:
            raise ValueError('set_frozen takes "auto", or "window" after a restricted SCF run')
        return self

    def reset(self, mol: gto.Mole | None = None) -> Any:
        """Forget the result. If the molecule has changed, the next run repeats the SCF."""
        if mol is not None or self.mol.natm:  # a model would lose its integrals
            self._scf.reset(mol)
        orbitals = self._scf.mo_coeff
        if mol is not None or (orbitals is not None and not are_orthonormal(orbitals, self._scf.get_ovlp())):
            self._outdated, self._mo_coeff, self._mo_occ = orbitals, None, None
        self._forget()
        return self

    def _forget(self) -> None:
        self.result = self._shown = None

    def _mean_field(self) -> Any:
        """A copy of the SCF object with the user's changes."""
        for name in _REFUSED.keys() & {name for name, value in vars(self).items() if value is not None}:
            raise UnsupportedError(f"V2RDM does not use {name}: {_REFUSED[name]}")
        mf = private_copy(as_mean_field(self._scf))
        if self.result and self._shown is not None and not np.all(self._shown == self.result.mo_coeff):
            self._mo_coeff = self._shown
        if mf.mo_coeff is self._outdated:
            mf.mo_coeff = mf.mo_occ = None
        if self._mo_coeff is not None and self._mo_coeff is not mf.mo_coeff:
            mf.mo_coeff, mf.mo_energy, mf.converged = self._mo_coeff, None, False
        if self.spin is not None:
            mf.nelec = with_spin(electrons(mf), self.spin, sys.maxsize)
        if self._mo_occ is not None:
            mf.mo_occ = _checked_occupations(self._mo_occ, mf)
        return mf

    def _reference_energy(self, result: Result, reference: Reference) -> float:
        """The Hartree–Fock energy, or for other orbitals the expectation value of their determinant."""
        mf, hamiltonian = reference.mf, result.hamiltonian
        is_changed = self._mo_occ is not None or self.spin is not None
        if mf.converged and not is_changed and not isinstance(mf, scf.hf.KohnShamDFT):
            return float(mf.e_tot - sum(mf.scf_summary.get(term, 0.0) for term in ("dispersion", "gcp")))
        occupations = np.delete(reference.mo_occ, [*result.frozen_occupied, *result.frozen_virtual])
        spins = [np.argsort(-occupations, kind="stable")[:count] for count in hamiltonian.nelec]
        coulomb, exchange = np.einsum("ppqq->pq", hamiltonian.eri), np.einsum("pqqp->pq", hamiltonian.eri)
        both = np.concatenate(spins)
        repulsion = coulomb[np.ix_(both, both)].sum() - sum(
            exchange[np.ix_(spin, spin)].sum() for spin in spins
        )
        return float(hamiltonian.ecore + hamiltonian.h1[both, both].sum() + repulsion / 2)


def _checked_occupations(mo_occ: Any, mf: Any) -> np.ndarray:
    occupations, shape = real_array(mo_occ, "mo_occ"), np.shape(mf.mo_coeff)
    if not shape or occupations.shape != (*shape[:-2], shape[-1]):
        raise ValueError("mo_occ needs orbitals in mo_coeff, and one number for each of them")
    alpha, beta = electrons(mf)
    summed = occupations.sum(axis=0) if occupations.ndim == 2 else occupations
    is_determinant = occupations.ndim == 1 and np.isin(summed, (0, 1, 2)).all()
    if abs(summed.sum() - alpha - beta) > 1e-3 or (
        is_determinant and np.sum(summed == 1) < abs(alpha - beta)
    ):
        raise UnsupportedError(
            f"mo_occ does not fit {alpha} alpha and {beta} beta electrons: set mol.charge or spin"
        )
    return occupations
