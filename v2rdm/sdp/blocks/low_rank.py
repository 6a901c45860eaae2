"""The iterates of one operator block, which are never formed.

Z = L − σ D M(u) D, where L is a signed sum of the last few X = R Rᵀ. The next X is the positive part of Z
within a Krylov space that grows from the last eigenvectors.
"""

# Eigenvectors that are followed beyond the positive ones. The rank can grow by this many in a step.
from collections import deque
from collections.abc import Callable

import numpy as np
from scipy import sparse

from .krylov import orthonormal, ritz_pairs
from .operators import OperatorBlock
from .row_scaling import RowScaling

SPARE = 4
KRYLOV_STEPS = 3
# Up to this many rows, following all eigenvectors is cheaper than the Krylov steps.
_SMALL = 64
SKETCH = 4
# A block whose X is zero is looked at once in this many steps.

_IDLE_STEPS = 4


def operator_cost(size: int) -> float:
    """The operations of a matrix product that take as long as a projection of typical rank."""
    return 2e7 + 100.0 * size**2


class LowRankBlock:
    """R is `factor`, in the scale. Like the subspace, it holds this rank's rows only."""

    def __init__(self, block: OperatorBlock, memory: int) -> None:
        self.block, self._ranks, self._own = block, block.ranks, block.ranks.share(block.size)
        self._spare = block.size if block.size <= _SMALL else SPARE
        self._random = np.random.default_rng(block.size)
        sketch = self._random.standard_normal((block.size, SKETCH)) / SKETCH**0.5
        self._sketch, self._idle = sketch[self._own].astype(np.float32), block.size
        self._recent: deque[np.ndarray] = deque(maxlen=memory + 1)
        self.subspace = np.zeros((block.size, 0))[self._own]
        self.scaling: RowScaling

    @property
    def factor(self) -> np.ndarray:
        return self._recent[-1]

    @property
    def is_shared(self) -> bool:
        return self._ranks.size > 1

    @property
    def sketch_length(self) -> int:
        return self._sketch.size

    @property
    def cost(self) -> float:
        """Operations of a matrix product that take as long as the next projection."""
        width = (KRYLOV_STEPS + 1) * self.subspace.shape[1]
        whole = width * (self.block.column_cost + 8.0 * self.block.size * width) + 3000.0 * width**2 + 2e7
        return 0.0 if self._rests() else whole

    def _whole(self, rows: np.ndarray) -> np.ndarray:
        return self._ranks.join_rows(rows, self.block.size)

    def unscaling(self, factor: np.ndarray) -> Callable[[], np.ndarray]:
        """A function for all rows of a factor, without the present scale and in double precision."""
        scaling = self.scaling
        return lambda: scaling @ self._whole(factor).astype(float)

    def rescale(self, scaling: RowScaling, factor: np.ndarray, dtype: type) -> sparse.csr_array:
        """Go on from the unscaled `factor` in a new scale, and return D²."""
        if self.subspace.shape[1] <= factor.shape[1]:
            subspace = np.hstack([factor, self._random.standard_normal((self.block.size, self._spare))])
        else:
            subspace = self.unscaling(self.subspace)()
        self.scaling, self._typed_scaling, inverse = scaling, scaling.astype(dtype), scaling.inverse()
        self.subspace = orthonormal(inverse @ subspace)[self._own].astype(dtype)
        self.restart((inverse @ factor)[self._own].astype(dtype))
        return scaling.squared()

    def restart(self, factor: np.ndarray) -> None:
        self._recent.clear()
        self._recent.append(factor)

    def times(self, cores: np.ndarray, rows: np.ndarray, weight: float = 1.0) -> np.ndarray:
        """weight · D M D times columns, in their precision."""
        scaling = self._typed_scaling if rows.dtype == self.subspace.dtype else self.scaling
        image = scaling @ self.block.part.times(cores, scaling @ self._whole(rows))
        image *= float(weight)
        return self._ranks.sum_rows(image)

    def _rests(self) -> bool:
        return self._idle % _IDLE_STEPS > 0 and not any(factor.shape[1] for factor in self._recent)

    def project(
        self, cores: np.ndarray, rounded: np.ndarray, weights: np.ndarray, sigma: float, margin: float
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """Find the next X. Returns its derivatives by the cores, and a random sketch of L − X.

        `weights` are those of the last X in L. `margin` is the least eigenvalue asked of D M D.
        `rounded` holds the cores in the precision of the subspace. That serves for corrections only: where S
        is tiny, M is a difference of large terms, and D magnifies its rounding.
        """
        rests, self._idle = self._rests(), self._idle + 1
        if rests:
            self._recent.append(self.factor)
            return [], np.zeros(self._sketch.size, np.float32)
        ranks, start, earlier = self._ranks, self.subspace, list(self._recent)[-len(weights) :]
        stack = np.hstack(earlier)
        signs = np.repeat(weights, [factor.shape[1] for factor in earlier]).astype(start.dtype)[:, None]
        low_rank = stack @ (signs * ranks.sum(stack.T @ np.hstack([start, self._sketch])))
        image = self.times(cores, start.astype(float), -sigma).astype(start.dtype)
        image += low_rank[:, :-SKETCH]
        # L lies in the span of the start but for terms of second order, so later products leave it out.
        values, vectors = ritz_pairs(
            start, image, lambda rows: self.times(rounded, rows, -sigma), KRYLOV_STEPS, self.block.size, ranks
        )
        values = values + sigma * margin
        rank = min(int(np.count_nonzero(values > 0)), self.factor.shape[1] + self._spare)
        self.subspace = vectors(rank + self._spare)
        factor = self.subspace[:, :rank] * np.sqrt(values[:rank]).astype(start.dtype)
        self._recent.append(factor)
        sketch = low_rank[:, -SKETCH:] - factor @ ranks.sum(factor.T @ self._sketch)
        derivatives = self.block.part.core_derivatives(self.unscaling(factor)()) if rank else []
        return derivatives, sketch.ravel().astype(np.float32, copy=False)

    def squared_change(self) -> float:
        """This rank's share of ‖X − the X before it‖²."""
        both = np.hstack(list(self._recent)[-2:]).astype(float)
        gram, old = self._ranks.sum(both.T @ both), both.shape[1] - self.factor.shape[1]
        return float(np.sum(gram**2) - 4 * np.sum(gram[:old, old:] ** 2)) / self._ranks.size

    def lowest_eigenvalue(self, cores: np.ndarray, steps: int, search: bool = False) -> float:
        """An estimate from above for D M D. A search starts from random vectors too, and keeps its finds."""
        start = self.subspace.astype(float)
        if search:
            random = self._random.standard_normal((self.block.size, 2 * SPARE))
            start = orthonormal(np.hstack([self._whole(start), random]))[self._own].astype(start.dtype)
        for _ in range(5 if search else 1):
            values, vectors = ritz_pairs(
                start,
                self.times(cores, start, -1.0),
                lambda rows: self.times(cores, rows, -1.0),
                steps,
                self.block.size,
                self._ranks,
            )
            start = vectors(start.shape[1]) if search else start
        self.subspace = start.astype(self.subspace.dtype)
        return -float(values[0])
