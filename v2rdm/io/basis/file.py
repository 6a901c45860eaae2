"""The shells and potentials that a basis file holds for the elements of a molecule."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

from pyscf.data.elements import ELEMENTS

from ...files.text import FilePath, Line, file_error, located
from .cp2k import is_cp2k, read_cp2k
from .entries import Cursor, Entry, Potential, Shell, rows_of
from .gaussian import is_gaussian, read_gaussian
from .nwchem import read_nwchem


@dataclass
class BasisSet:
    """Numbers alone, by element: nothing that PySCF's parser could evaluate."""

    shells: dict[str, list[Shell]] = field(default_factory=dict)
    potentials: dict[str, Potential] = field(default_factory=dict)
    cartesian: bool = False
    valence: set[str] = field(default_factory=set)  # elements whose shells are known to need a potential
    unmarked: set[str] = field(default_factory=set)  # those whose shells NWChem would take for Cartesian


def _read_entries(path: FilePath, lines: list[Line], symbols: Collection[str]) -> list[Entry]:
    cursor = Cursor(path, rows_of(lines), symbols)
    with located(path, lambda: cursor.line):
        if is_gaussian(cursor):
            return read_gaussian(cursor)
        if is_cp2k(cursor):
            return read_cp2k(cursor)
    return read_nwchem(path, lines, symbols)


def _only(path: FilePath, entries: list[Entry], subject: str) -> Entry:
    first = entries[0]
    for entry in entries:
        if replace(entry, line=first.line) != first:
            cause = f"a second {subject} starts here, after the one on line {first.line}: keep one"
            raise file_error(path, entry.line, cause)
    return first


def _potential(path: FilePath, entry: Entry) -> Potential:
    if entry.core is None or not entry.channels:
        cause = f"the potential of {entry.symbol} needs both its number of core electrons and its terms"
        raise file_error(path, entry.line, cause)
    if not 0 <= entry.core < ELEMENTS.index(entry.symbol):
        raise file_error(path, entry.line, f"{entry.symbol} cannot have {entry.core} core electrons")
    return [entry.core, [[momentum, terms] for momentum, terms in sorted(entry.channels.items())]]


def parse_basis(path: FilePath, lines: list[Line], symbols: Collection[str]) -> BasisSet:
    """Read NWChem's, Gaussian's or CP2K's format. Shells without an element serve a molecule of one."""
    entries = _read_entries(path, lines, symbols)
    if len(symbols) == 1 and not any(entry.symbol for entry in entries):
        for entry in entries:
            (entry.symbol,) = symbols
    basis = BasisSet()
    forms = set()
    for symbol in sorted(symbols):
        of_element = [entry for entry in entries if entry.symbol == symbol]
        if not any(entry.shells for entry in of_element):
            present = " ".join(
                dict.fromkeys(entry.symbol for entry in entries if entry.shells or entry.skipped)
            )
            others = f", only for {present}" if present.strip() else ""
            raise file_error(path, None, f"there are no shells for {symbol}{others}")
        entry = _only(path, [entry for entry in of_element if entry.shells], f"basis for {symbol}")
        basis.shells[symbol] = sorted(entry.shells, key=lambda shell: shell[0])
        if basis.shells[symbol][-1][0] > 1:
            forms.add(bool(entry.cartesian))
        if entry.cartesian is None:
            basis.unmarked.add(symbol)
        if entry.valence:
            basis.valence.add(symbol)
        if potentials := [entry for entry in of_element if not entry.shells]:
            basis.potentials[symbol] = _potential(path, _only(path, potentials, f"potential for {symbol}"))
    if any(entry.shells and not entry.symbol for entry in entries):
        raise file_error(path, next(e.line for e in entries if not e.symbol), "this shell names no element")
    if len(forms) > 1:
        raise file_error(path, None, "Cartesian and spherical shells cannot be mixed in one molecule")
    basis.cartesian = True in forms
    return basis
