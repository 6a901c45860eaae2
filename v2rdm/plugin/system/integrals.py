"""The Hamiltonian of an SCF object, taken from the object itself rather than from its molecule.

That is how relativistic terms, fields, ECPs, density fitting and model Hamiltonians come along.
"""

from typing import Any

import numpy as np
from pyscf import ao2mo, df, scf
from pyscf.lib.logger import Logger

from ...model.errors import UnsupportedError
from ...model.hamiltonian import LARGEST_ROUNDING, Hamiltonian, real_array, whole_eri
from ...model.rdms import Embedding
from .mean_field import Reference, warn


def active_hamiltonian(
    reference: Reference, space: Embedding, nelec: tuple[int, int], log: Logger
) -> Hamiltonian:
    """The Hamiltonian of the correlated orbitals, in the field of the frozen core."""
    mf, mo_coeff = reference.mf, reference.mo_coeff
    core, active = mo_coeff[:, list(space.occupied)], mo_coeff[:, space.active]
    hcore = _core_hamiltonian(mf)
    eri, potential = _two_electron_terms(mf, active, 2 * core @ core.T if core.size else None)
    ecore = mf.energy_nuc() + np.vdot(core, (2 * hcore + potential) @ core)
    h1 = active.T @ (hcore + potential) @ active
    _judge_rounding(np.abs(eri - eri.T).max(), log)
    return Hamiltonian.from_arrays((h1 + h1.T) / 2, (eri + eri.T) / 2, nelec, ecore)


def fitting_of(mf: Any) -> df.DF | None:
    """Fitting of the Coulomb matrix alone and seminumerical exchange define no two-electron integrals."""
    fitting = getattr(mf, "with_df", None)
    return fitting if isinstance(fitting, df.DF) and not getattr(mf, "only_dfj", False) else None


def orbital_frame(mf: Any, orbitals: np.ndarray) -> np.ndarray:
    """The orbitals in the symmetrically orthogonalised basis, which no SCF run can reorder or flip."""
    values, vectors = np.linalg.eigh(np.real(mf.get_ovlp()))
    return vectors * np.sqrt(values.clip(0)) @ vectors.T @ orbitals


def _judge_rounding(noise: float, log: Logger) -> None:
    message = f"the basis is so nearly dependent that the integrals carry rounding errors of {noise:.0e} Eh"
    if noise > LARGEST_ROUNDING:
        raise ValueError(f"{message}. Let the SCF drop its linear dependencies, or choose another basis")
    if noise > 1e-6:
        warn(log, f"{message}, which conv_tol and e_lower do not cover")


def _core_hamiltonian(mf: Any) -> np.ndarray:
    hcore = real_array(mf.get_hcore(), "the core Hamiltonian")
    if hcore.ndim == 2:
        if np.abs(hcore - hcore.T).max() > 1e-7 * max(1.0, np.abs(hcore).max()):
            raise ValueError("the core Hamiltonian is not symmetric")
        return hcore
    if np.abs(hcore[0] - hcore[1]).max() > 1e-12:
        raise UnsupportedError(
            "the core Hamiltonian depends on the spin, and only spin-free ones are supported"
        )
    return hcore[0]


def _two_electron_terms(
    mf: Any, active: np.ndarray, core_density: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | float]:
    """The active orbitals' integrals, and the core's Hartree–Fock potential even for a Kohn–Sham object."""
    fitting, stored = fitting_of(mf), mf._eri
    if fitting is not None:
        eri, get_jk = fitting.ao2mo(active), fitting.get_jk
    elif stored is not None:
        packed = _eightfold(stored, len(active))
        eri, get_jk = ao2mo.full(packed, active), lambda density: scf.hf.dot_eri_dm(packed, density, hermi=1)
    elif mf.mol.natm and mf.mol.nao == len(active):
        eri, get_jk = ao2mo.full(mf.mol, active, verbose=0), lambda density: scf.hf.get_jk(mf.mol, density)
    else:
        raise ValueError("a model Hamiltonian needs its two-electron integrals in mf._eri")
    if core_density is None:
        return eri, 0.0
    coulomb, exchange = get_jk(core_density)
    return eri, coulomb - exchange / 2


def _eightfold(eri: Any, size: int) -> np.ndarray:
    """PySCF packs integrals without looking at the elements that it drops, so check them first."""
    pairs = size * (size + 1) // 2
    if isinstance(eri, np.ndarray) and eri.shape == (pairs * (pairs + 1) // 2,):
        return real_array(eri, "mf._eri")
    if isinstance(eri, tuple | list) and len(eri) == 3:
        raise UnsupportedError("mf._eri depends on the spin, and only spin-free integrals are supported")
    return ao2mo.restore(8, whole_eri(eri, size), size)
