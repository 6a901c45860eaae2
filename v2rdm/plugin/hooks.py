"""The places where PySCF takes `mc.ci` for a CI vector.

It offers no extension point there, so its functions are wrapped. Other solvers' calls pass through unchanged.
"""

from collections.abc import Callable
from functools import cache, wraps
from importlib import import_module
from math import comb
from typing import Any

from pyscf.fci import spin_op

from ..model.hamiltonian import electron_counts
from .ci_vector import RdmAccess, holds_rdms, unpack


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
