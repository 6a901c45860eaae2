"""Terms v vᵀ / t that are added to the G of the normal equations, by Sherman and Morrison's formula."""

from dataclasses import dataclass

import numpy as np

from .arrays import Arrays


@dataclass(frozen=True)
class Stiffening:
    """Each term has a row of `responses`, which is the (y, ν) for its v under all earlier terms."""

    arrays: Arrays
    responses: np.ndarray | None = None
    denominators: tuple[float, ...] = ()  # t + v·y.

    def __len__(self) -> int:
        return len(self.denominators)

    def with_term(self, y: np.ndarray, nu: np.ndarray, denominator: float) -> "Stiffening":
        row = np.concatenate([y, nu])[None]
        responses = row if self.responses is None else np.concatenate([self.responses, row])
        return Stiffening(self.arrays, responses, (*self.denominators, denominator))

    def corrected(
        self, f: np.ndarray, g: np.ndarray, y: np.ndarray, nu: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The solution for f and g, from that without these terms."""
        if self.responses is None:
            return y, nu
        shares = self.arrays.dots(self.responses, np.concatenate([f, g])) / self.denominators
        correction = self.arrays.put(shares) @ self.responses
        return y - correction[: len(y)], nu - correction[len(y) :]
