"""The regularised semismooth Newton direction for the Douglas–Rachford residual F.

(J + μ) ΔZ = −F reduces, by the Woodbury identity, to a symmetric system in y on the null space of E:

    (μ²/(2μ+1) AᵀA + Aᵀ T A) d = −Aᵀ (μ/(2μ+1) − T) F,      ΔZ = (μ + T)(A d − F) / (μ (μ+1)).

In the eigenbasis of Z, T multiplies the entry (i, j) by μ k / (μ + 1 − k), where k is the divided difference
of max(λ, 0) between λᵢ and λⱼ. These are the equations (3.8) to (3.15) of Li, Wen, Yang and Yuan.
"""

from collections.abc import Callable

import numpy as np

from ..linalg import lapack
from ..linalg.projection import Spectrum, eigen_costs, pack_scaled, scaled_triangle, spectrum
from .douglas_rachford import Point, Splitting


class _BlockOperator:
    """T in one block. It touches only the eigenvectors of the smaller side, through T or through 1 − T."""

    def __init__(self, eigen: Spectrum, mu: float) -> None:
        values, self._vectors = eigen.values, eigen.vectors
        split = int(np.searchsorted(values, 0.0, side="right"))
        ratio = values[split:, None] / (values[split:, None] - values[:split])
        mixed = mu * ratio / (mu + (1 - ratio))
        # 1 − T would lose T's small entries to rounding in single precision.
        self._complement = 2 * split < len(values) and values.dtype == np.float64
        if self._complement:
            self._side, self._weights = (
                self._vectors[:split],
                np.hstack([np.full((split,) * 2, 0.5), 1 - mixed.T]),
            )
        else:
            halves = np.full((len(mixed),) * 2, 0.5, values.dtype)
            self._side, self._weights = self._vectors[split:], np.hstack([mixed, halves])
        self.cost = 8.0 * len(self._side) * len(values) ** 2 + 100.0 * len(values) ** 2

    def __call__(self, packed: np.ndarray) -> np.ndarray:
        triangle = scaled_triangle(packed, len(self._vectors), self._vectors.dtype.type)
        rotated = lapack.times_symmetric(self._side, triangle) @ self._vectors.T
        rotated *= self._weights
        image = pack_scaled(lapack.symmetric_product(self._side, rotated @ self._vectors))
        return packed - image if self._complement else image


class NewtonSystem:
    def __init__(self, splitting: Splitting, point: Point, mu: float, dtype: type = np.float64) -> None:
        self._splitting, self._residual, self._mu = splitting, point.residual, mu
        self._cone = cone = splitting.problem.cone
        self._blocks = splitting.workers.map(
            lambda j: _BlockOperator(spectrum(point.z[cone.span(j)], cone.sizes[j], dtype), mu),
            eigen_costs(cone),
        )
        self._costs = [block.cost for block in self._blocks]
        (self.product_cost,) = splitting.problem.ranks.totals(sum(self._costs))
        self._scalars = (point.z[cone.scalar_span] > 0).astype(float)
        self._shift = mu**2 / (2 * mu + 1)

    def _apply_t(self, packed: np.ndarray) -> np.ndarray:
        cone = self._cone
        parts = self._splitting.workers.map(lambda j: self._blocks[j](packed[cone.span(j)]), self._costs)
        return np.concatenate([*parts, self._scalars * packed[cone.scalar_span]])

    def direction(
        self, tolerance: float, max_steps: int, give_up: Callable[[], bool] = bool
    ) -> tuple[np.ndarray, int]:
        """ΔZ with ‖(J + μ) ΔZ + F‖ ≤ tolerance if `max_steps` allow, and the CG steps taken."""
        splitting, mu = self._splitting, self._mu
        zeros = np.zeros_like(splitting.problem.equalities.rhs)
        rows = splitting.problem.equalities.matrix.T

        rhs = splitting.adjoint(self._apply_t(self._residual) - mu / (2 * mu + 1) * self._residual)
        d, search, last_overlap, steps = np.zeros_like(rhs), np.zeros_like(rhs), np.inf, 0
        # The residual of the full system is this multiple of the reduced one, in the norm of (AᵀA)⁻¹.
        amplification = (2 * mu + 1) / (mu * (mu + 1))
        while steps < max_steps and not give_up():
            preconditioned, multipliers = splitting.factor.solve(rhs, zeros)
            rhs -= rows @ multipliers  # or rounding errors along the rows of E grow
            overlap = rhs @ preconditioned
            if amplification**2 * overlap <= tolerance**2:
                break
            search = preconditioned + overlap / last_overlap * search
            lifted = splitting.forward(search)
            image = splitting.adjoint(self._apply_t(lifted) + self._shift * lifted)
            curvature = search @ image
            if not curvature > 0:
                break
            d += overlap / curvature * search
            rhs -= overlap / curvature * image
            last_overlap, steps = overlap, steps + 1
        lifted = splitting.forward(d) - self._residual
        return (mu * lifted + self._apply_t(lifted)) / (mu * (mu + 1)), steps
