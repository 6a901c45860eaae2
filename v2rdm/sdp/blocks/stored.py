"""Semidefinite blocks that are stored, and projected through their eigenvectors."""

from dataclasses import replace

import numpy as np

from ..backend.projection import Derivative, eigen_costs, project, spectrum
from ..backend.tracking import Tracker, Tracks
from ..cone import Cone
from ..parallel.workers import Workers
from ..parameters import TileParameters
from ..problem import Problem
from .interface import Pace, Projection, StepSettings
from .packed import Operator, PackedKind, PositivePart


class StoredKind(PackedKind):
    def __init__(self, problem: Problem, workers: Workers) -> None:
        cone = Cone(problem.cone.sizes)
        super().__init__(problem, cone, slice(cone.length), slice(cone.order), workers)
        self._tracker = Tracker(cone, workers)

    def positive_part(self, z: np.ndarray, step: StepSettings, followed: Tracks | None) -> PositivePart:
        if not step.allowance:
            x, ranks = project(self.cone, z, self.workers, step.precision)
            return PositivePart(x, ranks, sum(eigen_costs(self.cone)))
        x = np.empty(self.length, step.precision)
        return PositivePart(x, *self._tracker.project(z, x, step.precision, step.allowance, followed))

    def stretched(self, projection: Projection, z: np.ndarray, factor: float) -> Projection:
        tracks = projection.followed
        return replace(projection, z=z, followed=tracks and tracks.stretched(factor))

    def definite_part(self, projection: Projection, step: StepSettings) -> np.ndarray:
        """A Gram matrix is semidefinite however rough its vectors, so followed blocks need no new ones."""
        cone = self.cone
        known = projection.followed.spectra() if projection.followed else {}
        x = np.empty(self.length)

        def write(block: int) -> None:
            span = cone.span(block)
            eigen = known.get(block) or spectrum(projection.z[span], cone.sizes[block], step.precision)
            x[span] = eigen.positive_part(np.float64)

        self.workers.map(write, eigen_costs(cone))
        return x

    def derivative(self, z: np.ndarray, step: StepSettings, mu: float) -> tuple[Operator, float]:
        cone = self.cone

        def differentiate(block: int) -> Derivative:
            return Derivative(spectrum(z[cone.span(block)], cone.sizes[block], step.precision), mu)

        derivatives = self.workers.map(differentiate, eigen_costs(cone))
        costs = [derivative.cost for derivative in derivatives]

        def t(h: np.ndarray) -> np.ndarray:
            images = self.workers.map(lambda block: derivatives[block](h[cone.span(block)]), costs)
            return np.concatenate([h[:0], *images])

        return t, sum(costs)


class TiledKind(StoredKind):
    """Stored blocks whose A is made of tiles. They have very many entries, and each step is dear."""

    def __init__(self, problem: Problem, parameters: TileParameters, workers: Workers) -> None:
        super().__init__(problem, workers)
        self.pace = Pace(
            memory=parameters.memory, usual_penalty=parameters.penalty, last_share=parameters.last_share
        )
