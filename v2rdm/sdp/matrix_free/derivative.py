"""Newton's operator T in one operator block, from products alone.

With the positive eigenpairs (λᵢ, qᵢ) of Z, their projector Π, and λᵢ′ = λᵢ μ / (μ + 1),

    T H = Π H Π + Σᵢ (qᵢ vᵢᵀ + vᵢ qᵢᵀ),      (1 − Π) (H qᵢ − (1 − Z / λᵢ′) vᵢ) = 0.

No negative eigenvector appears. The vᵢ stay unknowns of Newton's system, so no iteration runs inside another.
"""

import numpy as np

from ..linalg.davidson import overlaps
from .stack import Mixture, Stack


class Derivative:
    def __init__(
        self, stack: Stack, mixture: Mixture, factor: np.ndarray, cores: np.ndarray, sigma: float, mu: float
    ) -> None:
        self._stack, self._mixture, self._cores, self._sigma = stack, stack.mixed(mixture), cores, sigma
        values = stack.comm.sum(np.sum(factor.astype(float) ** 2, axis=1, keepdims=True))
        self._is_positive, values = values > 0, np.where(values > 0, values, 1.0)
        self._q, self._levels = factor / np.sqrt(values), values * mu / (mu + 1)
        self._f_q = self._mixture(self._q) - self._q * values

    def _outside(self, columns: np.ndarray) -> np.ndarray:
        columns = columns.reshape(self._q.shape) * self._is_positive
        return columns - self._q @ overlaps(self._q, columns, self._stack.comm)

    def apply(self, change: np.ndarray, v: np.ndarray, with_f: bool) -> tuple[np.ndarray, ...]:
        """R₊ and R₋ with T H = R₊ R₊ᵀ − R₋ R₋ᵀ, and twice the left side of v's equations."""
        stack, q = self._stack, self._q
        if not self._levels.size:
            return q, q, v
        v, h_q = self._outside(v), stack.times(change, q, 1.0, linear=True) - with_f * self._f_q
        z_v = stack.times(self._cores, v, -self._sigma) + self._mixture(v)
        equations = 2 * self._outside(h_q - v + z_v / self._levels)
        other = v + (h_q - self._outside(h_q)) / 2
        balance = stack.comm.norm(other) ** 0.5 + 1e-150  # terms of one size do not cancel in rounding
        plus, minus = ((q * balance + sign * other / balance) / 2**0.5 for sign in (1, -1))
        return plus, minus, equations.ravel()

    def precondition(self, v: np.ndarray) -> np.ndarray:
        diagonal = 2 + 2 * self._sigma * self._stack.diagonal / self._levels
        return self._outside(self._outside(v) / diagonal).ravel()
