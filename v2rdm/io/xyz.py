"""XYZ files: an atom count and a comment, which may be absent, then `element x y z` for each atom."""

import re
from contextlib import closing, suppress
from dataclasses import dataclass

import numpy as np
from pyscf.data.elements import ELEMENTS
from scipy.spatial import KDTree

from ..files.text import FilePath, Line, file_error, is_integer, located, parse_real, quoted, read_lines
from .xyz_columns import PROPERTIES, ColumnSums, column_sums
from .xyz_comment import CHARGE_AND_MULTIPLICITY

Atom = tuple[str, tuple[float, float, float]]

_SYMBOLS = {symbol.upper(): symbol for symbol in ELEMENTS[1:]} | {"D": "H", "T": "H"}
_LABEL = re.compile(r"([A-Za-z]{1,2})(?:_?[0-9]+)?")
_COUNT = re.compile(r"\+?([0-9]{1,18})\s*(?:atoms?|[#!].*)?[\s,;]*", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[+-]?[0-9]+,[0-9]+(?:[EeDd][+-]?[0-9]+)?")
_NUMBER_START = re.compile(r"[+-]?\.?[0-9]")
_MOST_ATOMS = 100_000
_MOST_CHARACTERS = 30_000_000
_LONGEST_LINE = 1_000_000
_CLOSEST_APPROACH = 0.01
_FARTHEST_COORDINATE = 1e8


@dataclass(frozen=True)
class Geometry:
    """Symbols from the periodic table and floats: nothing that PySCF's parser could evaluate."""

    atoms: list[Atom]
    comment: str  # with any remarks above it, one a line
    trailer: str  # text after the atoms
    sums: ColumnSums


def _fields(text: str) -> list[str]:
    text = re.split("[#!]", text, maxsplit=1)[0]
    fields = text.replace(";", " ").split()
    if (
        len(fields) >= 4
        and "." not in text
        and all("," not in f or _DECIMAL_COMMA.fullmatch(f) for f in fields)
    ):
        return [field.replace(",", ".") for field in fields]
    if re.search(r"[,;]\s*[,;]", text.rstrip(",; \t")):
        raise ValueError(f"a column is empty in {quoted(text)}")
    separated = re.findall(r"[^\s,;]+", text)
    if len(separated) > 4 and any(_DECIMAL_COMMA.search(field) for field in fields if "." not in field):
        raise ValueError(
            f"the commas in {quoted(text)} may be decimal marks or separators: use decimal points"
        )
    return separated


def _element(label: str) -> str:
    if is_integer(label) and 1 <= int(label) < len(ELEMENTS):
        return ELEMENTS[int(label)]
    match = _LABEL.fullmatch(label)
    if match is None or match[1].upper() not in _SYMBOLS:
        raise ValueError(f"{quoted(label)} is not an element symbol or an atomic number")
    return _SYMBOLS[match[1].upper()]


def _atom(text: str) -> Atom:
    fields = _fields(text)
    if len(fields) < 4:
        raise ValueError(f"expected 'element x y z', but found {quoted(text)}")
    symbol = _element(fields[0])
    x, y, z = map(parse_real, fields[1:4])
    if max(abs(x), abs(y), abs(z)) > _FARTHEST_COORDINATE:
        raise ValueError(f"a coordinate in {quoted(text)} is absurdly large")
    return symbol, (x, y, z)


def _is_atom(text: str) -> bool:
    with suppress(ValueError):
        return bool(_atom(text))
    return False


def _has_content(line: Line) -> bool:
    return bool(line[1].strip(",; \t")) and line[1][0] not in "#!"


def _may_be_atom(text: str) -> bool:
    """Also a damaged atom, or a lattice vector: a label, then numbers."""
    label, *rest = re.findall(r"[^\s,;]+", text)
    numbers = sum(bool(_NUMBER_START.match(field)) for field in rest)
    return numbers >= 2 and (is_integer(label) or not _NUMBER_START.match(label))


def _split_off_trailer(rows: list[Line], count: int) -> tuple[list[Line], str]:
    """The atom lines and the text that follows them, unless that could hold more atoms."""
    atoms = rows[:count]
    trailer = [text for _, text in rows[count:]]
    if not atoms or not trailer or not all(_is_atom(text) for _, text in atoms):
        return rows, ""
    if trailer[-1].startswith("InChI=") and not any(map(_is_atom, trailer)):
        return atoms, ""  # QM9's frequencies, SMILES and InChI
    if any(map(_may_be_atom, trailer)):
        return rows, ""
    return atoms, "\n".join(trailer)


def _has_atomic_number(line: Line) -> bool:
    return line[1][0].isdigit()


def _first_frame(path: FilePath, lines: list[Line], count: int) -> tuple[str, list[Line], str]:
    """The comment, the atom lines and the text after them. `lines` starts with the count."""
    comment = lines[1] if len(lines) > 1 else (0, "")
    rest = [line for line in lines[2:] if _has_content(line)]
    for index, (number, text) in enumerate(rest):
        if index and _COUNT.fullmatch(text):
            raise file_error(
                path, number, "a second frame starts here: several frames are not supported, keep one"
            )
    if _is_atom(comment[1]):
        if len(rest) == count - 1:
            return "", [comment, *rest], ""
        if rest and len(rest) == count and _has_atomic_number(comment) == _has_atomic_number(rest[0]):
            cause = "the comment looks like one more atom: correct the atom count, or start it with #"
            raise file_error(path, comment[0], cause)
    if len(rest) == count + 1 and not comment[1] and not any(character.isdigit() for character in rest[0][1]):
        return rest[0][1], rest[1:], ""  # a blank line has pushed the comment down
    rest, trailer = _split_off_trailer(rest, count)
    if len(rest) != count:
        raise file_error(
            path, lines[0][0], f"the atom count is {count}, but {len(rest)} lines follow the comment"
        )
    return comment[1], rest, trailer


def _without_header(path: FilePath, lines: list[Line]) -> list[Line]:
    rows = [line for line in lines if _has_content(line)]
    blank = {number for number, text in lines if not text}
    after_gap = [number for number, _ in rows[1:] if number - 1 in blank]
    if 0 < len(after_gap) < len(rows) - 1:
        cause = (
            "a blank line divides the atoms, as between several frames: keep one frame, or add an atom count"
        )
        raise file_error(path, after_gap[0] - 1, cause)
    return rows


def _check_columns(path: FilePath, rows: list[Line], atoms: list[Atom]) -> None:
    """Refuse the layouts of other programs in which the column after the element is not x."""
    table = [_fields(text) for _, text in rows]
    if min(map(len, table)) < 5:
        return
    nuclear_charges = all(position[0] == ELEMENTS.index(symbol) for symbol, position in atoms)
    numbered = all(fields[0] == str(index) for index, fields in enumerate(table, start=1))
    flags = all(
        is_integer(fields[1])
        and (len(fields) == 5 or numbered)
        and all("." in field for field in fields[-3:])
        for fields in table
    )
    if nuclear_charges or flags:
        cause = "the second column looks like a nuclear charge or a flag, not x: keep only 'element x y z'"
        raise file_error(path, rows[0][0], cause)


def _check_distances(path: FilePath, rows: list[Line], atoms: list[Atom]) -> None:
    positions = np.array([position for _, position in atoms])
    distances, neighbours = KDTree(positions).query(positions, k=2)
    for atom in np.flatnonzero(distances[:, 1] < _CLOSEST_APPROACH)[:1]:
        first, second = sorted(rows[index][0] for index in neighbours[atom])
        raise file_error(path, second, f"this atom lies on top of the one on line {first}")


def read_xyz(path: FilePath) -> Geometry:
    """The one frame of an XYZ file, plain or gzipped, in the file's own unit."""
    lines: list[Line] = []
    remarks = []
    characters = 0
    with closing(read_lines(path, longest=_LONGEST_LINE)) as source:
        for line in source:
            if lines or (_has_content(line) and not CHARGE_AND_MULTIPLICITY.fullmatch(line[1])):
                lines.append(line)
            elif line[1].strip(",; \t"):
                remarks.append(line[1])
            characters += len(line[1])
            if len(lines) + len(remarks) > _MOST_ATOMS or characters > _MOST_CHARACTERS:
                raise file_error(
                    path, line[0], "the file is too long for one molecule: does it have several frames?"
                )
    if not lines:
        raise file_error(path, None, "the file is empty")
    count = _COUNT.fullmatch(lines[0][1])
    if count:
        comment, rows, trailer = _first_frame(path, lines, int(count[1]))
    else:
        comment = trailer = ""
        rows = _without_header(path, lines)
    if not rows:
        raise file_error(path, lines[0][0], "there are no atoms")
    atoms = []
    for number, text in rows:
        with located(path, number):
            atoms.append(_atom(text))
    sums = column_sums(path, comment, [(number, _fields(text)) for number, text in rows])
    if not PROPERTIES.search(comment):
        _check_columns(path, rows, atoms)
    _check_distances(path, rows, atoms)
    remarks += re.findall("[#!].*", count[0] if count else "")
    return Geometry(atoms, "\n".join([*remarks, comment]).strip(), trailer, sums)
