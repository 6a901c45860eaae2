"""Blocks whose X is fixed. They are then only a term X·S(y) in the objective of the other blocks.

With X = 0 that is a relaxation, from which a cold run starts. With the run's X it gives a lower bound.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..backend.arrays import Arrays
from ..backend.normal_equations import GramPart
from ..backend.scale import Floors
from ..solution import Iterate, Multiplier
from .interface import BlockKind, Projection, Share, Start, StepSettings, Sums


class HeldKind(BlockKind):
    is_held = True
    length = 0

    def __init__(self, free: BlockKind, multiplier: Multiplier, arrays: Arrays) -> None:
        self._free = free
        self._multiplier = multiplier
        self._arrays = arrays
        adjoint = arrays.put(np.asarray(multiplier.adjoint))
        self.couplings = np.arange(len(adjoint))
        ranks = [factor.shape[1] for factor in multiplier.factors]
        nothing = arrays.zeros(0)
        self._projection = Projection(nothing, nothing, adjoint, ranks, cost=0.0, followed=None)

    def rescaled(self, point: Iterate, floors: Floors, weights: np.ndarray, followed: Any) -> Start:
        return Start(self, self._projection, self._projection.adjoint)

    def gram(self) -> list[GramPart]:
        return []

    def unscaled(self, projection: Projection, sigma: float) -> Callable[[], Share]:
        return lambda: Share(factors=self._multiplier.factors)

    def project(self, z: np.ndarray, u: np.ndarray, step: StepSettings, followed: Any) -> Projection:
        return self._projection

    def residual(
        self, projection: Projection, y: np.ndarray, step: StepSettings, out: np.ndarray
    ) -> tuple[np.ndarray, Sums]:
        return out, Sums(complementarity=self._arrays.dot(projection.adjoint, y) + self._multiplier.constant)

    def multiplier(self, projection: Projection, step: StepSettings) -> Multiplier:
        return self._multiplier

    def margin_cost(self, projection: Projection) -> float:
        return 0.0

    def prove_definite(
        self, projection: Projection, y: np.ndarray, gives_up: Callable[[], bool]
    ) -> tuple[bool, Projection]:
        return False, projection

    def released(self) -> BlockKind:
        return self._free
