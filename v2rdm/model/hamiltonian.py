"""Integrals, electrons and orbital symmetry: all that defines a calculation."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from .asymmetry import asymmetry_energy, largest_energy, odd_part
from .rounding import Rounding

LABEL_BITS = 16
_ASYMMETRY_TOLERANCE = 1e-7
_ROUNDING = 1e-14  # of the largest integral
_LABEL_TOLERANCE = 1e-6
LARGEST_ROUNDING = 1e-2  # in the integrals of a nearly dependent basis; beyond it they mean nothing


@dataclass(frozen=True)
class Hamiltonian:
    """A real, spin-free Hamiltonian in orthonormal orbitals."""

    h1: np.ndarray
    eri: np.ndarray  # (pq|rs), four indices
    nelec: tuple[int, int]  # alpha, beta; the builder takes alpha ≥ beta only
    ecore: float
    orbsym: np.ndarray  # non-negative integers; the label of a product is the XOR of its factors' labels
    error_bound: float = 0.0  # on the energy of what the caller gave beyond real, 8-fold symmetric integrals
    rounding: Rounding | None = None  # of integrals that the package has transformed to these orbitals
    irrep: int | None = None  # the label of the state, if an FCIDUMP asks for one

    @classmethod
    def from_arrays(
        cls, h1: Any, eri: Any, nelec: Any, ecore: float = 0.0, orbsym: Any = None
    ) -> "Hamiltonian":
        """Validate and copy a caller's data.

        `eri` is (pq|rs), whole or with PySCF's 4-fold or 8-fold packing. `nelec` is a total, which means
        the lowest spin, or (alpha, beta). `orbsym` follows PySCF's or Molpro's numbering.
        """
        given = h1, eri
        h1 = real_array(h1, "h1")
        if h1.ndim != 2 or h1.shape[0] != h1.shape[1] or not h1.size:
            raise ValueError(f"h1 must be one square matrix for both spins, and its shape is {h1.shape}")
        counts = electron_counts(nelec, len(h1))
        h1 = _symmetrised(h1, (1, 0), "h1 is not symmetric: h1[p,q] and h1[q,p]")
        unpacked = _unpacked(real_array(eri, "eri"), len(h1))
        eri = _averaged(unpacked)
        one, two = (np.linalg.norm(np.imag(part)) if np.iscomplexobj(part) else 0.0 for part in given)
        # A packed number stands for up to eight integrals.
        lost = asymmetry_energy(unpacked, counts) + largest_energy(counts, one, 8**0.5 * two)
        constant = real_array(ecore, "ecore")
        if constant.size != 1:
            raise ValueError(f"ecore must be one number, and its shape is {constant.shape}")
        unlabelled = cls(h1, eri, counts, constant.item(), np.zeros(len(h1), dtype=int), lost)
        if orbsym is None:
            return unlabelled
        return replace(unlabelled, orbsym=_confirmed_labels(unlabelled, orbsym))

    @property
    def norb(self) -> int:
        return len(self.h1)

    def rotated(self, matrix: np.ndarray, orbsym: np.ndarray | None = None) -> "Hamiltonian":
        """The same operator in the orbitals that are the columns of `matrix`, labelled by `orbsym`."""
        labels = np.zeros(matrix.shape[1], dtype=int) if orbsym is None else np.asarray(orbsym)
        h1 = transform(self.h1, matrix)
        eri = transform(self.eri, matrix)
        return replace(self, h1=h1, eri=eri, orbsym=labels, rounding=None, irrep=None)

    def symmetry_violation(self, orbsym: np.ndarray) -> float:
        """The largest integral that the labels forbid."""
        pair = orbsym[:, None] ^ orbsym
        largest = np.abs(self.h1[pair != 0]).max(initial=0.0)
        for labels, integrals in zip(pair, self.eri, strict=True):
            largest = max(largest, np.abs(integrals[labels[:, None, None] != pair]).max(initial=0.0))
        return float(largest)


def transform(tensor: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Contract every index of the tensor with the rows of the matrix."""
    shape = (matrix.shape[1],) * tensor.ndim
    if np.array_equal(matrix, np.eye(len(matrix))) and matrix.dtype == tensor.dtype:
        return tensor.reshape(shape).copy()
    for _ in shape:
        tensor = tensor.reshape(len(matrix), -1).T @ matrix  # the new index goes last
    return tensor.reshape(shape)


def real_array(values: Any, name: str) -> np.ndarray:
    """The values as finite floats, or an error that calls them `name`."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array of real numbers") from None
    if array.dtype.kind not in "iufc":
        raise ValueError(f"{name} must hold real numbers, not values of type {array.dtype}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or infinite values")
    if array.dtype.kind == "c" and np.abs(array.imag).max(initial=0.0) > 1e-12:
        raise ValueError(f"{name} is complex, and only real orbitals and integrals are supported")
    return np.asarray(array.real, dtype=float)


def is_integer(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def electron_counts(nelec: Any, norb: int) -> tuple[int, int]:
    """(alpha, beta) from a total or a pair, provided that the orbitals can hold them."""
    counts = nelec.tolist() if isinstance(nelec, np.ndarray) else nelec
    if is_integer(counts):
        counts = (counts - counts // 2, counts // 2)
    if not (isinstance(counts, tuple | list) and len(counts) == 2 and all(map(is_integer, counts))):
        raise ValueError(f"nelec must be a whole number of electrons or a pair (alpha, beta), not {nelec!r}")
    alpha, beta = map(int, counts)
    if min(alpha, beta) < 0 or max(alpha, beta) > norb:
        raise ValueError(
            f"impossible electron count: nelec asks for {alpha} alpha and {beta} beta electrons, "
            f"and {norb} orbitals hold 0 to {norb} of each"
        )
    return alpha, beta


def whole_eri(eri: Any, norb: int, nelec: tuple[int, int]) -> tuple[np.ndarray, float]:
    """A four-index copy with 8-fold symmetry, and a bound on the energy of the noise that was averaged."""
    whole = _unpacked(real_array(eri, "eri"), norb)
    mean = _averaged(whole)
    odd = max(np.abs(odd_part(whole, p)).max() for p in range(norb))
    if odd > max(30 * _rounding(whole), _ROUNDING * np.abs(mean).max()):
        raise ValueError(
            f"eri is not symmetric as real integrals are: (pq|rs) and (qp|rs) differ by {2 * odd:.1e}"
        )
    return mean, asymmetry_energy(whole, nelec)


def _averaged(whole: np.ndarray) -> np.ndarray:
    """A copy of the integrals, provided that they have nearly the symmetry of real orbitals."""
    rounding = _rounding(whole)
    complaint = "eri is not symmetric as real integrals in chemists' order are: (pq|rs) and "
    for axes, image in (((1, 0, 2, 3), "(qp|rs)"), ((0, 1, 3, 2), "(pq|sr)"), ((2, 3, 0, 1), "(rs|pq)")):
        whole = _symmetrised(whole, axes, complaint + image, 30 * rounding)
    return whole


def _rounding(eri: np.ndarray) -> float:
    """The noise from orbitals with huge coefficients, as (pq|rs) − (rs|pq) shows it.

    Neither complex orbitals nor the physicists' order make that differ, and a slip does so in one integral.
    """
    difference = eri - eri.transpose(2, 3, 0, 1)
    largest = float(np.abs(difference, out=difference).max())
    is_scattered = np.count_nonzero(difference > 1e-6 * largest) > 8
    return largest if is_scattered and largest < LARGEST_ROUNDING else 0.0


def _unpacked(eri: np.ndarray, norb: int) -> np.ndarray:
    pairs = norb * (norb + 1) // 2
    if eri.shape in ((norb,) * 4, (norb**2,) * 2, (norb**4,)):
        return eri.reshape((norb,) * 4)
    if eri.shape == (pairs * (pairs + 1) // 2,):
        eri = eri[_triangle_index(pairs)]
    if eri.shape in ((pairs, pairs), (pairs**2,)):
        index = _triangle_index(norb)
        return eri.reshape(pairs, pairs)[index[:, :, None, None], index]
    raise ValueError(
        f"eri has shape {eri.shape}, but the {norb} orbitals of h1 need {(norb,) * 4}, "
        f"or packed {(pairs, pairs)} or {(pairs * (pairs + 1) // 2,)}"
    )


def _triangle_index(size: int) -> np.ndarray:
    """Where each element of a symmetric matrix lies in its packed lower triangle."""
    index = np.arange(size)
    high, low = np.maximum.outer(index, index), np.minimum.outer(index, index)
    return high * (high + 1) // 2 + low


def _symmetrised(tensor: np.ndarray, axes: tuple[int, ...], complaint: str, noise: float = 0.0) -> np.ndarray:
    mean = np.add(tensor, tensor.transpose(axes), order="C")
    mean /= 2
    difference = 2 * max(np.abs(part - whole).max() for part, whole in zip(mean, tensor, strict=True))
    if difference > max(noise, _ASYMMETRY_TOLERANCE * max(1.0, mean.max(), -mean.min())):
        raise ValueError(f"{complaint} differ by up to {difference:.1e}")
    return mean


def _confirmed_labels(hamiltonian: Hamiltonian, orbsym: Any) -> np.ndarray:
    labels = np.asarray(orbsym)
    if labels.shape != (hamiltonian.norb,) or labels.dtype.kind not in "iu" or labels.min() < 0:
        raise ValueError(
            f"orbsym must hold one non-negative integer for each of the {hamiltonian.norb} orbitals, "
            f"not {orbsym!r}"
        )
    labels = labels.astype(int)
    smallest = np.inf
    # PySCF's labels for atoms and linear molecules obey XOR in their last digit; Molpro's start from 1.
    for reading in (labels, labels % 10, labels - 1):
        if reading.min() >= 0 and reading.max() < 2**LABEL_BITS:
            smallest = min(smallest, hamiltonian.symmetry_violation(reading))
            if smallest <= _LABEL_TOLERANCE:
                return reading
    raise ValueError(
        f"the integrals contradict the symmetry labels in orbsym: one that they forbid is {smallest:.1e}. "
        "Leave the labels out, and the symmetry is found from the integrals"
    )
