"""A `Scale` applied to packed matrices, and the Gram matrix of A's columns under it."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from ..cone import SQRT2, Cone
from ..parallel.workers import PASS_COST, ranges_of_work
from .arrays import Arrays
from .normal_equations import GramPart
from .scale import Scale, pairs
from .tiles import SharedProducts

# The entries of A, or the products of them, that a part of its Gram matrix takes at once.
_PART_SIZE = 500_000


def locate(cone: Cone, i: np.ndarray, j: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where entries lie in a packed vector, and the factors that they carry there."""
    return cone.positions(np.maximum(i, j), np.minimum(i, j)), np.where(i == j, 1.0, SQRT2)


def group_entries(cone: Cone, packed: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The matrix within each of these groups of rows."""
    positions, factors = locate(cone, *pairs(rows))
    return (packed[positions] / factors).reshape(*rows.shape, rows.shape[1])


@dataclass(frozen=True)
class Strip:
    """The grouped rows of one block, as a dense (grouped rows × block size) view of a packed vector."""

    block_rows: slice
    rows: np.ndarray  # Within the block, group after group.
    labels: np.ndarray
    positions: np.ndarray
    weights: np.ndarray

    @classmethod
    def all_of(cls, cone: Cone, labels: np.ndarray) -> list["Strip"]:
        is_grouped = np.bincount(labels)[labels] > 1
        strips = []
        for block in map(cone.rows, range(len(cone.sizes))):
            rows = np.flatnonzero(is_grouped[block])
            if len(rows):
                rows = rows[np.argsort(labels[block][rows], kind="stable")]
                places = locate(cone, block.start + rows[:, None], np.arange(block.start, block.stop))
                strips.append(cls(block, rows, labels[block][rows], *places))
        return strips

    def placed(self, arrays: Arrays) -> "Strip":
        """For packed vectors among these arrays."""
        positions = arrays.put(self.positions)
        return replace(
            self, rows=arrays.put(self.rows), positions=positions, weights=arrays.put(self.weights)
        )

    def links(self) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of packed positions, enough to connect all entries that D mixes."""
        same = self.labels[1:] == self.labels[:-1]
        return self.positions[1:][same].ravel(), self.positions[:-1][same].ravel()

    def mix(self, packed: np.ndarray, matrix: np.ndarray) -> None:
        mixed = matrix @ (packed.take(self.positions) / self.weights)
        square = mixed[:, self.rows] @ matrix
        mixed[:, self.rows] = (square + square.T) / 2
        mixed *= self.weights
        packed[self.positions] = mixed


class PackedScale:
    def __init__(self, cone: Cone, strips: list[Strip], scale: Scale, arrays: Arrays) -> None:
        self.cone = cone
        self.matrix = scale.matrix()  # D.
        self.strips = [strip.placed(arrays) for strip in strips]
        self._factors = scale.factors[:, 0]
        self._arrays = arrays
        self._workers = arrays.workers
        places = [strip.block_rows.start + strip.rows for strip in strips]
        mixers = [self.matrix[rows][:, rows].toarray() for rows in places]
        self._mixers = [arrays.put(mixer) for mixer in mixers]
        self._inverses = [arrays.put(np.linalg.inv(mixer)) for mixer in mixers]
        # Gathering, weighting and scattering a strip are three passes.
        self._costs = [3.0 * PASS_COST * strip.positions.size for strip in strips]
        self.entry_factors = arrays.congruence(cone, self._factors)

    def _mixed(self, packed: np.ndarray, mixers: list[np.ndarray]) -> np.ndarray:
        """The part of the scale within the groups, in place. It commutes with the rest."""
        self._workers.map(lambda i: self.strips[i].mix(packed, mixers[i]), self._costs)
        return packed

    def apply(self, packed: np.ndarray) -> np.ndarray:
        """D M D."""
        return self._mixed(packed * self.entry_factors, self._mixers)

    def undo(self, packed: np.ndarray) -> np.ndarray:
        """D⁻¹ M D⁻¹."""
        return self._mixed(packed / self.entry_factors, self._inverses)

    def forward(self, a: SharedProducts, y: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """D (A y) D."""
        image = np.empty_like(self.entry_factors) if out is None else out
        a.times(y, self.entry_factors, image)
        return self._mixed(image, self._mixers)

    def adjoint(self, a: SharedProducts, packed: np.ndarray) -> np.ndarray:
        """Aᵀ (D M D). Only the upper rows of A have groups."""
        upper = np.empty_like(self.entry_factors[a.upper_rows])

        def copy(rows: slice) -> None:
            upper[rows] = packed[rows]

        self._workers.along(len(upper), 2, copy)
        return a.transposed_times(self._mixed(upper, self._mixers), packed, self.entry_factors)

    def undone_square(self, a: SharedProducts, packed: np.ndarray) -> float:
        """‖D⁻¹ M D⁻¹‖²."""
        factors = self.entry_factors
        workers = self._workers
        dot = self._arrays.dot
        upper = np.empty_like(factors[a.upper_rows])

        def lower_square(rows: slice) -> float:
            undone = packed[rows] / factors[rows]
            return dot(undone, undone)

        workers.along(len(upper), 3, lambda rows: np.divide(packed[rows], factors[rows], out=upper[rows]))
        self._mixed(upper, self._inverses)
        squares = workers.along(len(upper), 1, lambda rows: dot(upper[rows], upper[rows]))
        return sum(squares + workers.each(lower_square, a.lower_rows))

    def gram_parts(self, a: sparse.csr_array) -> list[GramPart]:
        """Of the leading rows of A, which are these."""
        count = 2 + a.nnz // _PART_SIZE
        ranges = [slice(a.shape[0] * i // count, a.shape[0] * (i + 1) // count) for i in range(count)]
        is_ungrouped = np.ones(a.shape[0], dtype=bool)
        parts: list[GramPart] = []
        for strip, mixer in zip(self.strips, self._mixers, strict=True):
            is_ungrouped[strip.positions] = False
            parts += _strip_parts(a, strip, mixer, self._factors[strip.block_rows])

        def ungrouped_part(rows: slice) -> sparse.coo_array:
            entries = a[rows]
            weights = sparse.diags_array(is_ungrouped[rows] * self.entry_factors[rows] ** 2 / 2)
            return sparse.coo_array(entries.T.tocsr() @ (weights @ entries))

        return parts + [partial(ungrouped_part, rows) for rows in ranges]


def _strip_parts(a: sparse.csr_array, strip: Strip, mixer: np.ndarray, factors: np.ndarray) -> list[GramPart]:
    """The strip's entries have the weight D² on their rows times D² on their columns.

    That is dense within the groups, so a few columns are taken at a time.
    """
    on_rows = sparse.coo_array(mixer @ mixer)
    # An entry outside the groups' own square also stands for its mirror image.
    outside = 2 * factors**2
    outside[strip.rows] = 0.0
    places = (strip.rows[on_rows.row], strip.rows[on_rows.col])
    on_columns = sparse.csr_array((on_rows.data, places), (len(factors),) * 2) + sparse.diags_array(outside)
    half = sparse.csr_array(sparse.tril(on_columns) - sparse.diags_array(on_columns.diagonal() / 2))

    def part(columns: slice) -> sparse.coo_array:
        own = np.arange(len(factors))[columns]
        met = np.unique(half[columns].indices)
        entries = a[strip.positions.T[met].ravel()]
        values = entries.data / np.repeat(strip.weights.T[met].ravel(), np.diff(entries.indptr))
        # SciPy's products take time for each of the variables, so only those that occur are numbered.
        variables, numbers = np.unique(entries.indices, return_inverse=True)
        local = sparse.csr_array((values, numbers, entries.indptr), (entries.shape[0], len(variables)))
        left = sparse.kron(half[columns][:, met], sparse.eye_array(len(mixer)), "csr") @ local
        right = sparse.kron(sparse.csr_array(own[:, None] == met), on_rows, "csr") @ local
        product = sparse.coo_array(left.T.tocsr() @ right)
        places = (variables.take(product.row), variables.take(product.col))
        return sparse.coo_array((product.data, places), (a.shape[1],) * 2)

    work = on_rows.nnz * half.indptr[1:].astype(np.int64)
    return [partial(part, columns) for columns in ranges_of_work(work, _PART_SIZE)]
