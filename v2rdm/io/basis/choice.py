"""The basis set that a user names: `[unc-]NAME[@3s2p]` as in PySCF, where NAME may be a file."""

import os
import re
import warnings
from collections.abc import Collection

import numpy as np
from pyscf import gto
from pyscf.data.elements import ELEMENTS

from ...files.text import located, read_lines
from .entries import LETTERS, Shell
from .file import BasisSet, parse_basis
from .library import library_basis

# Shares of the exact 1s energy. All-electron sets from STO-2G up exceed the last, unless their contraction
# is relativistic: then their primitives are complete.
_NO_CORE, _ONE_GAUSSIAN, _ALL_ELECTRON, _COMPLETE = 0.6, 0.84, 0.95, 0.999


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


def _check_core(label: str, basis: BasisSet, symbol: str) -> None:
    """A valence set without its potential would give a converged energy that means nothing."""
    if symbol in basis.potentials or ELEMENTS.index(symbol) <= 2:
        return
    shells = basis.shells[symbol]
    share = 0.0 if symbol in basis.valence else _share_of_core_energy(symbol, shells)
    if share < _NO_CORE or (
        share < _ONE_GAUSSIAN and _share_of_core_energy(symbol, gto.uncontract(shells)) < _COMPLETE
    ):
        raise ValueError(
            f"there are no core functions for {symbol}, and no core potential comes with the set: choose "
            "another basis, give a file with an ECP section, or set the potential in a script"
        )
    if share < _ALL_ELECTRON:
        warnings.warn(
            f"{label} describes the core of {symbol} poorly: it may be meant for a core potential or a "
            "relativistic Hamiltonian, and neither is used",
            stacklevel=3,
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


def _warn_of_unmarked_shells(label: str, basis: BasisSet) -> None:
    """The two forms differ from d on."""
    if symbols := [s for s in sorted(basis.unmarked) if any(shell[0] > 1 for shell in basis.shells[s])]:
        warnings.warn(
            f"{label}: the d and higher shells of {' '.join(symbols)} are taken as spherical, but NWChem "
            "would take them as Cartesian. Put them between 'BASIS SPHERICAL' or 'BASIS CARTESIAN' and 'END'",
            stacklevel=3,
        )


def load_basis(choice: str, symbols: Collection[str]) -> BasisSet:
    """`choice` may also be the text of a basis file."""
    name, at, scheme, prefix = choice, "", "", None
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
            _check_core(label, basis, symbol)  # before uncontracting hides what the set was made for
            shells = _truncated(symbol, shells, scheme) if at else shells
            basis.shells[symbol] = gto.uncontract(shells) if prefix else shells
    _warn_of_unmarked_shells(label, basis)
    return basis
