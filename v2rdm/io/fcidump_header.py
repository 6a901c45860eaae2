"""The Fortran namelist that opens an FCIDUMP file."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ..files.text import FilePath, Line, file_error, located, parse_integer, quoted

START = re.compile(r"[&$]\s*FCI(?:DUMP)?\b", re.IGNORECASE)

_LONGEST_HEADER = 1_000_000  # characters
_TOKEN = re.compile(
    r"""(?P<end>[&$]\s*END\b|[/&$])
      | (?P<key>[A-Z][A-Z0-9_]*)\s*(?P<subscript>\([^)]*\))?\s*=
      | (?P<comment>[!\#].*)
      | (?P<value>'[^']*'|"[^"]*"|[^\s,/&$!\#]+)""",
    re.VERBOSE,
)
_REAL_ORBITALS = (
    "are not supported, as their integrals lack 8-fold symmetry: write the file from real orbitals"
)
# Keys that change what the records mean, unless all their values are zero or false.
_UNSUPPORTED = {
    key: cause
    for keys, cause in {
        "UHF IUHF": "spin-unrestricted (UHF) integrals are not supported: use RHF or ROHF orbitals",
        "TREL": "relativistic spinor integrals are not supported",
        "COMPLEX ICOMPLEX ICMPLX": "complex integrals are not supported",
        "ST": "similarity-transformed (transcorrelated) integrals are not Hermitian, and not supported",
        "SYMLZ": f"complex orbitals of definite Lz {_REAL_ORBITALS}",
        "KSYM": f"complex orbitals of definite momentum (k-points) {_REAL_ORBITALS}",
        "CORE ECORE ENUC": "a core energy in the header is not supported: give it as 'value 0 0 0 0'",
    }.items()
    for key in keys.split()
}
_READ = {"NORB", "NELEC", "MS2", "ORBSYM", "ISYM", "IGENERAL", "ITGENERAL", "NPROP"}
# These name things, describe the reference determinant, steer another solver or qualify a refused key.
_WITHOUT_EFFECT = {
    *("TITLE", "PNTGRP", "GROUP", "SYML", "OCC", "CLOSED", "FROZEN"),
    *("NROOT", "MAXIT", "THR", "THRRES", "MEMORY", "IPRTIM", "INT", "III"),
    *("PROPBITLEN", "KMOD", "KISYM"),
}
_OFF = re.compile(r"(?:[0-9]+\*)?(?:\.?F(?:ALSE)?\.?|[+-]?0+(?:\.0*)?(?:[ED][+-]?[0-9]+)?)")


@dataclass(frozen=True)
class Header:
    norb: int
    nelec: tuple[int, int]
    orbsym: list[int] | None  # as the file numbers them
    isym: int
    general: tuple[int, ...]  # the ranks, 2 or 4, of the integrals for which an omitted permutation is zero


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
        self.first_line = number
        text = text[start.end() :]
        length = len(text)
        while number and length < _LONGEST_HEADER:
            if self._read_line(number, text.upper()):
                return
            number, text = next(lines, (0, ""))
            length += len(text)
        raise file_error(path, self.first_line, "the header has no end (&END or /)")

    def _read_line(self, number: int, text: str) -> bool:
        """Whether the header ends here."""
        for token in _TOKEN.finditer(text):
            key = token["key"] or (token[0] if token[0] in _UNSUPPORTED else None)  # Dice writes a bare KSYM
            if token["end"]:
                rest = text[token.end() :].lstrip(" \t,/")
                if rest and rest[0] not in "#!":
                    raise file_error(self.path, number, f"found {quoted(rest)} after the end of the header")
                return True
            if key:
                if key in self.values:
                    raise file_error(self.path, number, f"{key} is given twice")
                if key in _READ and (token["subscript"] or "(1)").replace(" ", "")[:3] not in ("(1)", "(1:"):
                    raise file_error(self.path, number, f"{key} must be given whole, without a subscript")
                self.values[key] = []
                self.lines[key] = number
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

    def is_off(self, key: str) -> bool:
        return bool(self.values[key]) and all(map(_OFF.fullmatch, self.values[key]))


def _check_keys(namelist: _Namelist) -> None:
    """Refuse every key that changes the meaning of the records, or that might."""
    for key in namelist.values:
        if key in _UNSUPPORTED and not namelist.is_off(key):
            raise namelist.error(key, f"{_UNSUPPORTED[key]} (the header has {key})")
    if "NPROP" in namelist.values and any(points > 1 for _, points in namelist.runs("NPROP")):
        raise namelist.error("NPROP", f"{_UNSUPPORTED['KSYM']} (the header has NPROP)")
    for key in namelist.values:
        if key in _READ or key in _WITHOUT_EFFECT or key in _UNSUPPORTED:
            continue
        if "MS2" not in namelist.values:  # it may be the spin under another name
            raise namelist.error(key, f"the header has the unknown key {key} and no MS2: add MS2")
        if not namelist.is_off(key):
            cause = f"the header has the unknown key {key}: remove it, if it leaves the integrals as they are"
            raise namelist.error(key, cause)


def _electrons(namelist: _Namelist, norb: int) -> tuple[int, int]:
    total = namelist.integer("NELEC")
    spin = namelist.integer("MS2", total % 2)
    alpha = (total + abs(spin)) // 2
    beta = (total - abs(spin)) // 2
    if (total + spin) % 2 or beta < 0 or alpha > norb:
        raise namelist.error("NELEC", f"NELEC={total} with MS2={spin} is impossible in NORB={norb} orbitals")
    return alpha, beta


def read_header(path: FilePath, lines: Iterator[Line], check_size: Callable[[int], None]) -> Header:
    """Consume the header's lines. `check_size` sees NORB before anything of that size is made."""
    namelist = _Namelist(path, lines)
    _check_keys(namelist)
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
        if any(label >= 5 and -label in orbsym for label in orbsym):  # Dice's labels of ±Lz
            raise namelist.error("ORBSYM", f"{_UNSUPPORTED['SYMLZ']} (ORBSYM has pairs of labels ±n)")
    general = tuple(rank for rank, key in ((2, "ITGENERAL"), (4, "IGENERAL")) if namelist.flag(key))
    return Header(norb, _electrons(namelist, norb), orbsym, namelist.integer("ISYM", 1), general)
