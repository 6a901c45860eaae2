"""One set of real, orthonormal orbitals from whatever mean field the user brings."""

import sys
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import df, gto, lib, scf
from pyscf.lib.logger import WARN, Logger

from ...model.errors import UnsupportedError
from ...model.hamiltonian import electron_counts, real_array
from ..fci.symmetry import ABELIAN_SUBGROUP
from .atoms import built_copy

_MOST_SADDLES = 5


@dataclass(frozen=True)
class Reference:
    mf: Any  # a copy, so that the caches that PySCF fills are not the caller's
    mo_coeff: np.ndarray
    mo_occ: np.ndarray


def on_host(system: Any) -> Any:
    """PySCF's own form of an object of gpu4pyscf. Anything else is left as it is."""
    is_on_gpu = any(kind.__module__.startswith("gpu4pyscf.") for kind in type(system).__mro__)
    return system.to_cpu() if is_on_gpu else system


def as_mean_field(system: Any) -> Any:
    """The caller's SCF object if it is of a supported kind, or a new one for a molecule."""
    system = on_host(system)
    mol = getattr(system, "mol", system) if isinstance(system, scf.hf.SCF) else system
    if isinstance(mol, gto.MoleBase) and not isinstance(mol, gto.Mole):
        raise UnsupportedError("periodic systems are not supported; real integrals can go to from_integrals")
    if isinstance(system, gto.Mole):
        mol = built_copy(system)
        if not mol.nbas:
            raise ValueError("the molecule has no basis functions")
        electron_counts(_molecule_electrons(mol), mol.nao)
        return scf.RHF(mol)
    if not isinstance(system, scf.hf.SCF):
        raise TypeError(
            f"expected a PySCF Mole or SCF object, not {type(system).__name__}. "
            "For an active space, set mc.fcisolver = v2rdm.FCISolver(mol)"
        )
    if not isinstance(system, scf.hf.RHF | scf.uhf.UHF):
        raise UnsupportedError(
            f"{type(system).__name__} is not supported: its orbitals may mix the spins. Use RHF, ROHF or UHF"
        )
    if getattr(system, "with_solvent", None) is not None:
        raise UnsupportedError(
            "a solvent's reaction field is no part of the integrals. Use mf.undo_solvent() for the gas "
            "phase, or apply the solvent model to a CASCI or CASSCF object with v2rdm.FCISolver"
        )
    return system


def electrons(mf: Any) -> tuple[int, int]:
    """The numbers of alpha and beta electrons. An open-shell SCF object can override its molecule's."""
    _molecule_electrons(mf.mol)
    return electron_counts(tuple(getattr(mf, "nelec", mf.mol.nelec)), sys.maxsize)


def private_copy(mf: Any) -> Any:
    """A copy that can be run or reset while the original keeps its grids, fitted integrals and files."""
    duplicate = mf.copy()
    for name, part in vars(mf).items():
        if isinstance(part, scf.hf.SCF):
            setattr(duplicate, name, private_copy(part))
        elif isinstance(part, lib.StreamObject) and hasattr(part, "reset") and part is not mf.mol:
            setattr(duplicate, name, part.copy())
            if isinstance(part, df.DF):
                getattr(duplicate, name)._cderi_to_save = None
    duplicate.chkfile, duplicate.scf_summary = None, dict(mf.scf_summary)
    return duplicate


def without_newton(mf: Any) -> Any:
    """The SCF that defines the Hamiltonian. What is fitted on top of `newton()` is only its Hessian."""
    plain = mf.remove_soscf()
    if plain is not mf:
        inner = mf._scf
        plain._eri = inner._eri if mf._eri is None else mf._eri
        if hasattr(inner, "only_dfj"):
            plain.only_dfj = inner.only_dfj
    return plain


def are_orthonormal(mo_coeff: Any, overlap: np.ndarray) -> bool:
    """Within rounding, which grows with the coefficients in a nearly dependent basis."""
    orbitals = np.asarray(mo_coeff)
    if orbitals.shape[-2] != len(overlap):
        return False
    rows = orbitals.swapaxes(-1, -2)
    error = np.abs(rows @ overlap @ orbitals - np.eye(orbitals.shape[-1])).max()
    return bool(error <= 1e-7 + 1e-14 * (np.abs(rows) @ np.abs(overlap) @ np.abs(orbitals)).max())


def _run_scf(mf: Any, orbitals_matter: bool) -> Any:
    mol = mf.mol
    nelec = electrons(mf)
    # PySCF's ROHF never converges with more beta than alpha electrons, though the orbitals are the same.
    flipped = isinstance(mf, scf.rohf.ROHF) and nelec[0] < nelec[1]
    if flipped:
        mf.mol = mol.copy().set(spin=-mol.spin)
        mf.nelec = nelec[::-1]
    mf.kernel()
    if orbitals_matter and not mf.converged:
        mf = _second_order_scf(mf)
    mf.mol = mol
    if flipped:
        mf.nelec = nelec
    return mf


def _second_order_scf(mf: Any) -> Any:
    """From the first guess again, since a failed run may have ended hartrees too high."""
    if mf.mol.symmetry and mf.mol.groupname in ABELIAN_SUBGROUP and not getattr(mf, "irrep_nelec", None):
        # PySCF keeps the two orbitals of a π shell alike, which no converged Π state does.
        mf.mol = mf.mol.copy().set(symmetry_subgroup=ABELIAN_SUBGROUP[mf.mol.groupname], verbose=0)
        mf.mol._build_symmetry()
    mf.mo_coeff = None
    mf.mo_occ = None
    mf = mf.newton().run()
    for _ in range(_MOST_SADDLES):  # distant atoms often end as ions, whose cores differ
        orbitals, _, is_stable, _ = mf.stability(return_status=True)
        if is_stable:
            break
        mf.run(orbitals, mf.mo_occ)
    if not mf.converged:
        raise ValueError(
            "the SCF did not converge, and the energy depends on the orbitals that are frozen. "
            "Converge an SCF object and pass that, or freeze nothing"
        )
    return mf


def solve_reference(mf: Any, log: Logger, orbitals_matter: bool) -> Reference:
    """The orbitals of `mf`, after an SCF run on a copy if it has none."""
    mf = private_copy(mf)
    if mf.mo_coeff is None:
        mf.verbose, mf.stdout = log.verbose, log.stdout
        mf = _run_scf(mf, orbitals_matter)
    mf = without_newton(mf)
    if orbitals_matter and not mf.converged:
        warn(log, "the SCF has not converged: the result holds for its frozen orbitals as they are")
    mo_coeff, overlap = real_array(mf.mo_coeff, "mo_coeff").copy(), real_array(mf.get_ovlp(), "the overlap")
    for orbitals in mo_coeff if mo_coeff.ndim == 3 else [mo_coeff]:
        _check_orthonormal(orbitals, overlap)
    alpha, beta = electron_counts(electrons(mf), mo_coeff.shape[-1])
    index = np.arange(mo_coeff.shape[-1])
    aufbau = np.array([index < alpha, index < beta], dtype=float)
    if mf.mo_occ is not None:
        _check_occupations(np.asarray(mf.mo_occ), (alpha, beta), mf.mol.spin)
    if mo_coeff.ndim == 3:
        mo_occ = np.asarray(mf.mo_occ) if np.shape(mf.mo_occ) == aufbau.shape else aufbau
        mo_energy = mf.mo_energy if np.shape(mf.mo_energy) == aufbau.shape else None
        mo_coeff = _restricted(mo_coeff, mo_occ, mo_energy, overlap, (alpha, beta))
    elif np.shape(mf.mo_occ) == index.shape:
        return Reference(mf, mo_coeff, np.array(mf.mo_occ, dtype=float))
    return Reference(mf, mo_coeff, aufbau.sum(axis=0))


def _molecule_electrons(mol: gto.Mole) -> tuple[int, int]:
    total, spin = mol.nelectron, mol.spin
    if abs(spin) > total or (total + spin) % 2:
        raise ValueError(f"impossible electron count: {total} electrons cannot have spin 2S = {spin}")
    return int(total + spin) // 2, int(total - spin) // 2


def _check_occupations(mo_occ: np.ndarray, nelec: tuple[int, int], molecule_spin: int) -> None:
    """The molecule's spin fits too, since a method's `spin` may override it in the same orbitals."""
    if abs(mo_occ.sum() - sum(nelec)) > 1e-3:
        raise ValueError(
            f"mo_occ holds {mo_occ.sum():g} electrons, but the molecule has {sum(nelec)}. "
            "Set mol.charge and mol.spin, and give an mo_occ that fits them"
        )
    if mo_occ.ndim == 2:
        spin = abs(round(mo_occ[0].sum() - mo_occ[1].sum()))
        if spin not in (abs(nelec[0] - nelec[1]), abs(molecule_spin)):
            raise ValueError(
                f"mo_occ has the spin 2S = {spin}, but mol.spin is {molecule_spin}. Set mol.spin"
            )


def _check_orthonormal(orbitals: np.ndarray, overlap: np.ndarray) -> None:
    if orbitals.ndim != 2 or len(orbitals) != len(overlap):
        raise ValueError(f"mo_coeff has shape {orbitals.shape}, for a basis of {len(overlap)} functions")
    if not are_orthonormal(orbitals, overlap):
        raise ValueError(
            "the orbitals in mo_coeff are not orthonormal. Was the molecule changed after the SCF?"
        )


def _restricted(
    mo_coeff: np.ndarray, mo_occ: np.ndarray, mo_energy: Any, overlap: np.ndarray, nelec: tuple[int, int]
) -> np.ndarray:
    """UHF natural orbitals, made canonical within the closed, open and empty shells."""
    alpha = mo_coeff[0]
    spins = [alpha.T @ overlap @ orbitals for orbitals in mo_coeff]
    levels = [np.arange(alpha.shape[1])] * 2 if mo_energy is None else mo_energy
    density = sum(u * occupations @ u.T for u, occupations in zip(spins, mo_occ, strict=True))
    fock = sum(u * energies @ u.T for u, energies in zip(spins, levels, strict=True))
    shells = np.split(np.linalg.eigh(-density)[1], sorted(nelec), axis=1)
    return alpha @ np.hstack([shell @ np.linalg.eigh(shell.T @ fock @ shell)[1] for shell in shells])


def warn(log: Logger, message: str) -> None:
    if log.verbose >= WARN:
        log.warn(message)
    else:
        warnings.warn(message, stacklevel=2)
