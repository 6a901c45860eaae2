"""NWChem's format: `element shell` above rows of numbers, in optional BASIS and ECP sections."""

import os
import re
import shlex
import warnings
from bisect import bisect
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import partial

from ...files.text import FilePath, Line, file_error, is_integer, located, parse_integer, quoted
from .entries import (
    LETTERS,
    LOCAL,
    Cursor,
    Entry,
    Row,
    is_numeric,
    new_channel,
    rows_of,
    shell_momenta,
    starts_with_word,
    unexpected,
)

_DIVIDER = re.compile(r"#\s*BASIS SET")  # opens each element in the files of the Basis Set Exchange
_WITHOUT_EFFECT = {"segment", "nosegment", "print", "noprint"}
_ORBITAL_BASIS = "ao basis"
_FITTING_BASIS = re.compile(r"(?:cd|xc|ri-\w+) basis")
_HEADING = "'element shell', as in the formats of NWChem, Gaussian or CP2K"


@dataclass
class _Section:
    kind: str = "BASIS"
    name: str = _ORBITAL_BASIS
    cartesian: bool | None = False  # shells outside any section are PySCF's dialect, and so spherical
    line: int | None = None  # of its directive, if it has one
    unsupported: str | None = None  # a keyword there
    rows: list[Row] = field(default_factory=list)


def _statements(rows: list[Row]) -> Iterator[Row]:
    """A backslash joins a line to the next, and a semicolon ends a statement."""
    start = 0
    pieces = list[str]()
    for number, fields in rows:
        start = start if pieces else number
        text = " ".join(fields)
        pieces.append(text.removesuffix("\\"))
        if not text.endswith("\\") or number == rows[-1][0]:
            yield from ((start, part.split()) for part in " ".join(pieces).split(";") if part.strip())
            pieces = []


def _open_section(line: int, fields: list[str]) -> _Section:
    section = _Section(fields[0].upper(), cartesian=None, line=line)
    words = shlex.split(re.sub("[“”]", '"', " ".join(fields[1:])).lower())
    for index, word in enumerate(words):
        if word in ("cartesian", "spherical"):
            section.cartesian = word == "cartesian"
        elif word == "rel" or (index and word not in _WITHOUT_EFFECT):
            section.unsupported = word
        elif word not in _WITHOUT_EFFECT and word != "set":
            section.name = word
    return section


def _sections(path: FilePath, rows: list[Row]) -> list[_Section]:
    sections = [_Section()]
    unclosed = None
    for line, fields in _statements(rows):
        keyword = fields[0].upper()
        if keyword in ("BASIS", "ECP", "SO"):
            if unclosed:
                break
            with located(path, line):
                unclosed = _open_section(line, fields)
            sections.append(unclosed)
        elif keyword == "END":
            unclosed = None
            sections.append(_Section())
        elif keyword != "ASSOCIATED_ECP":  # a name alone; the check for core functions covers its absence
            if len(fields) > 1 and fields[1].upper() == "NELEC" and sections[-1].kind == "BASIS":
                sections.append(_Section("ECP"))
            sections[-1].rows.append((line, fields))
    if unclosed:
        raise file_error(
            path, unclosed.line, f"this {unclosed.kind} section has no END: is the file cut short?"
        )
    return sections


def _are_numbered(labels: list[str], rows: list[list[float]], momenta: list[int]) -> bool:
    """Whether the first column counts the rows, as in GAMESS. It would pass for exponents."""
    counts = all(row[0] == round(rows[0][0]) + index and row[1] > 0 for index, row in enumerate(rows))
    has_spare_column = len(momenta) > len(set(momenta))
    return bool(rows) and counts and (has_spare_column or (len(rows) > 1 and all(map(is_integer, labels))))


def _read_shell(cursor: Cursor, entry: Entry, kind: str) -> None:
    line = cursor.line
    labels = []
    rows = list[list[float]]()
    while cursor.at_number():
        labels.append(cursor.peek()[0])
        rows.append(cursor.take_primitive(len(rows[0]) if rows else None))
    with located(cursor.path, line):
        momenta = shell_momenta(entry, kind, len(rows[0]) - 1 if rows else len(kind))
        if _are_numbered(labels, rows, momenta):
            raise ValueError(
                "the rows of this shell seem to be numbered. Remove the numbers, so that each row starts "
                "with its exponent. If these are the exponents, list them largest first"
            )
    cursor.add_shells(entry, line, momenta, rows)


def _read_potential(cursor: Cursor, entry: Entry, fields: list[str]) -> None:
    kind = fields[1].upper()
    if kind == "NELEC" and len(fields) == 3 and entry.core is None:
        entry.core = parse_integer(fields[2])
        return
    if len(fields) != 2:
        raise unexpected("one 'element nelec N', then 'element ul' or 'element S'", fields)
    channel = new_channel(entry, LOCAL if kind == "UL" else shell_momenta(entry, kind, 1)[0])
    if not cursor.at_number():
        raise ValueError("this part of the potential has no terms")
    while cursor.at_number():
        cursor.take_term(channel)


def _symbol(cursor: Cursor, section: _Section, fields: list[str]) -> str:
    """The element that a heading names. It is empty for a bare type of shell."""
    is_library = "library" in map(str.lower, fields)
    if len(fields) == 1 and section.kind == "BASIS" and cursor.at_number() and fields[0].isalpha():
        return ""
    if len(fields) > 1 and starts_with_word(fields) and starts_with_word(fields[1:]):
        symbol = cursor.element(fields[0])
        if symbol not in cursor.symbols:
            return symbol
        if not is_library and (len(fields) == 2 or (len(fields) == 3 and section.kind != "BASIS")):
            return symbol
    if is_library:
        raise ValueError("NWChem's library is not available: give the set's name, or a file with its shells")
    raise unexpected(_HEADING, fields)


def _read_section(cursor: Cursor, section: _Section, dividers: list[int]) -> list[Entry]:
    entries: dict[tuple[str, int], Entry] = {}
    while cursor.peek():
        fields = cursor.take("a shell")
        symbol = _symbol(cursor, section, fields)
        entry = entries.setdefault(
            (symbol, bisect(dividers, cursor.line)), Entry(symbol, cursor.line, cartesian=section.cartesian)
        )
        if symbol and symbol not in cursor.symbols:
            entry.skipped = True
            cursor.skip_until(lambda fields: not is_numeric(fields[0]))
        elif section.unsupported:
            cause = f"the keyword {quoted(section.unsupported)} is not supported"
            raise file_error(cursor.path, section.line, cause)
        elif section.kind == "BASIS":
            _read_shell(cursor, entry, fields[-1])
        else:
            _read_potential(cursor, entry, fields)
    return list(entries.values())


def _check_announced_size(path: FilePath, divider: Line, entry: Entry) -> None:
    """Without an END, only a comment such as `#BASIS SET: (4s,1p) -> [2s,1p]` shows that a file is whole."""
    line, text = divider
    primitives = [shell[0] for shell in entry.shells for _ in shell[1:]]
    contractions = [shell[0] for shell in entry.shells for _ in shell[1][1:]]
    for announced, momenta in zip(text.upper().split("->"), (primitives, contractions), strict=False):
        for count, letter in re.findall(rf"\b([0-9]{{1,3}})([{LETTERS}])\b", announced):
            if momenta.count(LETTERS.index(letter)) < int(count):
                cause = (
                    f"{entry.symbol} has fewer functions than this line says. If the file is whole, add END"
                )
                raise file_error(path, line, f"the file seems to be cut short: {cause}")


def read_nwchem(path: FilePath, lines: list[Line], symbols: Collection[str]) -> list[Entry]:
    """The entries of the orbital basis and of the scalar potentials. No other section is read."""
    dividers = {number: text for number, text in lines if _DIVIDER.match(text)}
    sections = _sections(path, rows_of(lines))
    bases = [s for s in sections if s.kind == "BASIS" and s.rows and not _FITTING_BASIS.fullmatch(s.name)]
    chosen = [section for section in bases if section.name == _ORBITAL_BASIS] or bases
    entries = []
    for section in chosen + [section for section in sections if section.kind == "ECP"]:
        cursor = Cursor(path, section.rows, symbols)
        with located(path, partial(getattr, cursor, "line")):
            entries += _read_section(cursor, section, list(dividers))
    if dividers and sections[-1].kind == "BASIS" and sections[-1].rows:
        last = max(dividers)
        for entry in entries:
            if entry.line > last and entry.shells and entry.symbol in symbols:
                _check_announced_size(path, (last, dividers[last]), entry)
                break
    coupled = {
        fields[0].title() for section in sections if section.kind == "SO" for _, fields in section.rows
    }
    if not coupled.isdisjoint(symbols):
        warnings.warn(f"{os.fspath(path)}: the spin-orbit potentials (SO) are left out", stacklevel=2)
    return entries
