"""The Hamiltonian of an SCF object, taken from the object itself rather than from its molecule.

That is how relativistic terms, fields, ECPs, density fitting and model Hamiltonians come along.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from pyscf import ao2mo, df, scf

from ...model.errors import UnsupportedError
from ...model.hamiltonian import LARGEST_ROUNDING, Hamiltonian, real_array, whole_eri
from ...model.rdms import Embedding
from ...model.rounding import Rounding
from .mean_field import Reference


def active_hamiltonian(reference: Reference, space: Embedding, nelec: tuple[int, int]) -> Hamiltonian:
    """The Hamiltonian of the correlated orbitals, in the field of the frozen core."""
    mf = reference.mf
    core = reference.mo_coeff[:, list(space.occupied)]
    active = reference.mo_coeff[:, space.active]
    hcore = _core_hamiltonian(mf)
    all_electrons = (nelec[0] + len(space.occupied), nelec[1] + len(space.occupied))
    stored, averaged_energy = _stored_integrals(mf, len(active), all_electrons)
    eri, potential = _two_electron_terms(mf, stored, active, 2 * core @ core.T if core.size else None)
    _refuse_noise(eri)
    ecore = mf.energy_nuc() + np.vdot(core, (2 * hcore + potential) @ core)
    h1 = active.T @ (hcore + potential) @ active
    hamiltonian = Hamiltonian.from_arrays((h1 + h1.T) / 2, (eri + eri.T) / 2, nelec, ecore)

    # Each index of the averaged noise grows by at most this factor in the transformation.
    stretch = np.linalg.norm(np.hstack([core, active]), 2)
    self_repulsions = np.einsum("pppp->p", hamiltonian.eri)
    return replace(
        hamiltonian,
        error_bound=hamiltonian.error_bound + float(averaged_energy * stretch**4),
        rounding=Rounding.of_transformation(core, active, hcore, self_repulsions),
    )


def fitting_of(mf: Any) -> df.DF | None:
    """Fitting of the Coulomb matrix alone and seminumerical exchange define no two-electron integrals."""
    fitting = getattr(mf, "with_df", None)
    return fitting if isinstance(fitting, df.DF) and not getattr(mf, "only_dfj", False) else None


def orbital_frame(mf: Any, orbitals: np.ndarray) -> np.ndarray:
    """The orbitals in the symmetrically orthogonalised basis, which no SCF run can reorder or flip."""
    values, vectors = np.linalg.eigh(np.real(mf.get_ovlp()))
    return vectors * np.sqrt(values.clip(0)) @ vectors.T @ orbitals


def _refuse_noise(eri: np.ndarray) -> None:
    noise = np.abs(eri - eri.T).max()
    if noise > LARGEST_ROUNDING:
        raise ValueError(
            f"the basis is so nearly dependent that the integrals carry rounding errors of {noise:.0e} Eh. "
            "Let the SCF drop its linear dependencies, or choose another basis"
        )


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
    mf: Any, stored: np.ndarray | None, active: np.ndarray, core_density: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | float]:
    """The active orbitals' integrals, and the core's Hartree–Fock potential even for a Kohn–Sham object."""
    fitting = fitting_of(mf)
    if fitting is not None:
        eri, get_jk = fitting.ao2mo(active), fitting.get_jk
    elif stored is not None:
        eri, get_jk = ao2mo.full(stored, active), lambda density: scf.hf.dot_eri_dm(stored, density, hermi=1)
    elif mf.mol.natm and mf.mol.nao == len(active):
        eri, get_jk = ao2mo.full(mf.mol, active, verbose=0), lambda density: scf.hf.get_jk(mf.mol, density)
    else:
        raise ValueError("a model Hamiltonian needs its two-electron integrals in mf._eri")
    if core_density is None:
        return eri, 0.0
    coulomb, exchange = get_jk(core_density)
    return eri, coulomb - exchange / 2


def _stored_integrals(mf: Any, size: int, nelec: tuple[int, int]) -> tuple[np.ndarray | None, float]:
    """`mf._eri` with 8-fold packing if it is used, and a bound on the energy of what packing loses."""
    eri = mf._eri
    if eri is None or fitting_of(mf) is not None:
        return None, 0.0
    pairs = size * (size + 1) // 2
    if isinstance(eri, np.ndarray) and eri.shape == (pairs * (pairs + 1) // 2,):
        return real_array(eri, "mf._eri"), 0.0
    if isinstance(eri, tuple | list) and len(eri) == 3:
        raise UnsupportedError("mf._eri depends on the spin, and only spin-free integrals are supported")
    # PySCF packs integrals without looking at the elements that it drops.
    whole, averaged_energy = whole_eri(eri, size, nelec)
    return ao2mo.restore(8, whole, size), averaged_energy
