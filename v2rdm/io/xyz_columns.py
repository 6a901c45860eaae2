"""The charges and magnetic moments that extended XYZ, as ASE writes it, gives to single atoms."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..files.text import FilePath, file_error, located, parse_real

PROPERTIES = re.compile(r"\bProperties\s*=\s*[\"']?((?:[^\s:]+:[SRIL]:[0-9]{1,4}:?)+)", re.IGNORECASE)
_LEADING_COLUMNS = re.compile(r"(?:species:S|Z:I):1:pos:R:3(?![0-9])", re.IGNORECASE)
_CHARGE = re.compile(r"(?!nuclear|core|born)(?:\w+_)?charges?", re.IGNORECASE)
_MOMENT = re.compile(r"(?:\w+_)?(?:magmoms?|magnetic_moments?)", re.IGNORECASE)

Row = tuple[int, list[str]]  # the number of an atom's line, and its fields


@dataclass(frozen=True)
class ColumnSums:
    """One sum over the atoms for each such column. A column of zeros is ASE's default, and says nothing."""

    charges: tuple[float, ...] = ()
    moments: tuple[float, ...] = ()  # in Bohr magnetons, which count unpaired electrons


def _columns(properties: str) -> Iterator[tuple[str, slice]]:
    """The name of each property, and its fields in an atom's line."""
    start = 0
    for name, width in re.findall(r"([^:]+):.:([0-9]+)", properties):
        yield name, slice(start, start + int(width))
        start += int(width)


def _values(path: FilePath, rows: list[Row], name: str, place: slice) -> np.ndarray:
    values = []
    for line, fields in rows:
        with located(path, line):
            if len(fields) < place.stop:
                raise ValueError(f"Properties announces the column {name}, but this line lacks it")
            values.append([parse_real(field) for field in fields[place]])
    return np.array(values)


def column_sums(path: FilePath, comment: str, rows: list[Row]) -> ColumnSums:
    properties = PROPERTIES.search(comment)
    if properties is None:
        return ColumnSums()
    if not _LEADING_COLUMNS.match(properties[1]):
        raise file_error(path, rows[0][0] - 1, "Properties must start with species:S:1:pos:R:3")
    charges = []
    moments = []
    for name, place in _columns(properties[1]):
        if not (_CHARGE.fullmatch(name) or _MOMENT.fullmatch(name)):
            continue
        values = _values(path, rows, name, place)
        if not values.any():
            continue
        if _CHARGE.fullmatch(name):
            charges.append(float(values.sum()))
        else:
            moments.append(float(np.linalg.norm(values.sum(axis=0))))  # a moment may be a vector
    return ColumnSums(tuple(charges), tuple(moments))
