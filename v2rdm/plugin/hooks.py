"""The places where PySCF takes `mc.ci` for a CI vector, and where ranks must agree on a CASSCF's orbitals.

It offers no extension point there, so its functions are wrapped. Other solvers' calls pass through unchanged.
"""

from collections.abc import Callable
from functools import cache, wraps
from importlib import import_module
from math import comb
from typing import Any

from pyscf.fci import spin_op
from pyscf.mcscf import casci, casci_symm, mc1step, mc1step_symm

from ..model.hamiltonian import electron_counts
from ..run.team import team_of
from .ci_vector import RdmAccess, holds_rdms, unpack

# What a run leaves on a CASCI or CASSCF object, and on its solvers.
_OUTCOME = ("e_tot", "e_cas", "ci", "mo_coeff", "mo_energy", "mo_occ", "converged")
_SOLVER_OUTCOME = ("result", "eci", "ci", "norb", "nelec", "orbsym")


@cache
def install_hooks() -> None:
    spin_op.spin_square0 = _reading_rdms(spin_op.spin_square0)
    try:
        mcpdft = import_module("pyscf.mcpdft")
    except ImportError:
        return
    for name in _constructors(mcpdft):
        setattr(mcpdft, name, _keeping_the_solver(getattr(mcpdft, name)))


def _constructors(mcpdft: Any) -> list[str]:
    """Their common helper also serves the names that a script has imported already."""
    return ["_MCPDFT"] if hasattr(mcpdft, "_MCPDFT") else ["CASSCF", "CASCI"]


def _reading_rdms(spin_square: Callable) -> Callable:
    @wraps(spin_square)
    def wrapped(fcivec: Any, norb: int, nelec: Any, *args: Any, **keywords: Any) -> Any:
        if holds_rdms(fcivec, norb):
            alpha, beta = electron_counts(nelec, norb)
            if fcivec.size != comb(norb, alpha) * comb(norb, beta):
                return unpack(fcivec, norb).spin_square()
        return spin_square(fcivec, norb, nelec, *args, **keywords)

    return wrapped


def _keeping_the_solver(construct: Callable) -> Callable:
    @wraps(construct)
    def wrapped(*args: Any, **keywords: Any) -> Any:
        pdft = construct(*args, **keywords)
        for argument in (*args, *keywords.values()):
            solver: Any = getattr(argument, "fcisolver", None)
            if isinstance(solver, RdmAccess):
                _hand_over(solver, pdft)
        return pdft

    return wrapped


def _hand_over(solver: Any, pdft: Any) -> None:
    duplicate = solver.copy()
    if hasattr(duplicate, "fcisolvers"):
        pdft.state_average_mix_(duplicate.fcisolvers, duplicate.weights)
    else:
        pdft.fcisolver = duplicate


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

        returned, states, e_states = team_of(shared[0].comm).lead(run, shared[0]._options)
        for (holder, _), state in zip(holders, states, strict=True):
            vars(holder).update(state)
        if e_states is not None:
            mc.fcisolver.e_states = e_states
        return returned

    return wrapped
