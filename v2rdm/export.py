"""The SDP behind a result, for other solvers."""

from dataclasses import replace

from .builder import build
from .files.text import FilePath
from .orbitals.working import negligible_integral, working_orbitals
from .result import Result
from .run.options import Options
from .run.plan import can_write_out
from .sdp.presolve.elimination import eliminate_equalities
from .sdp.sdpa import write_sdpa


def export_sdpa(result: Result, path: FilePath) -> None:
    """Write a result's SDP for other solvers, in its symmetry blocks and without equalities.

    Args:
        result: It need not have converged.
        path: The file, in sparse SDPA format.
    """
    settings = result.settings
    nelec = result.hamiltonian.nelec
    hamiltonian = replace(result.hamiltonian, nelec=(max(nelec), min(nelec)))
    zero = negligible_integral(hamiltonian, settings.get("conv_tol"))
    orbitals = working_orbitals(hamiltonian, zero, settings.get("symmetry", True))
    names = ("conditions", "spin_adapt", "max_memory")
    stored = Options(
        low_rank=False, polish=False, **{name: settings[name] for name in names if name in settings}
    )
    if not can_write_out(orbitals.orbsym, hamiltonian.nelec, stored):
        raise MemoryError("an SDPA file lists every block, and these do not fit in the run's max_memory")
    adapted = hamiltonian.rotated(orbitals.matrix, orbitals.orbsym)
    problem = build(adapted, settings["conditions"], settings.get("spin_adapt", True))
    write_sdpa(eliminate_equalities(problem), path)
