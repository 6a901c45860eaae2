"""A CASCI or CASSCF whose solver has a `comm`: rank 0 runs it, and the others join in its solves."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

from pyscf.mcscf import casci, casci_symm, mc1step, mc1step_symm

from ..run.coordinator import coordinator_of
from .ci_vector import RdmAccess, solvers_of
from .mirror import restore, snapshot


@cache
def install_mpi_hooks() -> None:
    from pyscf.solvent._attach_solvent import CASCIWithSolvent  # it loads much of PySCF, which few runs need

    plain = casci.CASCI, casci_symm.SymAdaptedCASCI, mc1step.CASSCF, mc1step_symm.SymAdaptedCASSCF
    for kind in (*plain, CASCIWithSolvent):  # the last decides in a loop of its own how often to solve
        kind.kernel = led_by_rank_0(kind.kernel)


def _solvers_with_ranks(mc: Any) -> list[Any]:
    """Those of most ranks come first."""
    solvers = solvers_of(mc)
    shared: list[Any] = [s for s in solvers if isinstance(s, RdmAccess) and vars(s).get("comm") is not None]
    return sorted(shared, key=lambda solver: -coordinator_of(solver.comm).communicator.size)


def led_by_rank_0(kernel: Callable) -> Callable:
    """Ranks that each optimised their own orbitals would drift apart, and ask for different solves."""

    @wraps(kernel)
    def wrapped(mc: Any, *args: Any, **keywords: Any) -> Any:
        solvers = _solvers_with_ranks(mc)
        coordinator = coordinator_of(solvers[0].comm if solvers else None)
        if not coordinator.has_idle_ranks:
            return kernel(mc, *args, **keywords)
        returned, states = coordinator.lead(
            lambda: (kernel(mc, *args, **keywords), snapshot(mc)), solvers[0]._options
        )
        with coordinator.communicator.together():
            if coordinator.communicator.rank > 0:
                restore(mc, states)
        return returned

    return wrapped
