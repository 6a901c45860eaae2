"""The pipeline: molecule → mean field → Hamiltonian → result."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
from pyscf.lib.logger import Logger

from .hamiltonian import Hamiltonian
from .io.atomic import check_writable
from .io.fcidump import read_fcidump
from .memory import check_memory
from .options import Options
from .plugin.frozen import Frozen, split_orbitals
from .plugin.integrals import active_hamiltonian, orbital_frame
from .plugin.mean_field import Reference, as_mean_field, electrons, solve_reference
from .plugin.molecule import adapted_orbitals, describe, guess_dimensions
from .plugin.settings import make_logger, make_options
from .result import Result
from .session import Session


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
    **options: Any,
) -> Result:
    """The v2RDM energy and RDMs of the lowest state with the molecule's charge and spin.

    Args:
        mol_or_mf: A `Mole`, for which RHF or ROHF is run, or an SCF object, which gives the orbitals and
            the integrals. Neither is changed.
        conditions: Any of P, Q, G, T1, T2 and T2' that includes P, such as "PQG".
        frozen: How many of the first orbitals to keep doubly occupied, or a list of doubly occupied and
            empty orbitals to leave as they are.
        conv_tol: The allowed distance from the SDP's optimum, in hartree. The default is 1e-6 where the
            polish fits, and 1e-4 elsewhere.
        max_cycle, max_time: Limits on the solver's steps and seconds.
        max_memory: In MB. The default is that of `mol_or_mf`.
        solver: "ssnsdp", or "admm" for ADMM alone.
        polish: Whether interior-point steps may finish the run.
        chkfile: Where the run saves its state, and resumes from.
        verbose: PySCF's print level. The default is that of `mol_or_mf`.
        **options: `spin_adapt` and `symmetry`, both True by default.

    Raises:
        ValueError: An option or the system is invalid or unsupported.
        MemoryError: The job would exceed `max_memory`.
    """
    mf = as_mean_field(mol_or_mf)
    options |= {"conv_tol": conv_tol, "max_cycle": max_cycle, "max_time": max_time, "max_memory": max_memory}
    settings = make_options(
        mf, conditions=conditions, solver=solver, polish=polish, chkfile=chkfile, **options
    )
    return solve_mean_field(mf, frozen, settings, make_logger(mf, verbose), Session())[0]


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

    `eri` is (pq|rs), whole or packed as PySCF packs it. `nelec` is a total, which means the lowest spin,
    or (alpha, beta). `orbsym` is checked against the integrals, whose symmetry is found without it too.
    """
    settings, log = make_options(None, **options), make_logger(None, verbose)
    _check_chkfile(settings)
    return Session().solve(Hamiltonian.from_arrays(h1, eri, nelec, ecore, orbsym), settings, log)


def from_fcidump(
    path: str | os.PathLike[str], *, verbose: int | Logger | None = None, **options: Any
) -> Result:
    """Like `kernel`, for the Hamiltonian in an FCIDUMP file."""
    settings, log = make_options(None, **options), make_logger(None, verbose)
    _check_chkfile(settings)
    return Session().solve(read_fcidump(path, max_memory=settings.max_memory), settings, log)


def solve_mean_field(
    mf: Any, frozen: Frozen, options: Options, log: Logger, session: Session, warm: bool = False
) -> tuple[Result, Reference]:
    """Everything that can be refused is refused before the step that would take long."""
    _check_chkfile(options)
    if mf.mo_coeff is None:
        _check_size(*guess_dimensions(mf.mol, frozen, electrons(mf)), options)
    reference = solve_reference(mf, log, orbitals_matter=frozen is not None)
    space, nelec = split_orbitals(frozen, reference.mo_occ, electrons(mf))
    orbitals = reference.mo_coeff[:, space.active]
    adapted, labels = adapted_orbitals(mf.mol, orbitals)
    _check_size(labels, nelec, options)
    hamiltonian = active_hamiltonian(reference, space, nelec)
    frame = orbital_frame(mf, orbitals)
    result = session.solve(hamiltonian, options, log, adapted=adapted, frame=frame, warm=warm)
    return replace(
        result,
        mo_coeff=reference.mo_coeff,
        frozen_occupied=tuple(space.occupied),
        frozen_virtual=tuple(space.empty),
        molecule=describe(mf.mol),
    ), reference


def _check_chkfile(options: Options) -> None:
    if options.chkfile is not None:
        check_writable(options.chkfile)


def _check_size(labels: np.ndarray | None, nelec: tuple[int, int], options: Options) -> None:
    """Without labels, as for a lattice model, the check waits until the integrals show the symmetry."""
    if labels is not None:
        check_memory(labels * options.symmetry, (max(nelec), min(nelec)), options)
