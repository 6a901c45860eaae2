"""FCIDUMP files: a header, then records `value i j k l` in any order.

Four non-zero indices give (ij|kl), two give h[i,j], one an orbital energy, and none the core energy.
"""

import os
import warnings
from array import array
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass

import numpy as np
from pyscf.lib import param

from ..files.text import (
    FilePath,
    Line,
    file_error,
    located,
    parse_integer,
    parse_real,
    quoted,
    read_lines,
    require_memory,
)
from ..model.hamiltonian import Hamiltonian
from .fcidump_header import Header, read_header

_ROUNDING = 1e-7  # two records of one integral may differ by this much
_BYTES_PER_INTEGRAL = 32  # the array, the records behind it, and the copies made to validate it


@dataclass(frozen=True)
class _Records:
    lines: np.ndarray
    values: np.ndarray
    indices: np.ndarray  # 4 × records, counted from 1 as in the file

    def where(self, mask: np.ndarray) -> "_Records":
        return _Records(self.lines[mask], self.values[mask], self.indices[:, mask])

    def of_rank(self, rank: int) -> "_Records":
        return self.where(np.count_nonzero(self.indices, axis=0) == rank)


def _split_record(text: str) -> list[str]:
    """The slow path, for a line with comments or commas, or with a fault."""
    text = text.partition("!")[0].partition("#")[0]
    fields = text.replace(",", " ").split()
    if text.startswith("("):
        raise ValueError("complex integrals are not supported")
    if fields and len(fields) != 5:
        raise ValueError(f"expected one real value and four indices, but found {quoted(text)}")
    return fields


def _read_records(path: FilePath, lines: Iterator[Line], norb: int) -> _Records:
    numbers, values, indices = array("q"), array("d"), array("i")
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
    records = _Records(np.array(numbers), np.array(values), np.array(indices).reshape(-1, 4).T)
    given = records.indices > 0
    meaningless = (given[1:] > given[:-1]).any(axis=0) | (given[2] != given[3])
    if meaningless.any():
        cause = (
            "the indices must read 'i j k l', 'i j 0 0', 'i 0 0 0' or '0 0 0 0', with orbitals counted from 1"
        )
        raise file_error(path, int(records.lines[meaningless][0]), cause)
    return records


def _pair(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    high = np.maximum(first, second).astype(np.int64)
    return high * (high + 1) // 2 + np.minimum(first, second)


def _distinct(path: FilePath, records: _Records) -> _Records:
    """One record for each integral, after checking that its repeats and permutations agree."""
    p, q, r, s = records.indices
    _, first, integral = np.unique(_pair(_pair(p, q), _pair(r, s)), return_index=True, return_inverse=True)
    expected = records.values[first][integral]
    conflicts = np.flatnonzero(~np.isclose(records.values, expected, rtol=_ROUNDING, atol=_ROUNDING))
    if len(conflicts):
        later = conflicts[0]
        cause = (
            f"the value {records.values[later]:.10g} conflicts with {expected[later]:.10g} on line "
            f"{records.lines[first[integral[later]]]}: only real, spin-restricted integrals with 8-fold "
            "symmetry are supported"
        )
        raise file_error(path, int(records.lines[later]), cause)
    return records.where(first)


def _check_eightfold(path: FilePath, header: Header, records: _Records) -> None:
    """A file that spells out (kl|ij) and (ji|lk) for every (ij|kl) means zero where it omits (ji|kl)."""
    listed = np.zeros((header.norb + 1,) * 4, dtype=bool)
    listed[tuple(records.indices)] = True
    records = records.where(np.abs(records.values) > _ROUNDING)
    p, q, r, s = records.indices
    two_body = r > 0
    mirrored = listed[q, p, s, r] & (listed[r, s, p, q] | ~two_body)
    omitted = ~(mirrored & listed[q, p, r, s])
    if not header.general:
        omitted &= two_body & mirrored[two_body].all()
    if omitted.any():
        cause = "this integral lacks 8-fold symmetry: the file lists only some of its permutations"
        raise file_error(path, int(records.lines[omitted][0]), cause)


def _check_complete(path: FilePath, header: Header, records: _Records) -> None:
    """Writers put the one-electron integrals and the core energy last, so a cut shows there."""
    if not len(records.values):
        raise file_error(path, None, "there are no integrals after the header")
    if header.orbsym is None and records.indices.max() < header.norb:
        raise file_error(
            path, None, f"NORB is {header.norb}, but no integral goes beyond {records.indices.max()}"
        )
    if len(records.of_rank(0).values):
        return
    p, q = records.of_rank(2).indices[:2]
    diagonal = np.unique(p[p == q])
    if not len(p) or 0 < len(diagonal) == diagonal[-1] < header.norb:
        cause = "the file looks cut short in the one-electron integrals; if it is whole, add '0.0 0 0 0 0'"
        raise file_error(path, int(records.lines.max()), cause)
    warnings.warn(
        f"{os.fspath(path)} has no core energy ('value 0 0 0 0'), so it is taken as zero", stacklevel=3
    )


def _irreps(path: FilePath, header: Header, records: _Records) -> np.ndarray | None:
    """Labels that multiply by XOR. The integrals tell whether the file counts from 1 or, as PySCF, from 0."""
    if header.orbsym is None or min(header.orbsym) < 0:
        return None
    labels = np.array(header.orbsym)

    def forbidden(irreps: np.ndarray) -> np.ndarray:
        return np.abs(records.values) * (np.bitwise_xor.reduce(np.append(0, irreps)[records.indices]) != 0)

    readings = [labels % 10] if labels.min() == 0 else [labels - 1, labels % 10]
    irreps = min(readings, key=lambda reading: forbidden(reading).max(initial=0))
    violations = forbidden(irreps)
    if violations.max(initial=0) > 1e-5:
        cause = "ORBSYM makes this integral zero, but it is not: correct ORBSYM or remove it"
        raise file_error(path, int(records.lines[violations.argmax()]), cause)
    # Labels that hold only roughly, as after a loosely converged SCF, would change the energy if imposed.
    return irreps if violations.max(initial=0) < 1e-9 else None


def read_fcidump(path: FilePath, max_memory: float | None = None) -> Hamiltonian:
    """The Hamiltonian in an FCIDUMP file, plain or gzipped. `max_memory` is in MB and defaults to PySCF's."""

    def check_size(norb: int) -> None:
        limit = param.MAX_MEMORY if max_memory is None else max_memory
        require_memory(path, f"reading NORB={norb} orbitals", _BYTES_PER_INTEGRAL * norb**4, limit)

    with closing(read_lines(path)) as lines:
        header = read_header(path, lines, check_size)
        records = _read_records(path, lines, header.norb)
    _check_complete(path, header, records)
    records = records.where(np.count_nonzero(records.indices, axis=0) != 1)  # orbital energies play no part
    distinct = _distinct(path, records)
    _check_eightfold(path, header, records)
    orbsym = _irreps(path, header, distinct)
    if header.isym > 1:
        message = (
            f"{os.fspath(path)}: ISYM={header.isym} is ignored; v2rdm finds the lowest state of any irrep"
        )
        warnings.warn(message, stacklevel=2)

    h1, eri = np.zeros((header.norb,) * 2), np.zeros((header.norb,) * 4)
    one, two = distinct.of_rank(2), distinct.of_rank(4)
    p, q = one.indices[:2] - 1
    h1[p, q] = h1[q, p] = one.values
    p, q, r, s = two.indices - 1
    for left in ((p, q), (q, p)):
        for right in ((r, s), (s, r)):
            eri[left + right] = eri[right + left] = two.values
    with located(path):
        return Hamiltonian.from_arrays(h1, eri, header.nelec, float(distinct.of_rank(0).values.sum()), orbsym)
