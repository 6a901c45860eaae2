"""A CASCI or CASSCF whose solver has a `comm`: rank 0 runs it, and the others join in its solves."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

from pyscf.mcscf import casci, casci_symm, mc1step, mc1step_symm

from ..run.coordinator import coordinator_of
from .ci_vector import RdmAccess

# What a run leaves on a CASCI or CASSCF object, and on its solvers.
_OUTCOME = ("e_tot", "e_cas", "ci", "mo_coeff", "mo_energy", "mo_occ", "converged")
_SOLVER_OUTCOME = ("result", "eci", "ci", "norb", "nelec", "orbsym")


@cache
def install_mpi_hooks() -> None:
    for kind in (casci.CASCI, casci_symm.SymAdaptedCASCI, mc1step.CASSCF, mc1step_symm.SymAdaptedCASSCF):
        kind.kernel = _led_by_rank_0(kind.kernel)


def _led_by_rank_0(kernel: Callable) -> Callable:
    """Ranks that each optimised their own orbitals would drift apart, and ask for different solves."""

    @wraps(kernel)
    def wrapped(mc: Any, *args: Any, **keywords: Any) -> Any:
        solvers = [mc.fcisolver, *getattr(mc.fcisolver, "fcisolvers", ())]
        shared: list[Any] = [
            s for s in solvers if isinstance(s, RdmAccess) and vars(s).get("comm") is not None
        ]
        if not shared:
            return kernel(mc, *args, **keywords)
        holders = [(mc, _OUTCOME), *((solver, _SOLVER_OUTCOME) for solver in solvers)]

        def run() -> tuple[Any, list[dict], Any]:
            returned = kernel(mc, *args, **keywords)
            states = [{name: vars(h)[name] for name in names if name in vars(h)} for h, names in holders]
            return returned, states, getattr(mc.fcisolver, "e_states", None)

        returned, states, e_states = coordinator_of(shared[0].comm).lead(run, shared[0]._options)
        for (holder, _), state in zip(holders, states, strict=True):
            vars(holder).update(state)
        if e_states is not None:
            mc.fcisolver.e_states = e_states
        return returned

    return wrapped
