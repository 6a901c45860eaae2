"""The basis set that a user names: `[unc-]NAME[@3s2p]` as in PySCF, where NAME may be a file."""

import os
import re
from collections.abc import Collection

import numpy as np
from pyscf import gto
from pyscf.data.elements import ELEMENTS

from ...files.text import located, read_lines
from .entries import LETTERS, Shell
from .file import BasisSet, parse_basis
from .library import library_basis

# Shares of the exact 1s energy. All-electron sets from STO-2G up exceed the first, unless their contraction
# is relativistic: then their primitives exceed the second.
_ALL_ELECTRON = 0.95
_COMPLETE = 0.999


def _share_of_core_energy(symbol: str, shells: list[Shell]) -> float:
    """How near a lone electron comes to its exact energy, −Z²/2."""
    spherical = [shell for shell in shells if shell[0] == 0]
    if not spherical:
        return 0.0
    atom = gto.M(atom=[(symbol, (0, 0, 0))], basis={symbol: spherical}, spin=None, verbose=0)
    weights, vectors = np.linalg.eigh(atom.intor("int1e_ovlp"))
    orthonormal = vectors[:, weights > 1e-8] / np.sqrt(weights[weights > 1e-8])
    hamiltonian = orthonormal.T @ (atom.intor("int1e_kin") + atom.intor("int1e_nuc")) @ orthonormal
    return float(np.linalg.eigvalsh(hamiltonian)[0] / (-(atom.nelectron**2) / 2))


def _check_core(basis: BasisSet, symbol: str, uncontracted: bool) -> None:
    """A set that was made for another Hamiltonian would give a converged energy that means nothing."""
    if symbol in basis.potentials or ELEMENTS.index(symbol) <= 2:
        return
    shells = basis.shells[symbol]
    is_valence = symbol in basis.valence
    if not is_valence and _share_of_core_energy(symbol, shells) >= _ALL_ELECTRON:
        return
    if is_valence or _share_of_core_energy(symbol, gto.uncontract(shells)) < _COMPLETE:
        raise ValueError(
            f"there are no core functions for {symbol}, and no core potential comes with the set: choose "
            "another basis, give a file with an ECP section, or set the potential in a script"
        )
    if not uncontracted:
        raise ValueError(
            f"the core of {symbol} seems to be contracted for a relativistic Hamiltonian: choose another "
            "basis, put unc- before this one, or use x2c in a script"
        )


def _truncated(symbol: str, shells: list[Shell], scheme: str) -> list[Shell]:
    """The first contractions of each angular momentum, as many as a scheme such as 3s2p says."""
    parts = re.findall(f"([0-9]+)([{LETTERS}])", scheme.upper())
    if not parts or "".join(map("".join, parts)) != scheme.upper() or len({p[1] for p in parts}) < len(parts):
        raise ValueError("what follows @ must count the functions to keep, such as 3s2p")
    kept = []
    for count, letter in sorted(parts, key=lambda part: LETTERS.index(part[1])):
        missing = int(count)
        for momentum, *rows in shells:
            if momentum == LETTERS.index(letter) and missing:
                rows = [list(row[: missing + 1]) for row in rows if not isinstance(row, int)]  # an int is κ
                kept.append([momentum, *rows])
                missing -= len(rows[0]) - 1
        if missing:
            raise ValueError(f"{symbol} has only {int(count) - missing} {letter.lower()} function(s)")
    if not kept:
        raise ValueError("what follows @ keeps no function")
    return kept


def _refuse_unmarked_shells(basis: BasisSet) -> None:
    """The two forms differ from d on."""
    if symbols := [s for s in sorted(basis.unmarked) if any(shell[0] > 1 for shell in basis.shells[s])]:
        raise ValueError(
            f"the d and higher shells of {' '.join(symbols)} are Cartesian to NWChem, but spherical to "
            "PySCF: add CARTESIAN or SPHERICAL to the line that starts with BASIS"
        )


def load_basis(choice: str, symbols: Collection[str]) -> BasisSet:
    """`choice` may also be the text of a basis file."""
    name = choice
    at = scheme = ""
    prefix = None
    if "\n" not in choice and not os.path.exists(choice):
        name, at, scheme = choice.rpartition("@") if "@" in choice else (choice, "", "")
        prefix = None if os.path.exists(name) else re.match("unc[-_ ]?", name, re.IGNORECASE)
        name = name[prefix.end() :] if prefix else name
    label = "--basis" if "\n" in choice else f"--basis {choice}"
    with located(label):
        if "\n" in name:
            basis = parse_basis(label, list(enumerate(map(str.strip, name.splitlines()), start=1)), symbols)
        elif os.path.exists(name) and not os.path.isdir(name):
            basis = parse_basis(name, list(read_lines(name)), symbols)
        elif "@" in name:
            raise ValueError("this is no file, and the name of a basis set has at most one @")
        else:
            basis = library_basis(name, symbols)
        for symbol, shells in basis.shells.items():
            _check_core(basis, symbol, uncontracted=bool(prefix))
            shells = _truncated(symbol, shells, scheme) if at else shells
            basis.shells[symbol] = gto.uncontract(shells) if prefix else shells
        _refuse_unmarked_shells(basis)
    return basis
