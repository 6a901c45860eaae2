"""NWChem's format: `element shell` above rows of numbers, in optional BASIS and ECP sections."""

import os
import re
import shlex
import warnings
from bisect import bisect
from dataclasses import dataclass, field

from ...files.text import Line, located, parse_integer, quoted
from .entries import LOCAL, Cursor, Entry, element, new_channel, shell_momenta, unexpected

_DIVIDER = re.compile(r"#\s*BASIS SET")  # opens each element in the files of the Basis Set Exchange
_WITHOUT_EFFECT = {"segment", "nosegment", "print", "noprint"}
_ORBITAL_BASIS = "ao basis"
_FITTING_BASIS = re.compile(r"(?:cd|xc|ri-\w+) basis")


@dataclass
class _Section:
    kind: str = "BASIS"
    name: str = _ORBITAL_BASIS
    cartesian: bool | None = None
    opened: bool = False
    entries: dict[tuple[str, int], Entry] = field(default_factory=dict)


def _open_section(fields: list[str]) -> _Section:
    section = _Section(fields[0].upper(), opened=True)
    words = shlex.split(re.sub("[“”]", '"', " ".join(fields[1:])).lower())
    for index, word in enumerate(words):
        if word in ("cartesian", "spherical"):
            section.cartesian = word == "cartesian"
        elif word == "rel" or (index and word not in _WITHOUT_EFFECT):
            raise ValueError(f"the keyword {quoted(word)} is not supported")
        elif word not in _WITHOUT_EFFECT and word != "set":
            section.name = word
    return section


def _read_shell(cursor: Cursor, entry: Entry, kind: str) -> None:
    line, rows = cursor.line, list[list[float]]()
    while cursor.at_number():
        rows.append(cursor.take_primitive(len(rows[0]) if rows else None))
    with located(cursor.path, line):
        momenta = shell_momenta(kind, len(rows[0]) - 1 if rows else len(kind))
    cursor.add_shells(entry, line, momenta, rows)


def _read_potential(cursor: Cursor, entry: Entry, fields: list[str]) -> None:
    kind = fields[1].upper()
    if kind == "NELEC" and len(fields) == 3 and entry.core is None:
        entry.core = parse_integer(fields[2])
        return
    if len(fields) != 2:
        raise unexpected("one 'element nelec N', then 'element ul' or 'element S'", fields)
    channel = new_channel(entry, LOCAL if kind == "UL" else shell_momenta(kind, 1)[0])
    if not cursor.at_number():
        raise ValueError("this part of the potential has no terms")
    while cursor.at_number():
        cursor.take_term(channel)


def _read_item(cursor: Cursor, section: _Section, fields: list[str], part: int) -> None:
    if "library" in (word.lower() for word in fields):
        raise ValueError("NWChem's library is not available: give the set's name, or a file with its shells")
    if len(fields) == 1 and section.kind == "BASIS" and cursor.at_number() and fields[0].isalpha():
        symbol = ""
    elif fields[0][0].isalpha() and (len(fields) == 2 or (len(fields) == 3 and section.kind != "BASIS")):
        symbol = element(fields[0])
    else:
        raise unexpected("'element shell', as in the formats of NWChem, Gaussian or CP2K", fields)
    entry = section.entries.setdefault(
        (symbol, part), Entry(symbol, cursor.line, cartesian=section.cartesian)
    )
    if section.kind == "BASIS":
        _read_shell(cursor, entry, fields[-1])
    else:
        _read_potential(cursor, entry, fields)


def read_nwchem(cursor: Cursor, lines: list[Line]) -> list[Entry]:
    """The entries of the orbital basis and of the scalar potentials."""
    dividers = [number for number, text in lines if _DIVIDER.match(text)]
    sections = [_Section()]
    while cursor.peek():
        fields = cursor.take("a shell")
        keyword = fields[0].upper()
        if keyword in ("BASIS", "ECP", "SO"):
            sections.append(_open_section(fields))
        elif keyword == "END":
            sections.append(_Section())
        elif keyword != "ASSOCIATED_ECP":  # a name alone; the check for core functions covers its absence
            if len(fields) > 1 and fields[1].upper() == "NELEC" and sections[-1].kind == "BASIS":
                sections.append(_Section("ECP"))
            _read_item(cursor, sections[-1], fields, bisect(dividers, cursor.line))
    if sections[-1].opened and sections[-1].kind == "ECP":
        raise ValueError("the ECP section has no END: is the file cut short?")
    if sections[-1].opened:
        warnings.warn(
            f"{os.fspath(cursor.path)}: the last section has no END: is the file cut short?", stacklevel=2
        )
    if any(section.kind == "SO" for section in sections):
        warnings.warn(f"{os.fspath(cursor.path)}: the spin-orbit potentials (SO) are left out", stacklevel=2)
    bases = [s for s in sections if s.kind == "BASIS" and s.entries and not _FITTING_BASIS.fullmatch(s.name)]
    chosen = [section for section in bases if section.name == _ORBITAL_BASIS] or bases
    chosen += [section for section in sections if section.kind == "ECP"]
    return [entry for section in chosen for entry in section.entries.values()]
