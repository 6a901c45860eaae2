"""The places where PySCF does not ask the solver, and takes `mc.ci` for a CI vector.

It offers no extension point there, so its functions are wrapped. Other solvers' calls pass through unchanged.
"""

from collections.abc import Callable
from functools import cache, wraps
from importlib import import_module
from inspect import getmembers, isfunction, signature
from typing import Any

import numpy as np
from pyscf import mcscf
from pyscf.fci import addons, direct_spin0, direct_spin1, rdm, spin_op
from pyscf.mcscf import casci, mc1step

from ..model.errors import UnsupportedError
from .ci_vector import RdmAccess, is_no_vector, solvers_of
from .outcome import conclude, confirm_irrep_nelec

_VECTORS = {"fcivec", "ci", "ci0", "cibra", "ciket", "bra", "ket"}  # PySCF's names of such arguments
_THROUGH_READERS = ("spin_square", "local_spin")  # they only call make_rdm12s
_FOR_SPIN = ((spin_op, "spin_square0"), (direct_spin1, "make_rdm12s"))
# PySCF's functions that a method of RdmAccess answers.
_READERS = {"spin_square0": "spin_square"} | {
    name: name
    for name in (
        "make_rdm1",
        "make_rdm1s",
        "make_rdm12",
        "make_rdm12s",
        "make_rdm123",
        "energy",
        "transform_ci_for_orbital_rotation",
    )
}


@cache
def install_basic_hooks() -> None:
    """What MC-PDFT and PySCF's `spin_square` need. `v2rdm.CASSCF` installs no others."""
    for module, name in _FOR_SPIN:
        setattr(module, name, _reading_rdms(getattr(module, name)))
    mcpdft: Any = import_module("pyscf.mcpdft")
    densities: Any = import_module("pyscf.mcpdft._dms")
    mcpdft._MCPDFT = _keeping_the_solver(mcpdft._MCPDFT)  # all constructors call it
    densities._get_fcisolver = _with_one_state(densities._get_fcisolver)


@cache
def install_solver_hooks() -> None:
    """For a solver that serves PySCF's own CASCI or CASSCF, or a direct call."""
    install_basic_hooks()
    for module in (addons, direct_spin0, direct_spin1, rdm, spin_op):
        for name, function in getmembers(module, isfunction):
            if function.__module__ == module.__name__ and (module, name) not in _FOR_SPIN:
                setattr(module, name, _reading_rdms(function))
    casci.CASBase._finalize = _concluding(casci.CASBase._finalize)
    for kind in (casci.CASCI, mc1step.CASSCF):
        kind.as_scanner = with_own_solver(kind.as_scanner)


def with_own_solver(duplicate: Callable) -> Callable:
    """A copy or a scanner must not replace the result of the calculation that it came from."""

    @wraps(duplicate)
    def wrapped(mc: Any) -> Any:
        other = duplicate(mc)
        if other is not mc and any(isinstance(solver, RdmAccess) for solver in solvers_of(mc)):
            other.fcisolver = mc.fcisolver.copy()
        return other

    return wrapped


def _concluding(finalize: Callable) -> Callable:
    @wraps(finalize)
    def wrapped(mc: Any) -> Any:
        if not getattr(mc, "_concludes_itself", False):
            conclude(mc)
            confirm_irrep_nelec(mc)
        return finalize(mc)

    return wrapped


def _reading_rdms(function: Callable) -> Callable:
    """An FCI function that reads our `ci` if the RDMs hold the answer, and otherwise says why not."""
    parameters = list(signature(function).parameters)
    if _VECTORS.isdisjoint(parameters) or function.__name__ in _THROUGH_READERS:
        return function
    reader = getattr(RdmAccess(), _READERS.get(function.__name__, ""), None)

    @wraps(function)
    def wrapped(*args: Any, **keywords: Any) -> Any:
        given = dict(zip(parameters, args, strict=False)) | keywords
        if not _are_given_rdms(given):
            return function(*args, **keywords)
        if reader is None:
            raise UnsupportedError(
                f"PySCF's {function.__name__} needs a CI vector, and this ci holds the RDMs of v2RDM, which "
                "has no wave function. Read it with v2rdm.FCISolver, or set mc.ci = None for another solver"
            )
        return reader(**{"ci" if name in _VECTORS else name: value for name, value in given.items()})

    return wrapped


def _are_given_rdms(arguments: dict[str, Any]) -> bool:
    nelec = arguments.get("nelec", arguments.get("neleca_nelecb"))
    norb = arguments.get("norb") or _rows(arguments.get("u"))
    if nelec is None or norb is None:
        return False
    return any(is_no_vector(arguments[name], norb, nelec) for name in _VECTORS & arguments.keys())


def _rows(rotation: Any) -> int | None:
    """Of one matrix, or of the first of a pair for the two spins."""
    first = rotation[0] if isinstance(rotation, tuple | list) or np.ndim(rotation) == 3 else rotation
    return len(first) if np.ndim(first) else None


def _keeping_the_solver(construct: Callable) -> Callable:
    @wraps(construct)
    def wrapped(kind: Any, source: Any, *args: Any, **keywords: Any) -> Any:
        if kind is mcscf.CASSCF:  # `v2rdm.CASSCF` names the function that makes another of its kind
            kind = getattr(source, "_constructor", kind)
        pdft = construct(kind, source, *args, **keywords)
        solver: Any = getattr(source, "fcisolver", None)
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


def _with_one_state(select: Callable) -> Callable:
    """The on-top energy is not linear in the RDMs, so that of a mixture is no state's."""

    @wraps(select)
    def wrapped(mc: Any, *args: Any, **keywords: Any) -> tuple:
        solver, ci, nelecas = select(mc, *args, **keywords)
        if hasattr(solver, "_of_one_state"):
            ci = solver._of_one_state(mc, ci, "MC-PDFT")
        return solver, ci, nelecas

    return wrapped
