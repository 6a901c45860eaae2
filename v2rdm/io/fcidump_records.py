"""The body of an FCIDUMP file: records `value i j k l` in any order.

Four non-zero indices give (ij|kl), two give h[i,j], one an orbital energy, and none the core energy.
"""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..files.text import FilePath, Line, file_error, located, parse_integer, parse_real, quoted


@dataclass(frozen=True)
class Records:
    lines: np.ndarray
    values: np.ndarray
    indices: np.ndarray  # 4 × records, counted from 1 as in the file

    def where(self, mask: np.ndarray) -> "Records":
        return Records(self.lines[mask], self.values[mask], self.indices[:, mask])

    def of_rank(self, rank: int) -> "Records":
        return self.where(np.count_nonzero(self.indices, axis=0) == rank)


def _split_record(text: str) -> list[str]:
    """The slow path, for a line with comments or commas, or with a fault."""
    text = text.partition("!")[0].partition("#")[0]
    fields = text.replace(",", " ").split()
    if text.startswith("(") or (len(fields) == 6 and all("." in field for field in fields[:2])):
        raise ValueError(f"complex integrals are not supported, and {quoted(text)} looks like one")
    if fields and len(fields) != 5:
        raise ValueError(f"expected one real value and four indices, but found {quoted(text)}")
    return fields


def read_records(path: FilePath, lines: Iterator[Line], norb: int) -> Records:
    numbers = array("q")
    values = array("d")
    indices = array("i")
    index_of = {str(index): index for index in range(norb + 1)}
    number = 0
    with located(path, lambda: number):
        for number, text in lines:
            try:
                value, p, q, r, s = text.split()
                record = [index_of[p], index_of[q], index_of[r], index_of[s]]
                values.append(parse_real(value))
            except (KeyError, ValueError):
                fields = _split_record(text)
                if not fields:
                    continue
                values.append(parse_real(fields[0]))
                record = [parse_integer(field) for field in fields[1:]]
                if min(record) < 0 or max(record) > norb:
                    raise ValueError(f"an index in {quoted(text)} is outside 0 to NORB={norb}") from None
            numbers.append(number)
            indices.extend(record)
    records = Records(np.array(numbers), np.array(values), np.array(indices).reshape(-1, 4).T)
    given = records.indices > 0
    meaningless = (given[1:] > given[:-1]).any(axis=0) | (given[2] != given[3])
    if meaningless.any():
        cause = (
            "the indices must read 'i j k l', 'i j 0 0', 'i 0 0 0' or '0 0 0 0', with orbitals counted from 1"
        )
        raise file_error(path, int(records.lines[meaningless][0]), cause)
    return records
