"""Small active spaces of the natural orbitals whose occupations lie farthest from 0 and 2."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import comb

import numpy as np

from ...model.hamiltonian import Hamiltonian, transform
from .davidson import SUBSPACE
from .determinants import MAX_ORBITALS

LARGEST_WINDOW = 12
_SMALLEST_WINDOW = 4
_PYTHON_MEMORY = 130.0  # MB
_CHEAP_WORK = 6e9  # a little more than that of 12 electrons in 12 orbitals without symmetry
# Occupations are taken for degenerate if their distances from 0 or 2 differ by less than this share.
_DEGENERATE_SHARE = 0.01
_LEAST_BEYOND_OPEN_SHELLS = 4


@dataclass(frozen=True)
class NaturalOrbitals:
    """The fullest first."""

    occupations: np.ndarray
    matrix: np.ndarray  # its columns are the natural orbitals, in those of the density
    labels: np.ndarray

    @classmethod
    def within_irreps(cls, density: np.ndarray, adapted: np.ndarray, labels: np.ndarray) -> "NaturalOrbitals":
        """Those of the totally symmetric part of the density. The columns of `adapted` have these labels."""
        occupations = np.empty(len(labels))
        matrix = np.empty_like(adapted)
        for label in np.unique(labels):
            members = labels == label
            basis = adapted[:, members]
            occupations[members], rotation = np.linalg.eigh(basis.T @ density @ basis)
            matrix[:, members] = basis @ rotation
        order = np.argsort(-occupations, kind="stable")
        return cls(occupations[order], matrix[:, order], labels[order])

    @property
    def fractions(self) -> np.ndarray:
        """How far each occupation lies from 0 or 2."""
        return np.minimum(self.occupations, 2 - self.occupations).clip(0)

    def has_gap(self, index: int) -> bool:
        """Whether the orbitals before this one can be told from the rest."""
        if index in (0, len(self.occupations)):
            return True
        gap = self.occupations[index - 1] - self.occupations[index]
        return gap > _DEGENERATE_SHARE * self.fractions[index - 1 : index + 1].max()


@dataclass(frozen=True)
class Window:
    """The natural orbitals from `start` up to `stop`. Those before it are full, and those after it empty."""

    start: int
    stop: int
    nelec: tuple[int, int]  # within it

    @property
    def norb(self) -> int:
        return self.stop - self.start

    @property
    def orbitals(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def determinants(self) -> int:
        return comb(self.norb, self.nelec[0]) * comb(self.norb, self.nelec[1])


def fci_memory(determinants: int) -> float:
    """In MB."""
    return 8e-6 * determinants * (2 * SUBSPACE + 16)


def is_cheap(window: Window, natural: NaturalOrbitals, max_memory: float) -> bool:
    """Whether FCI takes seconds. A product with the Hamiltonian runs over two pairs of orbitals."""
    pairs = window.norb * (window.norb + 1) // 2
    irreps = len(np.unique(natural.labels[window.orbitals]))
    work = window.determinants * pairs**2 / irreps
    return _fits(window, max_memory) and work <= _CHEAP_WORK


def _fits(window: Window, max_memory: float) -> bool:
    return window.norb <= MAX_ORBITALS and fci_memory(window.determinants) <= max_memory


def spare_memory(norb: int, max_memory: float) -> float:
    """The MB that are left beside Python, and beside a result's integrals and RDMs with their copies."""
    return max_memory - _PYTHON_MEMORY - 8e-6 * 7 * norb**4


def largest_window(
    natural: NaturalOrbitals, nelec: tuple[int, int], max_memory: float, size: int = LARGEST_WINDOW
) -> Window:
    """Of about `size` orbitals, or fewer if the memory is short."""
    for smaller in range(size, min(size, _SMALLEST_WINDOW) - 1, -1):
        window = leading_window(natural, nelec, smaller)
        if is_cheap(window, natural, max_memory):
            return window
    # Many open shells can make even the smallest window dear.
    if not _fits(window, max_memory):
        raise MemoryError(
            f"FCI does not fit even in the {window.norb} leading natural orbitals. Raise max_memory"
        )
    return window


def leading_window(natural: NaturalOrbitals, nelec: tuple[int, int], size: int) -> Window:
    """About `size` orbitals, with all open shells. Needs alpha ≥ beta.

    A window up to two orbitals smaller is preferred if that keeps each degenerate set together.
    """
    alpha, beta = nelec
    size = min(max(size, alpha - beta + _LEAST_BEYOND_OPEN_SHELLS), len(natural.occupations))
    windows = [window for window in _growing_windows(natural, nelec) if size - 2 <= window.norb <= size]
    unsplit = [window for window in windows if natural.has_gap(window.start) and natural.has_gap(window.stop)]
    return (unsplit or windows)[-1]


def _growing_windows(natural: NaturalOrbitals, nelec: tuple[int, int]) -> Iterator[Window]:
    """From the open shells to all orbitals, one orbital at a time."""
    fractions = natural.fractions
    alpha, beta = nelec
    start = beta
    stop = alpha
    while True:
        yield Window(start, stop, (alpha - start, beta - start))
        if start == 0 and stop == len(fractions):
            return
        full = beta - start
        empty = stop - alpha
        is_lopsided = max(full, empty) > 2 * min(full, empty) + 1  # correlation needs orbitals of both kinds
        if start == 0 or stop == len(fractions):
            adds_full = start > 0
        elif is_lopsided or _are_degenerate(fractions[start - 1], fractions[stop]):
            adds_full = full <= empty
        else:
            adds_full = fractions[start - 1] > fractions[stop]
        if adds_full:
            start -= 1
        else:
            stop += 1


def _are_degenerate(first: float, second: float) -> bool:
    return abs(first - second) <= _DEGENERATE_SHARE * max(first, second)


def window_hamiltonian(hamiltonian: Hamiltonian, natural: NaturalOrbitals, window: Window) -> Hamiltonian:
    """In the field of the full orbitals."""
    core = natural.matrix[:, : window.start]
    active = natural.matrix[:, window.orbitals]
    density = 2 * core @ core.T
    coulomb = np.einsum("pqrs,rs->pq", hamiltonian.eri, density)
    exchange = np.einsum("prqs,rs->pq", hamiltonian.eri, density)
    potential = coulomb - exchange / 2
    return Hamiltonian(
        h1=transform(hamiltonian.h1 + potential, active),
        eri=transform(hamiltonian.eri, active),
        nelec=window.nelec,
        ecore=float(hamiltonian.ecore + np.vdot(density, hamiltonian.h1 + potential / 2)),
        orbsym=natural.labels[window.orbitals],
    )
