"""The change of scale M → D M D under which first-order steps work.

D is diagonal except within row groups. It is chosen to bring X and S to the same size, row by row and group
by group. Groups matter because large and tiny directions of S, such as an orbital's occupation and its
fluctuation, can share the same rows.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ..cone import SQRT2, Cone
from ..linalg.balance import balancing_factors, balancing_matrices
from ..linalg.normal_equations import GramPart
from ..parallel.workers import PASS_COST, SharedMatrix, Workers

# Below this size, in the problem's units, a row of X counts as zero for the scaling.
X_FLOOR = 1e-2
_LARGE_STRIP = 1e6  # operations from which a strip is worth a thread
_PART_SIZE = 1_000_000  # entries of A whose Gram matrix is formed at once


def s_floor(noise: float) -> float:
    """The same for S, while the residual is this large."""
    return 1e-5 + 0.01 * noise


@dataclass(frozen=True)
class _Strip:
    """The grouped rows of one block, as a dense (grouped rows × block size) view of a packed vector."""

    block_rows: slice
    rows: np.ndarray  # within the block, group after group
    groups: list[slice]
    positions: np.ndarray
    weights: np.ndarray

    def read(self, packed: np.ndarray) -> np.ndarray:
        return packed.take(self.positions) / self.weights

    def mix(self, packed: np.ndarray, matrix: np.ndarray) -> None:
        mixed = matrix @ self.read(packed)
        square = mixed[:, self.rows] @ matrix
        mixed[:, self.rows] = (square + square.T) / 2
        mixed *= self.weights
        packed[self.positions] = mixed


class Layout:
    """Which entries of D may be non-zero."""

    def __init__(self, cone: Cone, row_groups: np.ndarray | None, workers: Workers | None = None) -> None:
        self.cone, self.workers = cone, workers or Workers()
        self.labels = np.arange(cone.order) if row_groups is None else row_groups
        grouped = np.bincount(self.labels)[self.labels] > 1
        self.strips = []
        for block in map(cone.rows, range(len(cone.sizes))):
            rows = np.flatnonzero(grouped[block])
            if len(rows):
                rows = rows[np.argsort(self.labels[block][rows], kind="stable")]
                edges = [*np.flatnonzero(np.diff(self.labels[block][rows], prepend=-1)), len(rows)]
                i, j = block.start + rows[:, None], np.arange(block.start, block.stop)
                positions = cone.positions(np.maximum(i, j), np.minimum(i, j))
                groups = list(map(slice, edges, edges[1:]))
                self.strips.append(_Strip(block, rows, groups, positions, np.where(i == j, 1.0, SQRT2)))

    def linked_entries(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Pairs of packed positions, enough to connect all entries that D mixes."""
        for strip in self.strips:
            for group in strip.groups:
                yield strip.positions[group][1:].ravel(), strip.positions[group][:-1].ravel()

    def uniform(self, factor: float) -> "Scaling":
        mixers = [factor * np.eye(len(strip.rows)) for strip in self.strips]
        return Scaling(self, np.full(self.cone.order, factor), mixers)

    def row_squares(self, packed: np.ndarray) -> np.ndarray:
        """For each row, the mean over its group of the rows' squared norms."""
        cone = self.cone
        blocks = (cone.matrix(packed, block) for block in range(len(cone.sizes)))
        squares = np.concatenate(
            [*(np.einsum("ij,ij->i", m, m) for m in blocks), packed[cone.scalar_span] ** 2]
        )
        return np.bincount(self.labels, squares)[self.labels] / np.bincount(self.labels)[self.labels]

    def balancing(
        self, x: np.ndarray, s: np.ndarray, x_floor: float, s_floor: float, sigma: float | np.ndarray
    ) -> "Scaling":
        """The D that makes σ D⁻¹ (X + floor) D⁻¹ equal D (S + floor) D on the diagonal and in each group.

        σ may differ between rows, but not within a group.
        """
        diagonal, roots = self.cone.diagonal, np.broadcast_to(sigma**0.25, self.cone.order)
        factors = roots * balancing_factors(x[diagonal], s[diagonal], x_floor, s_floor)
        mixers = []
        for strip in self.strips:
            x_part, s_part = strip.read(x)[:, strip.rows], strip.read(s)[:, strip.rows]
            mixers.append(np.zeros_like(x_part))
            for group in strip.groups:
                mixer = balancing_matrices(x_part[group, group], s_part[group, group], x_floor, s_floor)
                mixers[-1][group, group] = roots[strip.block_rows][strip.rows[group.start]] * mixer
        return Scaling(self, factors, mixers)


class Scaling:
    def __init__(self, layout: Layout, factors: np.ndarray, mixers: list[np.ndarray]) -> None:
        self._strips, self._mixers, self._factors = layout.strips, mixers, factors.copy()
        self._workers = layout.workers
        self._inverses = [np.linalg.inv(mixer) for mixer in mixers]
        for strip in self._strips:
            self._factors[strip.block_rows][strip.rows] = 1.0
        self._entry_factors = layout.cone.congruence(self._factors)

    def times(self, factor: float) -> "Scaling":
        """A multiple of D."""
        other = copy.copy(self)
        other._factors, other._entry_factors = factor * self._factors, factor**2 * self._entry_factors
        return other

    def _mixed(self, packed: np.ndarray, mixers: list[np.ndarray]) -> np.ndarray:
        """The part of the scale within the groups, in place. It commutes with the rest."""
        strips = self._strips
        costs = [PASS_COST * float(strip.positions.size) for strip in strips]
        self._workers.map(lambda i: strips[i].mix(packed, mixers[i]), costs, small=_LARGE_STRIP)
        return packed

    def apply(self, packed: np.ndarray) -> np.ndarray:
        """D M D."""
        return self._mixed(packed * self._entry_factors, self._mixers)

    def undo(self, packed: np.ndarray) -> np.ndarray:
        """D⁻¹ M D⁻¹."""
        return self._mixed(packed / self._entry_factors, self._inverses)

    def forward(self, a: SharedMatrix, y: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """D (A y) D."""
        return self._mixed(a.times(y, self._entry_factors, out), self._mixers)

    def adjoint(self, a: SharedMatrix, packed: np.ndarray) -> np.ndarray:
        """Aᵀ (D M D). It overwrites M."""
        return a.transposed_times(self._mixed(packed, self._mixers), self._entry_factors)

    def gram_parts(self, a: sparse.csr_array) -> list[GramPart]:
        """Matrices that sum to the Gram matrix of the scaled columns of A."""
        weights = self._entry_factors**2
        for strip in self._strips:
            weights[strip.positions] = 0.0
        count = 2 + a.nnz // _PART_SIZE
        ranges = [slice(len(weights) * i // count, len(weights) * (i + 1) // count) for i in range(count)]
        return [
            *(partial(self._strip_gram, a, *pair) for pair in zip(self._strips, self._mixers, strict=True)),
            *(partial(_weighted_gram, a, weights, rows) for rows in ranges),
        ]

    def _strip_gram(self, a: sparse.csr_array, strip: _Strip, mixer: np.ndarray) -> sparse.csr_array:
        count, size = strip.positions.shape
        square = sparse.coo_array(mixer @ mixer * self._factors[strip.block_rows][strip.rows[0]] ** 2)
        # An entry outside the groups' own square also stands for its mirror image.
        outside = 2 * self._factors[strip.block_rows] ** 2
        outside[strip.rows] = 0.0
        rows = strip.rows.astype(np.int32)  # or all products would have 64-bit indices
        inside = sparse.csr_array((square.data, (rows[square.row], rows[square.col])), (size, size))
        entries = a[strip.positions.ravel()]
        entries.data /= np.repeat(strip.weights.ravel(), np.diff(entries.indptr))
        by_columns = (
            sparse.kron(sparse.eye_array(count), inside + sparse.diags_array(outside), "csr") @ entries
        )
        return entries.T.tocsr() @ (sparse.kron(square, sparse.eye_array(size), "csr") @ by_columns)


def _weighted_gram(a: sparse.csr_array, weights: np.ndarray, rows: slice) -> sparse.csr_array:
    part = a[rows]
    transposed = part.T.tocsr()
    transposed.data *= weights[rows][transposed.indices]
    return transposed @ part
