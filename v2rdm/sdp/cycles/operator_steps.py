"""The operator blocks' part of an ADMM step. Sums are this rank's share, unless they say otherwise."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..blocks.low_rank import LowRankBlock
from ..blocks.operators import OperatorBlocks
from ..footprint import OPERATOR_MEMORY
from ..linalg.normal_equations import Factor
from ..parallel.ranks import Ranks


class OperatorSteps:
    """Without `operators` it adds nothing. `gradient` is Aᵀ X, and `sketch` stands for L − X."""

    def __init__(self, operators: OperatorBlocks | None, ranks: Ranks) -> None:
        self._operators, self._ranks, self.active = operators, ranks, operators is not None
        self.blocks = (
            [LowRankBlock(block, OPERATOR_MEMORY) for block in operators.blocks] if operators else []
        )
        self.sketch_length = sum(block.sketch_length for block in self.blocks)
        self.sketch, self._constant = np.zeros(0, np.float32), 0.0
        self._gradients: list[np.ndarray] = []

    @property
    def factors(self) -> tuple[np.ndarray, ...]:
        return tuple(block.factor for block in self.blocks)

    @property
    def gradient(self) -> np.ndarray | float:
        return self._gradients[-1] if self._gradients else 0.0

    def value_at(self, y: np.ndarray) -> float:
        """X·M(y)."""
        return float(self._gradients[-1] @ y) + self._constant if self._gradients else 0.0

    def adjoint(self, factors: Sequence[np.ndarray]) -> np.ndarray:
        """Aᵀ X for unscaled factors."""
        return self._operators.adjoint(factors)[0] if self._operators else np.zeros(1)

    def restart(self, factors: Sequence[np.ndarray]) -> None:
        self._gradients.clear()
        for block, factor in zip(self.blocks, factors, strict=True):
            block.restart(factor)

    def projections(self, u: np.ndarray, weights: np.ndarray, sigma: float, margin: float) -> list[Callable]:
        """A task for each block. Their outcomes go to `gather`."""
        if self._operators is None or not self.blocks:
            return []
        cores = self._operators.cores(u)
        rounded = cores.astype(self.blocks[0].subspace.dtype, copy=False)
        return [partial(block.project, cores, rounded, weights, sigma, margin) for block in self.blocks]

    def gather(self, outcomes: Sequence[tuple[list[np.ndarray], np.ndarray]]) -> None:
        if self._operators is not None:
            by_cores = self._operators.by_cores([derivatives for derivatives, _ in outcomes])
            self._gradients = [*self._gradients[-1:], self._operators.entries.T @ by_cores]
            self._constant = float(self._operators.constant @ by_cores)
            self.sketch = np.concatenate([self.sketch[:0], *(sketch for _, sketch in outcomes)])

    def coupling(self, factor: Factor, equations: int) -> float:
        """How strongly the last change of X moves y, over all ranks. Above 4/3 the steps diverge."""
        if len(self._gradients) < 2:
            return 0.0
        change = self._ranks.sum(self._gradients[1] - self._gradients[0])
        # A change at the level of rounding says nothing.
        noise = sum((30 * np.finfo(r.dtype).eps * np.vdot(r, r)) ** 2 for r in self.factors) + 1e-30
        (squared,) = self._ranks.totals(sum(block.squared_change() for block in self.blocks) + noise)
        return float(change @ factor.solve(change, np.zeros(equations))[0]) / squared
