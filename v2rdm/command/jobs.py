"""What the command does with each kind of input."""

import os
from argparse import Namespace
from functools import partial
from itertools import combinations

import numpy as np
from pyscf import gto
from pyscf.lib import num_threads, param
from pyscf.lib.logger import Logger

from .. import sdp
from ..analysis import identify
from ..analysis.estimate.energy import estimate_fci
from ..analysis.fci_check import check_fci_size, compare_fci
from ..driver import kernel, solve_hamiltonian
from ..export import export_sdpa
from ..files.atomic import check_writable
from ..io.detect import Format, detect_format
from ..io.fcidump import read_fcidump
from ..model.hamiltonian import Hamiltonian
from ..plugin.settings import make_logger, make_options
from ..result import Result, load
from ..run.coordinator import coordinator_of
from ..run.progress import StepLog
from ..verification import verify
from .analyses import analysis_report, check_analyses
from .arguments import DEFAULT_BASIS, METHOD, SOLVER, check_flags, given
from .molecule import read_molecule
from .report import (
    Report,
    estimate_report,
    fci_report,
    identity_report,
    result_report,
    solution_report,
    verification_report,
)

Outcome = tuple[Report, list[Exception]]  # with the errors of the files that could not be written


def run_job(arguments: Namespace) -> Outcome:
    """With --mpi, rank 0 reads, logs and writes."""
    options_of_this_rank = partial(make_options, None, **given(arguments, METHOD + SOLVER))
    return coordinator_of(arguments.comm).lead(partial(_run_job, arguments), options_of_this_rank)


def _run_job(arguments: Namespace) -> Outcome:
    """Everything that can be refused is refused before the solve."""
    options = make_options(None, **given(arguments, METHOD + SOLVER))
    kind = detect_format(arguments.input, options.max_memory)
    check_flags(arguments, kind)
    _check_outputs(arguments)
    log = make_logger(None, arguments.verbose)
    if kind is Format.SDPA:
        return _solve_sdp(arguments, log), []
    report: Report = {}
    verification = None
    if kind is Format.XYZ:
        mol = read_molecule(arguments.input, log=log, **given(arguments, ("basis", "charge", "spin", "unit")))
        result = _solve_molecule(mol, arguments, log)
        report = {"basis": arguments.basis or DEFAULT_BASIS, "charge": mol.charge}
    elif kind is Format.FCIDUMP:
        result = _solve_fcidump(arguments, log)
    else:
        if arguments.verify:  # before loading, which would hold the certificate a second time
            verification = verify(arguments.input, max_memory=arguments.max_memory)
        result = load(arguments.input, max_memory=arguments.max_memory)
        check_analyses(arguments, len(result.rdm1), result.hamiltonian.nelec, result.molecule is not None)
    report |= result_report(result)
    failed_writes = _write_files(arguments, result)
    if arguments.verify:
        report |= verification_report(verification or verify(result, max_memory=arguments.max_memory))
    if arguments.fci:
        report |= fci_report(compare_fci(result, max_memory=arguments.max_memory))
    if arguments.estimate:
        report |= estimate_report(estimate_fci(result, max_memory=arguments.max_memory, verbose=log))
    if arguments.identify:
        report |= identity_report(identify(result, max_memory=arguments.max_memory, verbose=log))
    try:
        return report | analysis_report(arguments, result), failed_writes
    except ValueError as refusal:  # it must not cost the energy either
        return report, [*failed_writes, refusal]


def _write_files(arguments: Namespace, result: Result) -> list[Exception]:
    """A full disk must not cost the energy, which can still be printed."""
    failures: list[Exception] = []
    for write, path in ((Result.save, arguments.output), (export_sdpa, arguments.export_sdpa)):
        try:
            if path is not None:
                write(result, path)
        except (OSError, MemoryError) as error:
            failures.append(error)
    return failures


def _check_outputs(arguments: Namespace) -> None:
    outputs = given(arguments, ("output", "chkfile", "export_sdpa"))
    for path in outputs.values():
        check_writable(path)
    files = {"the input": arguments.input}
    if arguments.basis is not None and os.path.isfile(arguments.basis):
        files["the basis file"] = arguments.basis
    files |= {f"--{name.replace('_', '-')}": path for name, path in outputs.items()}
    for first, second in combinations(files, 2):
        if os.path.realpath(files[first]) == os.path.realpath(files[second]):
            raise ValueError(f"{files[second]}: {second} would overwrite {first}; choose another name")


def _check_fci(arguments: Namespace, norb: int, nelec: tuple[int, int]) -> None:
    if arguments.fci and norb > 0 and min(nelec) >= 0:
        h1 = np.broadcast_to(0.0, (norb,) * 2)
        eri = np.broadcast_to(0.0, (norb,) * 4)
        of_this_size = Hamiltonian(h1, eri, nelec, 0.0, np.zeros(norb, dtype=int))
        check_fci_size(of_this_size, arguments.max_memory or param.MAX_MEMORY)


def _solve_molecule(mol: gto.Mole, arguments: Namespace, log: Logger) -> Result:
    check_analyses(arguments, mol.nao, mol.nelec, has_atoms=True)
    core = max(arguments.frozen or 0, 0)
    _check_fci(arguments, mol.nao - core, (mol.nelec[0] - core, mol.nelec[1] - core))
    return kernel(mol, verbose=log, **given(arguments, ("frozen", "symmetrize", "comm", *METHOD, *SOLVER)))


def _solve_fcidump(arguments: Namespace, log: Logger) -> Result:
    read = read_fcidump(arguments.input, arguments.max_memory)
    check_analyses(arguments, read.norb, read.nelec, has_atoms=False)
    _check_fci(arguments, read.norb, read.nelec)
    options = given(arguments, ("comm", *METHOD, *SOLVER))
    return solve_hamiltonian(lambda _: read, log, options)


def _solve_sdp(arguments: Namespace, log: Logger) -> Report:
    options = {"max_memory": param.MAX_MEMORY} | given(arguments, (*SOLVER, "find_blocks"))
    problem = sdp.read_sdpa(arguments.input, options["max_memory"])
    log.note("SDP: %d variables, a matrix of %d rows", len(problem.b), problem.cone.order)
    with StepLog(log) as steps:
        return solution_report(sdp.solve(problem, observer=steps, threads=num_threads(), **options))
