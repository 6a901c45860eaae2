"""The D of one operator block's scale D M D: diagonal, but for small dense matrices on groups of rows."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..linalg.balance import balancing_factors, balancing_matrices


@dataclass(frozen=True)
class RowScaling:
    factors: np.ndarray  # a column; 1 in the grouped rows
    groups: list[np.ndarray]  # for each size of group, their rows
    mixers: list[np.ndarray]  # and their matrices

    @classmethod
    def balancing(
        cls, labels: np.ndarray, factor: np.ndarray, s: sparse.csr_array, x_floor: float, s_floor: float
    ) -> "RowScaling":
        """The scale that brings X = factor factorᵀ and S to one size. `s` holds the entries within groups."""
        factors = balancing_factors(np.sum(factor**2, axis=1), s.diagonal(), x_floor, s_floor)
        counts, order = np.bincount(labels)[labels], np.argsort(labels, kind="stable")
        factors[counts > 1] = 1.0
        groups = [order[counts[order] == size].reshape(-1, size) for size in np.unique(counts[counts > 1])]
        mixers = []
        for rows in groups:
            s_part = np.asarray(s[_coordinates(rows)]).reshape(*rows.shape, -1)
            mixers.append(
                balancing_matrices(factor[rows] @ factor[rows].swapaxes(1, 2), s_part, x_floor, s_floor)
            )
        return cls(factors[:, None], groups, mixers)

    def __matmul__(self, columns: np.ndarray) -> np.ndarray:
        scaled = columns * self.factors
        for rows, mixers in zip(self.groups, self.mixers, strict=True):
            scaled[rows] = mixers @ scaled[rows]
        return scaled

    def times(self, factor: float) -> "RowScaling":
        factors = self.factors * factor
        for rows in self.groups:
            factors[rows] = 1.0
        return RowScaling(factors, self.groups, [factor * mixers for mixers in self.mixers])

    def inverse(self) -> "RowScaling":
        return RowScaling(1 / self.factors, self.groups, [np.linalg.inv(mixers) for mixers in self.mixers])

    def astype(self, dtype: type) -> "RowScaling":
        return RowScaling(
            self.factors.astype(dtype), self.groups, [part.astype(dtype) for part in self.mixers]
        )

    def squared(self) -> sparse.csr_array:
        diagonal = self.factors[:, 0] ** 2
        total = sparse.csr_array((len(diagonal),) * 2)
        for rows, mixers in zip(self.groups, self.mixers, strict=True):
            diagonal[rows] = 0.0
            total = total + sparse.csr_array(((mixers @ mixers).ravel(), _coordinates(rows)), total.shape)
        return sparse.csr_array(total + sparse.diags_array(diagonal))


def _coordinates(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    size = rows.shape[1]
    return np.repeat(rows, size, axis=1).ravel(), np.tile(rows, size).ravel()
