"""The molecule of a result, from its plain description."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pyscf import gto

_ORTHONORMAL = 1e-6


def rebuilt_molecule(description: Mapping[str, Any] | None, mo_coeff: np.ndarray | None) -> gto.Mole | None:
    """The atoms and basis functions, or None unless the orbitals are orthonormal in those functions.

    That is all that overlaps and dipoles need. The description may come from a file, and PySCF evaluates
    text in places, so only symbols and numbers reach it.
    """
    if description is None or "basis" not in description or mo_coeff is None:
        return None
    try:
        coordinates = np.array(description["coordinates"], dtype=float).reshape(-1, 3).tolist()
        mol = gto.Mole(
            atom=list(zip(map(str, description["symbols"]), coordinates, strict=True)),
            unit="Bohr",
            basis={symbol: _numbers(list(shells)) for symbol, shells in description["basis"].items()},
            cart=bool(description.get("cart")),
            spin=None,
            verbose=0,
        )
        mol.build(dump_input=False, parse_arg=False)
    except (AttributeError, LookupError, RuntimeError, TypeError, ValueError) as error:
        raise ValueError(f"the result's description of its molecule is damaged: {error!r}") from None
    if mol.nao != len(mo_coeff):
        return None
    overlap = mo_coeff.T @ mol.intor_symmetric("int1e_ovlp") @ mo_coeff
    return mol if np.abs(overlap - np.eye(len(overlap))).max() < _ORTHONORMAL else None


def _numbers(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_numbers(item) for item in value]
    if not isinstance(value, int | float):
        raise TypeError(f"a basis set holds {value!r} in place of a number")
    return value
