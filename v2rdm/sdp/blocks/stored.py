"""Semidefinite blocks that are stored, and projected through their eigenvectors."""

import copy

import numpy as np

from ..cone import Cone
from ..linalg import lapack
from ..linalg.projection import Spectrum, eigen_costs, pack_scaled, project, scaled_triangle, spectrum
from ..linalg.tiles import TiledMatrix
from ..linalg.tracking import Tracker
from ..parallel.workers import Workers
from ..parameters import AdmmParameters
from ..problem import Problem
from .interface import StepSettings
from .packed import Operator, PackedKind


class StoredKind(PackedKind):
    def __init__(self, problem: Problem, parameters: AdmmParameters, workers: Workers) -> None:
        cone, self._parameters = Cone(problem.cone.sizes), parameters
        super().__init__(problem, cone, slice(cone.length), slice(cone.order), workers)
        self._tracker, self._is_tiled = Tracker(cone, workers), isinstance(problem.a, TiledMatrix)

    def precision(self, step: StepSettings) -> type:
        return np.float32 if step.residual > self._parameters.single_precision else np.float64

    def positive_part(self, z: np.ndarray, step: StepSettings) -> tuple[np.ndarray, list[int], float]:
        if not step.allowance:
            return *project(self.cone, z, self.workers, self.precision(step)), sum(eigen_costs(self.cone))
        # Tiles are too many to hold X more precisely than it is found.
        x: np.ndarray = np.empty_like(z, self.precision(step) if self._is_tiled else float)
        return x, self._tracker.project(z, x, self.precision(step), step.allowance), self._tracker.cost

    def definite_part(self, z: np.ndarray, step: StepSettings) -> np.ndarray:
        """A Gram matrix is semidefinite however rough its vectors, so large blocks need no new ones."""
        cone, x, followed, dtype = self.cone, np.empty_like(z), self._tracker.followed(), self.precision(step)

        def write(block: int) -> None:
            eigen = followed.get(block) or spectrum(z[cone.span(block)], cone.sizes[block], dtype)
            x[cone.span(block)] = eigen.positive_part(np.float64)

        self.workers.map(write, eigen_costs(cone))
        return x

    def derivative(self, z: np.ndarray, step: StepSettings, mu: float) -> tuple[Operator, float]:
        cone, workers, dtype = self.cone, self.workers, self.precision(step)
        blocks = workers.map(
            lambda j: _Derivative(spectrum(z[cone.span(j)], cone.sizes[j], dtype), mu), eigen_costs(cone)
        )
        costs = [block.cost for block in blocks]

        def t(h: np.ndarray) -> np.ndarray:
            return np.concatenate([h[:0], *workers.map(lambda j: blocks[j](h[cone.span(j)]), costs)])

        return t, sum(costs)

    def stretch(self, factor: float) -> None:
        self._tracker.stretch(factor) if factor else self._tracker.reset()

    def fork(self) -> "StoredKind":
        """The copy takes over the followed eigenvectors, which only save time."""
        twin, self._tracker = copy.copy(self), copy.copy(self._tracker)
        self._tracker.reset()
        return twin


class _Derivative:
    """T in one block, by (3.15). It touches only the eigenvectors of the smaller side, through T or 1 − T."""

    def __init__(self, eigen: Spectrum, mu: float) -> None:
        values, self._vectors = eigen.values, eigen.vectors
        split = int(np.searchsorted(values, 0.0, side="right"))
        k = values[split:, None] / (values[split:, None] - values[:split])
        mixed = mu * k / (mu + (1 - k))
        # 1 − T would lose T's small entries to rounding in single precision.
        self._complement = 2 * split < len(values) and values.dtype == np.float64
        self._side = self._vectors[:split] if self._complement else self._vectors[split:]
        halves = np.full((len(self._side),) * 2, 0.5, values.dtype)
        self._weights = np.hstack([halves, 1 - mixed.T] if self._complement else [mixed, halves])
        self.cost = 8.0 * len(self._side) * len(values) ** 2 + 100.0 * len(values) ** 2

    def __call__(self, packed: np.ndarray) -> np.ndarray:
        triangle = scaled_triangle(packed, len(self._vectors), self._vectors.dtype.type)
        rotated = lapack.times_symmetric(self._side, triangle) @ self._vectors.T
        rotated *= self._weights
        image = pack_scaled(lapack.symmetric_product(self._side, rotated @ self._vectors))
        return packed - image if self._complement else image
