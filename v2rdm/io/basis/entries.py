"""What the formats of basis files share: one entry for each element, in PySCF's nested lists."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

from pyscf.data.elements import ATOMIC_NAMES, ELEMENTS

from ...files.text import FilePath, Line, file_error, parse_integer, parse_real, quoted

Shell = list[Any]  # [l, [exponent, coefficient, ...], ...]
Potential = list[
    Any
]  # [core electrons, [[l or −1, [[exponent, coefficient], ...] for each power of r], ...]]
Row = tuple[int, list[str]]  # the number of a line, and its fields

LETTERS = "SPDFGHIKLMNORTU"
LOCAL = -1
_POWERS = 7
_NO_ATOM = re.compile(r"(?:BQ|GHOST).*|X(?:[^A-Z].*)?|UU[A-Z]")  # libraries still hold the provisional names
_SYMBOLS = {
    spelling.upper(): symbol
    for symbol, name in zip(ELEMENTS[1:], ATOMIC_NAMES[1:], strict=False)
    for spelling in (symbol, name)
}


@dataclass
class Entry:
    """The shells, or the potential, that one part of a file gives one element."""

    symbol: str  # empty if the file names no element
    line: int
    shells: list[Shell] = field(default_factory=list)
    core: int | None = None
    channels: dict[int, list[list[list[float]]]] = field(default_factory=dict)
    cartesian: bool | None = False  # None under a BASIS line of NWChem that does not say
    valence: bool = False  # the file says that the shells need a potential
    skipped: bool = False  # the molecule lacks the element, so its lines were not read
    has_j: bool = False  # Gaussian calls l = 7 J, which moves the later letters up


def rows_of(lines: list[Line]) -> list[Row]:
    """The lines that hold more than a comment."""
    rows = ((number, text.partition("#")[0].partition("!")[0].split()) for number, text in lines)
    return [row for row in rows if row[1]]


class Cursor:
    """Rows of a file, the elements wanted from it, and the number of the line that was taken last."""

    def __init__(self, path: FilePath, rows: list[Row], symbols: Collection[str]) -> None:
        self.path = path
        self.symbols = symbols
        self.line = 0
        self._rows = rows[::-1]

    def skip_until(self, starts_entry: Callable[[list[str]], bool]) -> None:
        while self._rows and not starts_entry(self.peek()):
            self._rows.pop()

    def element(self, label: str) -> str:
        """The label's symbol, or the label itself if it cannot stand for an atom of the molecule."""
        name = label.upper()
        if name in _SYMBOLS:
            return _SYMBOLS[name]
        stem = re.split("[^A-Z]", name)[0]
        if _NO_ATOM.fullmatch(name) or (stem in _SYMBOLS and _SYMBOLS[stem] not in self.symbols):
            return label
        raise ValueError(f"{quoted(label)} is not an element: correct it, or remove its entry")

    def peek(self, ahead: int = 0) -> list[str]:
        return self._rows[-1 - ahead][1] if ahead < len(self._rows) else []

    def take(self, expected: str, count: int | None = None) -> list[str]:
        if not self._rows:
            raise ValueError(f"the file ends before {expected}")
        self.line, fields = self._rows.pop()
        if count is not None and len(fields) != count:
            raise unexpected(expected, fields)
        return fields

    def take_count(self, token: str) -> int:
        count = parse_integer(token)
        if not 0 <= count <= len(self._rows):
            raise ValueError(
                f"{count} lines or groups should follow, but the file has {len(self._rows)} more"
            )
        return count

    def at_number(self) -> bool:
        return bool(self.peek()) and is_numeric(self.peek()[0])

    def take_primitive(self, columns: int | None, padded: bool = False) -> list[float]:
        """An exponent and its coefficients. Zeros may follow the columns of a `padded` row."""
        subject = "coefficients" if columns is None else f"{columns - 1} coefficient(s)"
        fields = self.take(f"an exponent and {subject}")
        row = [parse_real(token) for token in fields]
        if padded and not any(row[columns:]):
            row = row[:columns]
        if columns not in (None, len(row)):
            raise unexpected(f"an exponent and {subject}", fields)
        if len(row) < 2 or row[0] <= 0:
            raise ValueError("expected a positive exponent and its coefficients")
        return row

    def take_term(self, channel: list[list[list[float]]]) -> None:
        """Add a line `n exponent coefficient` to a channel. A fourth column is spin-orbit coupling."""
        expected = "a power of r, an exponent and a coefficient"
        fields = self.take(expected)
        if len(fields) not in (3, 4):
            raise unexpected(expected, fields)
        power = parse_integer(fields[0])
        exponent, coefficient, *_ = map(parse_real, fields[1:])
        if not 0 <= power < _POWERS or (coefficient and exponent <= 0):
            raise ValueError(f"expected a power from 0 to {_POWERS - 1} and a positive exponent")
        if coefficient:
            channel[power].append([exponent, coefficient])

    def add_shells(self, entry: Entry, line: int, momenta: list[int], rows: list[list[float]]) -> None:
        """Add the contractions in the columns of `rows`, one for each angular momentum in `momenta`."""
        used = [column for column in range(1, len(momenta) + 1) if any(row[column] for row in rows)]
        if not used:
            raise file_error(self.path, line, "this shell has no coefficients")
        for momentum in sorted({momenta[column - 1] for column in used}):
            columns = [column for column in used if momenta[column - 1] == momentum]
            primitives = ([row[0], *(row[column] for column in columns)] for row in rows)
            entry.shells.append([momentum, *(row for row in primitives if any(row[1:]))])


def unexpected(expected: str, fields: list[str]) -> ValueError:
    return ValueError(f"expected {expected}, but found {quoted(' '.join(fields))}")


def is_numeric(token: str) -> bool:
    return token[0] in "+-.0123456789"


def starts_with_word(fields: list[str]) -> bool:
    return fields[0][0].isalpha()


def shell_momenta(entry: Entry, kind: str, contractions: int) -> list[int]:
    """The angular momentum of each column. L is also an old name of SP."""
    kind = "SP" if kind.upper() == "L" and contractions == 2 else kind.upper()
    if kind in ("SP", "SPD"):
        if contractions != len(kind):
            raise ValueError(f"an {kind} shell has {len(kind)} columns of coefficients, not {contractions}")
        return list(range(len(kind)))
    entry.has_j |= kind == "J"
    letters = LETTERS.replace("K", "JK")[:-1] if entry.has_j else LETTERS
    if len(kind) != 1 or kind not in letters:
        raise ValueError(f"{quoted(kind)} is not a type of shell, such as S, P or SP")
    return [letters.index(kind)] * contractions


def new_channel(entry: Entry, momentum: int) -> list[list[list[float]]]:
    if momentum in entry.channels:
        raise ValueError(f"this part of the potential of {entry.symbol} is given twice")
    return entry.channels.setdefault(momentum, [[] for _ in range(_POWERS)])
