"""FCIDUMP files of real, spin-restricted integrals with 8-fold symmetry."""

import os
import warnings
from contextlib import closing
from dataclasses import replace

import numpy as np
from pyscf.lib import param

from ..files.text import FilePath, file_error, located, read_lines, require_memory, within_memory
from ..model.hamiltonian import Hamiltonian
from .fcidump_header import Header, read_header
from .fcidump_records import Records, read_records
from .fcidump_symmetry import distinct_integrals

_BYTES_PER_INTEGRAL = 32  # the array, the records behind it, and the copies made to validate it
_BYTES_PER_RECORD = 120  # with the copies that find its repeats


def _check_complete(path: FilePath, header: Header, records: Records) -> None:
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


def _irreps(path: FilePath, header: Header, records: Records) -> np.ndarray | None:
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


def _requested_irrep(path: FilePath, header: Header, irreps: np.ndarray | None) -> int | None:
    """Programs write ISYM=1 if no irrep was chosen. Other values follow Molpro's numbering."""
    if header.isym <= 1:
        return None
    if irreps is None or (irreps + 1).tolist() != header.orbsym or max(header.isym, irreps.max() + 1) > 8:
        cause = (
            f"ISYM={header.isym} needs an ORBSYM of labels from 1 to 8 that the integrals obey. "
            "For the lowest state of any irrep, set ISYM=1"
        )
        raise file_error(path, None, cause)
    return header.isym - 1


def _integrals(header: Header, records: Records) -> tuple[np.ndarray, np.ndarray]:
    """Each element comes from its nearest record, so that repeats that differ slightly all count."""
    h1 = np.zeros((header.norb,) * 2)
    eri = np.zeros((header.norb,) * 4)
    one = records.of_rank(2)
    two = records.of_rank(4)
    p, q = one.indices[:2] - 1
    if 2 not in header.general:
        h1[q, p] = one.values
    h1[p, q] = one.values
    p, q, r, s = two.indices - 1
    if 4 not in header.general:
        of_real_orbitals = (s, r, p, q), (r, s, q, p), (q, p, r, s), (p, q, s, r)
        for place in (*of_real_orbitals, (s, r, q, p), (r, s, p, q), (q, p, s, r)):
            eri[place] = two.values
    eri[p, q, r, s] = two.values
    return h1, eri


def read_fcidump(path: FilePath, max_memory: float | None = None) -> Hamiltonian:
    """The Hamiltonian in an FCIDUMP file, plain or gzipped. `max_memory` is in MB and defaults to PySCF's."""
    limit = param.MAX_MEMORY if max_memory is None else max_memory

    def check_size(norb: int) -> None:
        require_memory(path, f"reading NORB={norb} orbitals", _BYTES_PER_INTEGRAL * norb**4, limit)

    with closing(read_lines(path, limit)) as lines:
        header = read_header(path, lines, check_size)
        records = read_records(path, within_memory(path, lines, _BYTES_PER_RECORD, limit), header.norb)
    _check_complete(path, header, records)
    records = records.where(np.count_nonzero(records.indices, axis=0) != 1)  # orbital energies play no part
    distinct = distinct_integrals(path, header, records)
    orbsym = _irreps(path, header, distinct)

    h1, eri = _integrals(header, records)
    ecore = float(distinct.of_rank(0).values.sum())
    with located(path):
        hamiltonian = Hamiltonian.from_arrays(h1, eri, header.nelec, ecore, orbsym)
    return replace(hamiltonian, irrep=_requested_irrep(path, header, orbsym))
