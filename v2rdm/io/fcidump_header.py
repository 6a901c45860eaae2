"""The Fortran namelist that opens an FCIDUMP file."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ..files.text import FilePath, Line, file_error, located, parse_integer, quoted

START = re.compile(r"[&$]\s*FCI(?:DUMP)?\b", re.IGNORECASE)

_TOKEN = re.compile(
    r"""(?P<end>[&$]\s*END\b|[/&$])
      | (?P<key>[A-Z][A-Z0-9_]*)\s*(?P<subscript>\([^)]*\))?\s*=
      | (?P<comment>[!\#].*)
      | (?P<value>'[^']*'|"[^"]*"|[^\s,/&$!\#]+)""",
    re.VERBOSE,
)
_UNSUPPORTED = {
    "UHF": "spin-unrestricted (UHF) integrals are not supported: write the file from RHF or ROHF orbitals",
    "IUHF": "spin-unrestricted (UHF) integrals are not supported: write the file from RHF or ROHF orbitals",
    "TREL": "relativistic spinor integrals are not supported",
    "COMPLEX": "complex integrals are not supported",
}
_KNOWN = {"NORB", "NELEC", "MS2", "ORBSYM", "ISYM", "IGENERAL", "PNTGRP", "SYML", "SYMLZ", "OCC", "CLOSED"}


@dataclass(frozen=True)
class Header:
    norb: int
    nelec: tuple[int, int]
    orbsym: list[int] | None  # as the file numbers them
    isym: int
    general: bool  # whether the file says that it relies on no permutational symmetry


class _Namelist:
    def __init__(self, path: FilePath, lines: Iterator[Line]) -> None:
        self.path = path
        self.values: dict[str, list[str]] = {}
        self.lines: dict[str, int] = {}
        number, text = next((line for line in lines if line[1] and line[1][0] not in "#!"), (0, ""))
        start = START.match(text)
        if start is None:
            found = quoted(text) if text else "an empty file"
            raise file_error(path, number, f"an FCIDUMP starts with &FCI, but found {found}")
        self.first_line, text = number, text[start.end() :]
        while not self._read_line(number, text.upper()):
            number, text = next(lines, (0, ""))
            if not number:
                raise file_error(path, self.first_line, "the header has no end (&END or /)")

    def _read_line(self, number: int, text: str) -> bool:
        """Whether the header ends here."""
        for token in _TOKEN.finditer(text):
            key = token["key"]
            if token["end"]:
                rest = text[token.end() :].lstrip(" \t,/")
                if rest and rest[0] not in "#!":
                    raise file_error(self.path, number, f"found {quoted(rest)} after the end of the header")
                return True
            if key:
                if key in self.values:
                    raise file_error(self.path, number, f"{key} is given twice")
                if key in _KNOWN and (token["subscript"] or "(1)").replace(" ", "")[:3] not in ("(1)", "(1:"):
                    raise file_error(self.path, number, f"{key} must be given whole, without a subscript")
                self.values[key], self.lines[key] = [], number
            elif token["value"]:
                if not self.values:
                    raise file_error(self.path, number, f"expected KEY=value, but found {quoted(token[0])}")
                self.values[next(reversed(self.values))].append(token["value"])
        return False

    def error(self, key: str, cause: str) -> ValueError:
        return file_error(self.path, self.lines.get(key, self.first_line), cause)

    def runs(self, key: str) -> list[tuple[int, int]]:
        """Pairs of a repeat count and a value: Fortran writes 1,1,1 as 3*1."""
        with located(self.path, self.lines[key]):
            parts = (token.rpartition("*") for token in self.values[key])
            return [
                (parse_integer(count) if star else 1, parse_integer(value)) for count, star, value in parts
            ]

    def integer(self, key: str, default: int | None = None) -> int:
        if key not in self.values:
            if default is None:
                raise self.error(key, f"the header has no {key}")
            return default
        runs = self.runs(key) if len(self.values[key]) == 1 else []
        if len(runs) != 1 or runs[0][0] != 1:
            raise self.error(key, f"{key} must be one whole number, not {quoted(' '.join(self.values[key]))}")
        return runs[0][1]

    def flag(self, key: str) -> bool:
        word = " ".join(self.values.get(key, ["F"])).strip(".")
        if word not in ("0", "F", "FALSE", "1", "T", "TRUE"):
            raise self.error(key, f"{key} must be true or false, not {quoted(word)}")
        return word in ("1", "T", "TRUE")


def _electrons(namelist: _Namelist, norb: int) -> tuple[int, int]:
    total = namelist.integer("NELEC")
    unknown = sorted(set(namelist.values) - _KNOWN - set(_UNSUPPORTED))
    if "MS2" not in namelist.values and unknown:  # it may be the spin under another name
        raise namelist.error(unknown[0], f"the header has the unknown key {unknown[0]} and no MS2: add MS2")
    spin = namelist.integer("MS2", total % 2)
    alpha, beta = (total + abs(spin)) // 2, (total - abs(spin)) // 2
    if (total + spin) % 2 or beta < 0 or alpha > norb:
        raise namelist.error("NELEC", f"NELEC={total} with MS2={spin} is impossible in NORB={norb} orbitals")
    return alpha, beta


def read_header(path: FilePath, lines: Iterator[Line], check_size: Callable[[int], None]) -> Header:
    """Consume the header's lines. `check_size` sees NORB before anything of that size is made."""
    namelist = _Namelist(path, lines)
    for key, cause in _UNSUPPORTED.items():
        if namelist.flag(key):
            raise namelist.error(key, cause)
    norb = namelist.integer("NORB")
    if norb < 1:
        raise namelist.error("NORB", f"NORB must be positive, not {norb}")
    check_size(norb)
    orbsym = None
    if namelist.values.get("ORBSYM"):
        runs = namelist.runs("ORBSYM")
        count = sum(count for count, _ in runs)
        if count != norb or min(runs)[0] < 1:
            raise namelist.error("ORBSYM", f"ORBSYM has {count} labels, but NORB is {norb}")
        orbsym = [label for count, label in runs for _ in range(count)]
    return Header(
        norb, _electrons(namelist, norb), orbsym, namelist.integer("ISYM", 1), namelist.flag("IGENERAL")
    )
