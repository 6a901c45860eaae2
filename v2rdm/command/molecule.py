"""A PySCF molecule from an XYZ file and the command's flags."""

import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from pyscf import gto
from pyscf.gto.basis import parse_cp2k, parse_nwchem, parse_nwchem_ecp

from ..files.text import file_error, quoted
from ..io.xyz import read_xyz
from .arguments import DEFAULT_BASIS

_BOHR = re.compile(r"\bbohrs?\b|\bunits?\s*[=:]?\s*a\.?u\b", re.IGNORECASE)
_STATE = re.compile(
    r"^[+-]?[0-9]\s+[1-9]$|\b(?:charge|chrg|mult\w*|spin)\s*[=:]?\s*[+-]?[0-9]", re.IGNORECASE
)
_PERIODIC = re.compile(r'\bpbc\s*=\s*"[F ]*T', re.IGNORECASE)


def _describes_the_core(symbol: str, functions: list[Any]) -> bool:
    """Whether a lone electron can come near its exact energy, −Z²/2. In a valence basis it cannot."""
    atom = gto.M(atom=[(symbol, (0, 0, 0))], basis={symbol: functions}, spin=None, verbose=0)
    weights, vectors = np.linalg.eigh(atom.intor("int1e_ovlp"))
    orthonormal = vectors[:, weights > 1e-8] / np.sqrt(weights[weights > 1e-8])
    hamiltonian = orthonormal.T @ (atom.intor("int1e_kin") + atom.intor("int1e_nuc")) @ orthonormal
    return atom.nelectron <= 2 or np.linalg.eigvalsh(hamiltonian)[0] < -0.6 * atom.nelectron**2 / 2


def _load_basis(name: str, symbols: set[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The functions of each element, and the core potentials that come with them."""
    for parser in (parse_cp2k, parse_nwchem, parse_nwchem_ecp):
        parser.DISABLE_EVAL = True  # otherwise PySCF evaluates whatever is not a number in a basis file
    basis, ecp = {}, {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PySCF's advice on other packages
        for symbol in sorted(symbols):
            with suppress(Exception):  # its parsers fail with many types
                basis[symbol] = gto.format_basis({symbol: name})[symbol]
            if not basis.get(symbol):
                raise ValueError(f"--basis {name}: PySCF finds no such basis set for {symbol}")
            with suppress(Exception):
                ecp[symbol] = gto.basis.load_ecp(name, symbol)
            if not ecp.get(symbol) and not _describes_the_core(symbol, basis[symbol]):
                raise ValueError(
                    f"--basis {name} has no core functions for {symbol}, and PySCF has no core potential of "
                    "that name: choose another basis, or set the potential in a script for v2rdm.kernel"
                )
    return basis, {symbol: potential for symbol, potential in ecp.items() if potential}


def read_molecule(
    path: str,
    basis: str = DEFAULT_BASIS,
    charge: int | None = None,
    spin: int | None = None,
    unit: str | None = None,
) -> gto.Mole:
    geometry = read_xyz(path)
    comment = geometry.comment
    if unit is None and _BOHR.search(comment):
        raise file_error(
            path, None, f"the comment says {quoted(comment)}: give --unit bohr or --unit angstrom"
        )
    if charge is None and spin is None and _STATE.search(comment):
        warnings.warn(
            f"{path}: the comment {quoted(comment)} is not read; use --charge and --spin", stacklevel=2
        )
    if _PERIODIC.search(comment):
        warnings.warn(f"{path}: the periodic cell is ignored, and the atoms form one molecule", stacklevel=2)
    functions, ecp = _load_basis(basis, {symbol for symbol, _ in geometry.atoms})
    mol = gto.M(atom=geometry.atoms, unit=unit or "angstrom", basis=functions, ecp=ecp, spin=None, verbose=0)
    electrons = mol.nelectron - (charge or 0)
    spin = electrons % 2 if spin is None else spin
    if electrons < 1:
        raise file_error(path, None, f"--charge {charge} leaves none of the {mol.nelectron} electrons")
    if abs(spin) > electrons or (electrons + spin) % 2:
        cause = f"{electrons} electrons cannot have --spin {spin}, which counts the unpaired ones (2S)"
        raise file_error(path, None, cause)
    return mol.build(dump_input=False, parse_arg=False, charge=charge or 0, spin=spin)
