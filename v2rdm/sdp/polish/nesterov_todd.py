"""The frame in which an interior point's X and S are one diagonal matrix.

G⁻¹ X G⁻ᵀ = Gᵀ S G = diag(d), and W = G Gᵀ satisfies W S W = X. Steps are worked out in this frame.
"""

import numpy as np

from ..cone import pack, unpack
from ..linalg import lapack


class MatrixFrame:
    def __init__(self, x: np.ndarray, s: np.ndarray, size: int) -> None:
        factor = np.linalg.cholesky(unpack(x, size))
        reduced = lapack.Tridiagonal(factor.T @ unpack(s, size) @ factor)
        products, vectors = reduced.eigensystem()
        if not products[0] > 0:
            raise np.linalg.LinAlgError("S is not positive definite")
        self.d = np.sqrt(products)
        self._rows = (reduced.transform_back(vectors) / np.sqrt(self.d)[:, None]) @ factor.T  # Gᵀ
        self.w = self._rows.T @ self._rows

    def point(self) -> np.ndarray:
        return np.diag(self.d)

    def diagonal(self, matrix: np.ndarray) -> np.ndarray:
        return matrix.diagonal()

    def slack_in(self, packed: np.ndarray) -> np.ndarray:
        half = self._rows @ unpack(packed / 2, len(self.d)) @ self._rows.T
        # An antisymmetric rounding error would come back, through `pack`, in X's smallest eigenvalues.
        return half + half.T

    def multiplier_out(self, matrix: np.ndarray) -> np.ndarray:
        return pack(self._rows.T @ matrix @ self._rows)

    def centring(self, target: float, dx: np.ndarray, ds: np.ndarray) -> np.ndarray:
        """The sum of two steps that makes X S = target · I, with dx and ds for their second-order term."""
        product = dx @ ds
        total = product + product.T
        total /= -(self.d[:, None] + self.d)
        total.flat[:: len(total) + 1] += target / self.d - self.d
        return total

    def longest_step(self, change: np.ndarray, limit: float) -> float:
        """The largest step up to `limit` that keeps diag(d) + step · change semidefinite."""
        root = (1 / np.sqrt(self.d)).astype(np.float32)
        relative = change.astype(np.float32)
        relative *= root
        relative *= root[:, None]
        trial = np.float32(limit) * relative
        trial.flat[:: len(trial) + 1] += 1
        if lapack.cholesky_in_place(trial):
            return limit
        return 1 / max(-float(lapack.Tridiagonal(relative).eigenvalues()[0]), 1 / limit)


class ScalarFrame:
    """The same for the cone's scalars."""

    def __init__(self, x: np.ndarray, s: np.ndarray) -> None:
        if not (np.all(x > 0) and np.all(s > 0)):
            raise np.linalg.LinAlgError("a scalar is not positive")
        self.d, self.w = np.sqrt(x * s), np.sqrt(x / s)

    def point(self) -> np.ndarray:
        return self.d

    def diagonal(self, matrix: np.ndarray) -> np.ndarray:
        return matrix

    def slack_in(self, packed: np.ndarray) -> np.ndarray:
        return self.w * packed

    def multiplier_out(self, matrix: np.ndarray) -> np.ndarray:
        return self.w * matrix

    def centring(self, target: float, dx: np.ndarray, ds: np.ndarray) -> np.ndarray:
        return (target - dx * ds) / self.d - self.d

    def longest_step(self, change: np.ndarray, limit: float) -> float:
        return 1 / float(np.max(-change / self.d, initial=1 / limit))


Frame = MatrixFrame | ScalarFrame
