"""The most symmetry that the tolerance can pay for."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Protocol

import numpy as np

from ..model.hamiltonian import Hamiltonian
from .hidden_symmetry import adapted_bases
from .refinement import refined
from .symmetry import allowed_quartets, labels_from_zeros, standard_labels

# Shares of the typical (pp|pp), below which one may be the noise of a rounded geometry.
_NEARLY_ZERO = (1e-2, 1e-3, 1e-4)
_NEARLY_DEGENERATE = 2e-3
_OSCILLATIONS = (0.0, 2.0)  # the usual one magnifies that noise too much
_LARGEST_GROUP = 16
_LARGEST_POINT_GROUP = 8  # D2h: no rounded geometry hides more irreps
_NEARLY_SYMMETRIC = 1e-3  # what may be left after refinement
_SUBGROUP_GAIN = 5  # no subgroup is looked for if the error bound must fall by more than this


class Budget(Protocol):
    def allowance(self, labels: np.ndarray) -> float:
        """The hartrees that dropped integrals may cost a job that would otherwise have these labels."""

    def error_bound(self, hamiltonian: Hamiltonian, allowance: float = np.inf) -> float:
        """What the integrals that `orbsym` forbids cost. It tries harder if that may meet the allowance."""


@dataclass(frozen=True)
class Candidate:
    basis: np.ndarray
    labels: np.ndarray
    error_bound: float = 0.0

    @property
    def size(self) -> int:
        return allowed_quartets(self.labels)


def proposals(hamiltonian: Hamiltonian, bases: Iterable[np.ndarray], zero: float) -> list[Candidate]:
    """The labels that each basis shows, with the most symmetric first."""
    found = [Candidate(basis, labels_from_zeros(hamiltonian.rotated(basis), zero)) for basis in bases]
    return sorted(found, key=lambda candidate: candidate.size)


def affordable_symmetry(
    hamiltonian: Hamiltonian, bases: list[np.ndarray], zero: float, budget: Budget
) -> tuple[Candidate, Candidate | None]:
    """The best symmetry within the budget, and a better one that was too dear, if there is one.

    `bases` may show the symmetry, in which integrals up to `zero` are taken for exact zeros.
    """
    search = _Search(hamiltonian, budget)
    for candidate in proposals(hamiltonian, bases, zero):
        search.consider(candidate, budget.allowance(candidate.labels))
    if len(set(search.best.labels)) < _LARGEST_POINT_GROUP:
        allowance = budget.allowance(search.best.labels)
        near = _near_proposals(hamiltonian, bases, search.scale)
        for candidate in sorted(near, key=lambda found: found.size):
            search.consider(candidate, allowance)
    missed = search.missed
    return search.best, missed if missed and missed.size < search.best.size else None


def _near_proposals(hamiltonian: Hamiltonian, bases: list[np.ndarray], scale: float) -> Iterator[Candidate]:
    loose = [adapted_bases(hamiltonian, _NEARLY_DEGENERATE * scale, wave) for wave in _OSCILLATIONS]
    for basis in chain(bases, *loose):
        rotated, last = hamiltonian.rotated(basis), None
        for share in _NEARLY_ZERO:
            labels = labels_from_zeros(rotated, share * scale)
            if not labels.any():
                break
            if labels.max() < _LARGEST_GROUP and (last is None or not np.array_equal(labels, last)):
                yield Candidate(basis, labels)
            last = labels


class _Search:
    def __init__(self, hamiltonian: Hamiltonian, budget: Budget) -> None:
        self._hamiltonian, self._budget = hamiltonian, budget
        self.scale = float(
            np.median(np.abs(np.einsum("pppp->p", hamiltonian.eri))) or np.abs(hamiltonian.h1).max()
        )
        self.best = Candidate(np.eye(hamiltonian.norb), np.zeros(hamiltonian.norb, dtype=int))
        self.missed: Candidate | None = None
        self._refused: set[tuple[int, float]] = set()

    def consider(self, candidate: Candidate, allowance: float) -> None:
        if candidate.size >= self.best.size:
            return
        basis, labels = candidate.basis, candidate.labels
        working = self._hamiltonian.rotated(basis, labels)
        error_bound = self._budget.error_bound(working)
        if error_bound > allowance / 100:
            basis = refined(self._hamiltonian, basis, labels)
            working = self._hamiltonian.rotated(basis, labels)
            error_bound = self._budget.error_bound(working)
        verdict = candidate.size, float(f"{error_bound:.1e}")  # many proposals refine to the same orbitals
        if error_bound > allowance:
            if (
                verdict in self._refused
                or working.symmetry_violation(labels) > _NEARLY_SYMMETRIC * self.scale
            ):
                return
            self._refused.add(verdict)
            error_bound = self._budget.error_bound(working, allowance)
        candidate = Candidate(basis, labels, error_bound)
        if error_bound <= allowance:
            self.best = candidate
            return
        if self.missed is None or (candidate.size, error_bound) < (self.missed.size, self.missed.error_bound):
            self.missed = candidate
        if error_bound < _SUBGROUP_GAIN * allowance:
            self.consider(Candidate(basis, _least_broken_subgroup(working)), allowance)


def _least_broken_subgroup(hamiltonian: Hamiltonian) -> np.ndarray:
    """Labels with one bit less: the irrep that holds most of the forbidden integrals becomes allowed."""
    labels = hamiltonian.orbsym
    pair = labels[:, None] ^ labels
    irreps = (pair[:, :, None, None] ^ pair).ravel()
    weights = np.bincount(irreps, hamiltonian.eri.ravel() ** 2)
    weights += np.bincount(pair.ravel(), hamiltonian.h1.ravel() ** 2, len(weights))
    worst = 1 + int(weights[1:].argmax())
    return standard_labels(np.where(labels & (worst & -worst), labels ^ worst, labels))
