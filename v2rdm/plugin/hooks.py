"""The places where PySCF takes `mc.ci` for a CI vector.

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

from ..model.errors import UnsupportedError
from .ci_vector import RdmAccess, is_no_vector

_VECTORS = {"fcivec", "ci", "ci0", "cibra", "ciket", "bra", "ket"}  # PySCF's names of such arguments
_THROUGH_READERS = ("spin_square", "local_spin")  # they only call make_rdm12s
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
def install_hooks() -> None:
    for module in (addons, direct_spin0, direct_spin1, rdm, spin_op):
        for name, function in getmembers(module, isfunction):
            if function.__module__ == module.__name__:
                setattr(module, name, _reading_rdms(function))
    try:
        mcpdft = import_module("pyscf.mcpdft")
    except ImportError:
        return
    for name in _constructors(mcpdft):
        setattr(mcpdft, name, _keeping_the_solver(getattr(mcpdft, name)))


def _constructors(mcpdft: Any) -> list[str]:
    """Their common helper also serves the names that a script has imported already."""
    return ["_MCPDFT"] if hasattr(mcpdft, "_MCPDFT") else ["CASSCF", "CASCI"]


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
    def wrapped(*args: Any, **keywords: Any) -> Any:
        if args[:1] == (mcscf.CASSCF,):  # `v2rdm.CASSCF` names the function that makes another of its kind
            args = (getattr(args[1], "_constructor", args[0]), *args[1:])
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
