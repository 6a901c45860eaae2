"""The pipeline: molecule → Hamiltonian → result. `run.session` holds the steps from the second on."""

import os
from collections.abc import Callable
from typing import Any

from pyscf import gto
from pyscf.lib.logger import Logger

from .io.fcidump import read_fcidump
from .model.hamiltonian import Hamiltonian
from .plugin.settings import make_logger, make_options
from .plugin.state import confirm_irrep, confirm_isym, requested_irrep
from .plugin.system.active_space import active_space
from .plugin.system.frozen import Frozen
from .plugin.system.mean_field import as_mean_field
from .plugin.system.symmetrize import nearest_symmetric
from .result import Result
from .run.coordinator import coordinator_of
from .run.options import Options
from .run.session import Session
from .sdp.settings import check_flag


def kernel(
    mol_or_mf: Any,
    conditions: str = Options.conditions,
    frozen: Frozen = None,
    conv_tol: float | None = None,
    max_cycle: int | None = None,
    max_time: float | None = None,
    max_memory: float | None = None,
    solver: str = Options.solver,
    polish: bool = Options.polish,
    chkfile: str | os.PathLike[str] | None = None,
    verbose: int | Logger | None = None,
    *,
    symmetrize: bool = False,
    **options: Any,
) -> Result:
    """The v2RDM energy and RDMs of the lowest state with the molecule's charge and spin.

    Args:
        mol_or_mf: A `Mole`, for which RHF or ROHF is run, or an SCF object, which gives the orbitals and
            the integrals. Neither is changed.
        conditions: Any of P, Q, G, T1, T2 and T2' that includes P, such as "PQG". Or "3POS", or any of
            its parts D3, Q3, E3 and F3, which keep the 3-RDM.
        frozen: How many of the first orbitals to keep doubly occupied, or a list of doubly occupied and
            empty orbitals to leave as they are.
        conv_tol: The allowed distance from the SDP's optimum, in hartree. The default is 1e-6 where the
            polish fits, 1e-3 where the T blocks are too large to store, and 1e-4 elsewhere.
        max_cycle: A limit on the solver's steps.
        max_time: A limit in seconds.
        max_memory: In MB. The default is that of `mol_or_mf`.
        solver: "ssnsdp", or "admm" for ADMM alone.
        polish: Whether interior-point steps may finish the run.
        chkfile: Where the run saves its state, and resumes from.
        verbose: PySCF's print level. The default is that of `mol_or_mf`.
        symmetrize: Whether to move a `Mole`'s atoms onto the point group that they nearly have.
        **options: `spin_adapt` and `symmetry`, both True by default. `low_rank`, True or False to choose
            whether the T blocks are left unformed. `comm`, an mpi4py communicator whose ranks share the work.
            `device`, "cpu" by default, or "gpu" to take the steps there with CuPy.

    Returns:
        The energy and its lower bound, in hartree, and the RDMs.

    Raises:
        ValueError: An option or the system is invalid or unsupported.
        MemoryError: The job would exceed `max_memory`.
    """
    options |= {"conv_tol": conv_tol, "max_cycle": max_cycle, "max_time": max_time, "max_memory": max_memory}
    options |= {"conditions": conditions, "solver": solver, "polish": polish, "chkfile": chkfile}

    def run() -> Result:
        check_flag("symmetrize", symmetrize)
        mf = as_mean_field(symmetrized(mol_or_mf, verbose) if symmetrize else mol_or_mf)
        settings, log = make_options(mf, **options), make_logger(mf, verbose)
        space = active_space(mf, frozen, settings, log)
        requested_irrep(None, space.reference.mf, space.hamiltonian.nelec)  # refuses a bad irrep_nelec
        result = Session().solve(space.hamiltonian, settings, log, adapted=space.adapted, frame=space.frame)
        confirm_irrep(None, space.reference.mf, space.orbitals, result)
        return space.embedded(result)

    return coordinator_of(options.get("comm")).lead(run, lambda: make_options(mol_or_mf, **options))


def symmetrized(mol: gto.Mole, verbose: int | Logger | None = None) -> gto.Mole:
    """Move a molecule onto the point group that its rounded coordinates nearly have.

    Args:
        mol: The molecule, which is left as it is.
        verbose: PySCF's print level.

    Returns:
        A copy with every symmetry that holds within 0.005 bohr.
    """
    if not isinstance(mol, gto.Mole):
        raise ValueError(
            "symmetrize moves the atoms of a Mole: give one, or run the SCF on v2rdm.symmetrized(mol)"
        )
    moved, distance = nearest_symmetric(mol)
    make_logger(mol, verbose).note(
        "the geometry was symmetrised, and no atom moved more than %.1e bohr", distance
    )
    return moved


def from_integrals(
    h1: Any,
    eri: Any,
    nelec: int | tuple[int, int],
    ecore: float = 0.0,
    orbsym: Any = None,
    *,
    verbose: int | Logger | None = None,
    **options: Any,
) -> Result:
    """Like `kernel`, for real integrals in orthonormal orbitals.

    Args:
        h1: The one-electron integrals, in hartree like all others.
        eri: (pq|rs), whole or packed as PySCF packs it.
        nelec: A total, which means the lowest spin, or (alpha, beta).
        ecore: A constant that is added to the energy.
        orbsym: Symmetry labels, which are checked against the integrals. The symmetry is found without them
            too.
        verbose: PySCF's print level.
        **options: Those of `kernel`, but for `frozen` and `symmetrize`.

    Returns:
        The energy and the RDMs, in the orbitals of the integrals.
    """
    return solve_hamiltonian(
        lambda _: Hamiltonian.from_arrays(h1, eri, nelec, ecore, orbsym), verbose, options
    )


def from_fcidump(
    path: str | os.PathLike[str], *, verbose: int | Logger | None = None, **options: Any
) -> Result:
    """Like `kernel`, for the Hamiltonian in an FCIDUMP file.

    Args:
        path: The file, plain or gzipped.
        verbose: PySCF's print level.
        **options: Those of `kernel`, but for `frozen` and `symmetrize`.

    Returns:
        The energy and the RDMs, in the orbitals of the integrals.
    """
    return solve_hamiltonian(
        lambda settings: read_fcidump(path, max_memory=settings.max_memory), verbose, options
    )


def solve_hamiltonian(
    read: Callable[[Options], Hamiltonian], verbose: int | Logger | None, options: dict
) -> Result:
    """`read` runs on rank 0 alone, once the options have been checked."""

    def run() -> Result:
        settings, log = make_options(None, **options), make_logger(None, verbose)
        settings.check_chkfile()
        result = Session().solve(read(settings), settings, log)
        confirm_isym(result)
        return result

    return coordinator_of(options.get("comm")).lead(run, lambda: make_options(None, **options))
