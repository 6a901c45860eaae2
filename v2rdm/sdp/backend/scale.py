"""The D of a scale M → Dᵀ M D: diagonal, but for small dense matrices on groups of rows.

It brings X and S to one size, row by row and group by group. Groups matter because large and tiny directions
of S, such as an orbital's occupation and its fluctuation, can share the same rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..parallel.workers import Workers

# From the rows of some groups (count × size), a matrix's entries within them (count × size × size).
Entries = Callable[[np.ndarray], np.ndarray]

_SERIAL = Workers()


class Floors(NamedTuple):
    """What is added to X and to S, so that their small entries count as zero."""

    x: float
    s: float


def row_groups(labels: np.ndarray) -> list[np.ndarray]:
    """For each size above one, the rows of all groups of that size."""
    counts = np.bincount(labels)[labels]
    order = np.argsort(labels, kind="stable")
    return [order[counts[order] == size].reshape(-1, size) for size in np.unique(counts[counts > 1])]


@dataclass(frozen=True)
class Scale:
    factors: np.ndarray  # A column, with 1 in the grouped rows.
    groups: list[np.ndarray]
    mixers: list[np.ndarray]

    @classmethod
    def balancing(
        cls,
        groups: list[np.ndarray],
        x: Entries,
        s: Entries,
        floors: Floors,
        weights: np.ndarray,
        workers: Workers = _SERIAL,
    ) -> "Scale":
        """The symmetric D with weight · D⁻¹ (X + floor) D⁻¹ = D (S + floor) D within each group."""
        alone = np.arange(len(weights))[:, None]
        x_diagonal = abs(x(alone)[:, 0]) + floors.x
        s_diagonal = abs(s(alone)[:, 0]) + floors.s
        factors = (weights[:, None] * x_diagonal / s_diagonal) ** 0.25
        for rows in groups:
            factors[rows] = 1.0

        def mixers(rows: np.ndarray) -> np.ndarray:
            # D² is the geometric mean of X and S⁻¹.
            root = _power(s(rows), 0.5, floors.s)
            middle = _power(root @ _power(x(rows), 1.0, floors.x) @ root, 0.5)
            mean = np.linalg.solve(root, np.linalg.solve(root, middle).swapaxes(1, 2))
            return weights[rows[:, :1, None]] ** 0.25 * _power(mean, 0.5)

        return cls(factors, groups, [_shared(workers, mixers, rows) for rows in groups])

    def __matmul__(self, columns: np.ndarray) -> np.ndarray:
        scaled = columns * self.factors
        for rows, mixers in zip(self.groups, self.mixers, strict=True):
            scaled[rows] = mixers @ scaled.take(rows, axis=0)
        return scaled

    def diagonalising(self, s: Entries, workers: Workers = _SERIAL) -> "Scale":
        """D times the rotation that makes Dᵀ S D diagonal within each group."""

        def rotated(rows: np.ndarray, mixers: np.ndarray) -> np.ndarray:
            _, rotation = np.linalg.eigh(mixers @ s(rows) @ mixers)
            return mixers @ rotation

        by_size = zip(self.groups, self.mixers, strict=True)
        return replace(self, mixers=[_shared(workers, rotated, *stacks) for stacks in by_size])

    def inverse(self, workers: Workers = _SERIAL) -> "Scale":
        inverses = [_shared(workers, np.linalg.inv, mixers) for mixers in self.mixers]
        return Scale(1 / self.factors, self.groups, inverses)

    def diagonal(self, entries: Entries | None = None) -> np.ndarray:
        """That of Dᵀ M D, or of Dᵀ D."""
        alone = np.arange(len(self.factors))[:, None]
        diagonal = (self.factors**2 * (entries(alone)[:, 0] if entries else 1.0)).ravel()
        for rows, mixers in zip(self.groups, self.mixers, strict=True):
            diagonal[rows] = np.sum(mixers * (entries(rows) @ mixers if entries else mixers), axis=1)
        return diagonal

    def matrix(self) -> sparse.csr_array:
        return self._assembled(self.factors[:, 0].copy(), self.mixers)

    def sparse_square(self, correlation: float) -> sparse.csr_array:
        """D Dᵀ, but diagonal in the rows that it joins to no other row by at least this correlation."""
        squares = [mixers @ mixers.swapaxes(1, 2) for mixers in self.mixers]
        for square in squares:
            roots = np.sqrt(square.diagonal(axis1=1, axis2=2))
            is_strong = abs(square) >= correlation * roots[:, None] * roots[:, :, None]
            is_diagonal = np.eye(square.shape[1], dtype=bool)
            is_joined = (is_strong & ~is_diagonal).any(axis=2)
            is_kept = (is_joined[:, None] & is_joined[:, :, None]) | is_diagonal
            square[~is_kept] = 0.0
        return self._assembled(self.factors[:, 0] ** 2, squares)

    def _assembled(self, diagonal: np.ndarray, parts: list[np.ndarray]) -> sparse.csr_array:
        total = sparse.csr_array((len(diagonal),) * 2)
        for rows, part in zip(self.groups, parts, strict=True):
            diagonal[rows] = 0.0
            total = total + sparse.csr_array((part.ravel(), pairs(rows)), total.shape)
        return sparse.csr_array(total + sparse.diags_array(diagonal))


def pairs(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of all entries within the groups."""
    return np.repeat(rows, rows.shape[1], axis=1).ravel(), np.tile(rows, rows.shape[1]).ravel()


def _shared(workers: Workers, function: Callable[..., np.ndarray], *stacks: np.ndarray) -> np.ndarray:
    """A function of stacks with an entry for each group, where the workers share the groups."""
    count, size = stacks[0].shape[:2]
    pieces = workers.pieces(count, 10.0 * count * size**3)
    return np.concatenate(workers.each(lambda piece: function(*(stack[piece] for stack in stacks)), pieces))


def _power(matrix: np.ndarray, exponent: float, floor: float = 0.0) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * ((np.abs(values) + floor) ** exponent)[:, None, :] @ vectors.swapaxes(1, 2)
