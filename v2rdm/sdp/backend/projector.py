"""The projections of stored blocks, through their eigenvectors."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..cone import Cone
from ..parallel.workers import Workers
from .projection import Derivative, eigen_costs, project, spectrum
from .tracking import Tracker, Tracks

Operator = Callable[[np.ndarray], np.ndarray]


class PositivePart(NamedTuple):
    x: np.ndarray
    ranks: list[int]
    cost: float
    followed: Any = None


class Projector:
    """`dtype` is the least precision in which it may work."""

    def __init__(self, cone: Cone, workers: Workers) -> None:
        self._cone = cone
        self._workers = workers
        self._tracker = Tracker(cone, workers)

    def positive_part(
        self, z: np.ndarray, dtype: type, allowance: float, followed: Tracks | None
    ) -> PositivePart:
        """With an error of about `allowance` at most."""
        if not allowance:
            x, ranks = project(self._cone, z, self._workers, dtype)
            return PositivePart(x, ranks, sum(eigen_costs(self._cone)))
        x = np.empty(self._cone.length, dtype)
        return PositivePart(x, *self._tracker.project(z, x, dtype, allowance, followed))

    def definite_part(self, z: np.ndarray, dtype: type, followed: Tracks | None) -> np.ndarray:
        """A Gram matrix is semidefinite however rough its vectors, so followed blocks need no new ones."""
        cone = self._cone
        known = followed.spectra() if followed else {}
        x = np.empty(cone.length)

        def write(block: int) -> None:
            span = cone.span(block)
            eigen = known.get(block) or spectrum(z[span], cone.sizes[block], dtype)
            x[span] = eigen.positive_part(np.float64)

        self._workers.map(write, eigen_costs(cone))
        return x

    def derivative(self, z: np.ndarray, dtype: type, mu: float) -> tuple[Operator, float]:
        """The T of (3.15), and the cost of a product with it."""
        cone = self._cone

        def differentiate(block: int) -> Derivative:
            return Derivative(spectrum(z[cone.span(block)], cone.sizes[block], dtype), mu)

        derivatives = self._workers.map(differentiate, eigen_costs(cone))
        costs = [derivative.cost for derivative in derivatives]

        def t(h: np.ndarray) -> np.ndarray:
            images = self._workers.map(lambda block: derivatives[block](h[cone.span(block)]), costs)
            return np.concatenate([h[:0], *images])

        return t, sum(costs)
