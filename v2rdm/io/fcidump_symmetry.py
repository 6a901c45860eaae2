"""Whether the records of an FCIDUMP have the 8-fold symmetry of real orbitals.

Real integrals over complex orbitals obey only (ij|kl) = (kl|ij) = (ji|lk), and (ji|kl) is another number.
Where that number is listed, the records conflict. But a conserved momentum or Lz often makes it zero, and
then only the pattern of the records shows it.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..files.text import FilePath, file_error
from .fcidump_header import Header
from .fcidump_records import Records

_ROUNDING = 1e-7  # two records of one integral may differ by this much
_NOISE = 1e-5  # integrals that symmetry forbids can be this large after a loosely converged SCF


def distinct_integrals(path: FilePath, header: Header, records: Records) -> Records:
    """One record for each integral. Raises `ValueError` unless all its permutations equal it."""
    distinct = _without_repeats(path, records)
    listed = np.zeros((header.norb + 1,) * 4, dtype=bool)
    listed[tuple(records.indices)] = True
    _check_omissions(path, header, records.where(np.abs(records.values) > _ROUNDING), listed)
    _check_momentum(path, records.where(np.abs(records.values) > _NOISE), listed)
    return distinct


def _pair(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    high = np.maximum(first, second).astype(np.int64)
    return high * (high + 1) // 2 + np.minimum(first, second)


def _without_repeats(path: FilePath, records: Records) -> Records:
    p, q, r, s = records.indices
    _, first, integral = np.unique(_pair(_pair(p, q), _pair(r, s)), return_index=True, return_inverse=True)
    expected = records.values[first][integral]
    conflicts = np.flatnonzero(~np.isclose(records.values, expected, rtol=_ROUNDING, atol=_ROUNDING))
    if len(conflicts):
        later = conflicts[0]
        cause = (
            f"the value {records.values[later]:.10g} conflicts with {expected[later]:.10g} on line "
            f"{records.lines[first[integral[later]]]}: only spin-restricted integrals with 8-fold "
            "symmetry are supported, not those of complex orbitals"
        )
        raise file_error(path, int(records.lines[later]), cause)
    return records.where(first)


def _check_omissions(path: FilePath, header: Header, records: Records, listed: np.ndarray) -> None:
    """An omitted permutation is zero if the header says so, or if every (kl|ij) and (ji|lk) is spelt out."""
    p, q, r, s = records.indices
    two_body = r > 0
    mirrored = listed[q, p, s, r] & (listed[r, s, p, q] | ~two_body)
    spelt_out = np.where(two_body, 4 in header.general or mirrored[two_body].all(), 2 in header.general)
    omitted = spelt_out & ~(mirrored & listed[q, p, r, s])
    if omitted.any():
        cause = (
            "this integral lacks 8-fold symmetry, as over complex orbitals: "
            "the file lists only some of its permutations"
        )
        raise file_error(path, int(records.lines[omitted][0]), cause)


def _carries_momentum(records: Records, size: int) -> np.ndarray:
    """For each pair (i, j): can i ← j transfer another momentum than j ← i, if the records conserve it?

    (ij|kl) says that i ← j and l ← k transfer the same. The index 0 of h[i,j] acts as one more orbital.
    Real orbitals carry no momentum, and the usual record (ij|ij) shows that at once.
    """
    pairs = np.arange(size * size).reshape(size, size)
    np.fill_diagonal(pairs, 0)
    p, q, r, s = records.indices
    ends = (np.append(pairs[p, q], pairs[q, p]), np.append(pairs[s, r], pairs[r, s]))
    links = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(size * size,) * 2)
    transfers = connected_components(links, directed=False)[1][pairs]
    return transfers != transfers.T


def _look_conjugate(records: Records, size: int) -> np.ndarray:
    """For each pair of orbitals: do they have one energy and one density, as φ and φ* do?"""
    p, q, r, s = records.indices
    diagonal = records.where((p == q) & (r == s))
    coulomb = np.zeros((size, size))  # with the diagonal of h in row and column 0
    first, second = diagonal.indices[::2]
    coulomb[first, second] = coulomb[second, first] = diagonal.values
    return np.abs(coulomb[:, None] - coulomb).max(axis=2) < _ROUNDING


def _check_momentum(path: FilePath, records: Records, listed: np.ndarray) -> None:
    """Refuse a file with one record for each set of four equal integrals.

    An ordinary file can conserve a momentum by the accident of its index order. So a second sign is needed:
    conjugate orbitals, or records that go beyond exchange integrals and never rely on (ij|kl) = (ji|kl).
    """
    carries = _carries_momentum(records, len(listed))
    p, q, r, s = records.indices
    moving = carries[p, q]
    exchange = (p == s) & (q == r)
    if not (moving & exchange).any():  # every interaction that transfers a momentum has such integrals
        return
    swappable = ~moving & (p != q) & (r != s)
    swapped = listed[q, p, r, s] | listed[p, q, s, r] | listed[r, s, q, p] | listed[s, r, p, q]
    beyond_exchange = swappable | (moving & ~exchange)
    fourfold = beyond_exchange.any() and swapped[swappable].all()
    if fourfold or (carries & _look_conjugate(records, len(listed))).any():
        first = np.flatnonzero(moving)[0]
        cause = (
            "the records conserve a momentum or Lz, as over complex orbitals, and so lack 8-fold symmetry: "
            "use real orbitals, or if these are real, order each record so that i ≥ j and k ≥ l"
        )
        raise file_error(path, int(records.lines[first]), cause)
