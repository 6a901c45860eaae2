"""The frame in which an interior point's X and S are one diagonal matrix.

G⁻¹ X G⁻ᵀ = Gᵀ S G = diag(d), and W = G Gᵀ satisfies W S W = X. Steps are worked out in this frame.
Packed arguments are vectors of the whole cone.
"""

from collections.abc import Callable
from typing import TypeAlias, TypeVar

import numpy as np

from ..backend import lapack
from ..parallel.workers import Workers
from .panels import Panel, Panels

T = TypeVar("T")
# A matrix in the frames: one array for each panel, and a last one for the scalars.
Framed: TypeAlias = list[np.ndarray]


class MatrixFrame:
    def __init__(self, panel: Panel, x: np.ndarray, s: np.ndarray) -> None:
        self._panel = panel
        x_factor = panel.unpack(x)
        if not lapack.cholesky_in_place(x_factor):
            raise np.linalg.LinAlgError("X is not positive definite")
        x_factor = np.tril(x_factor)
        reduced = lapack.Tridiagonal(x_factor.T @ panel.unpack(s) @ x_factor)
        products, vectors = reduced.eigensystem()
        if not products[0] > 0:
            raise np.linalg.LinAlgError("S is not positive definite")
        self._d = np.sqrt(products)
        self._inverse_root = 1 / np.sqrt(self._d)
        self._transposed_g = (reduced.transform_back(vectors) * self._inverse_root[:, None]) @ x_factor.T
        self.w = self._transposed_g.T @ self._transposed_g

    def point(self) -> np.ndarray:
        return np.diag(self._d)

    def slack_in(self, packed: np.ndarray) -> np.ndarray:
        """Gᵀ S G."""
        half = self._transposed_g @ self._panel.unpack(packed) @ self._transposed_g.T
        # An antisymmetric rounding error would come back, through `pack`, in X's smallest eigenvalues.
        whole = half + half.T
        whole *= 0.5
        return whole

    def multiplier_out(self, matrix: np.ndarray) -> np.ndarray:
        """G X Gᵀ, packed."""
        return self._panel.pack(self._transposed_g.T @ matrix @ self._transposed_g)

    def centring(self, target: float, dx: np.ndarray, ds: np.ndarray) -> np.ndarray:
        """The sum of two steps that makes X S = target · I, with dx and ds for their second-order term."""
        product = dx.astype(np.float32) @ ds.astype(np.float32)
        total = (product + product.T) / (-self._d[:, None] - self._d)
        total.flat[:: len(total) + 1] += target / self._d - self._d
        return total

    def distance_to_boundary(self, change: np.ndarray, limit: float) -> float:
        """The largest step up to `limit` that keeps diag(d) + step · change semidefinite."""
        relative = np.multiply(change, self._inverse_root, dtype=np.float32)
        relative *= self._inverse_root[:, None].astype(np.float32)
        trial = relative.copy()
        trial.flat[:: len(trial) + 1] += 1 / limit
        if lapack.cholesky_in_place(trial):
            return limit
        lowest = float(lapack.Tridiagonal(relative).eigenvalues()[0])
        return 1 / max(-lowest, 1 / limit)


class ScalarFrame:
    """The same for the cone's scalars."""

    def __init__(self, span: slice, x: np.ndarray, s: np.ndarray) -> None:
        if not (np.all(x[span] > 0) and np.all(s[span] > 0)):
            raise np.linalg.LinAlgError("a scalar is not positive")
        self._span = span
        self._d = np.sqrt(x[span] * s[span])
        self.w = np.sqrt(x[span] / s[span])

    def point(self) -> np.ndarray:
        return self._d

    def slack_in(self, packed: np.ndarray) -> np.ndarray:
        return self.w * packed[self._span]

    def multiplier_out(self, matrix: np.ndarray) -> np.ndarray:
        return self.w * matrix

    def centring(self, target: float, dx: np.ndarray, ds: np.ndarray) -> np.ndarray:
        return (target - dx * ds) / self._d - self._d

    def distance_to_boundary(self, change: np.ndarray, limit: float) -> float:
        return 1 / float(np.max(-change / self._d, initial=1 / limit))


class Frames:
    """The frames of the whole cone, which the workers share."""

    def __init__(self, panels: Panels, x: np.ndarray, s: np.ndarray, workers: Workers) -> None:
        self._panels = panels
        self._workers = workers
        matrices = workers.map(lambda i: MatrixFrame(panels.matrices[i], x, s), panels.costs)
        self._frames: list[MatrixFrame | ScalarFrame] = [*matrices, ScalarFrame(panels.scalar_span, x, s)]

    def _each(self, task: Callable[[int], T]) -> list[T]:
        return self._workers.map(task, [*self._panels.costs, 0.0])

    @property
    def point(self) -> Framed:
        return [frame.point() for frame in self._frames]

    def scaling(self) -> tuple[list[np.ndarray], np.ndarray]:
        """W for each block, and for the scalars."""
        pairs = zip(self._panels.matrices, self._frames, strict=False)
        return [w for panel, frame in pairs for w in panel.split(frame.w)], self._frames[-1].w

    def slack_in(self, packed: np.ndarray) -> Framed:
        return self._each(lambda i: self._frames[i].slack_in(packed))

    def multiplier_out(self, framed: Framed) -> np.ndarray:
        return np.concatenate(self._each(lambda i: self._frames[i].multiplier_out(framed[i])))

    def sandwich(self, packed: np.ndarray) -> np.ndarray:
        """W S W. It goes through the frames, since W itself has lost its small eigenvalues to rounding."""
        return self.multiplier_out(self.slack_in(packed))

    def centring(self, target: float, dx: Framed, ds: Framed) -> Framed:
        return self._each(lambda i: self._frames[i].centring(target, dx[i], ds[i]))

    def distance_to_boundary(self, change: Framed, limit: float) -> float:
        # Each frame starts from the least distance so far, which mostly spares it an eigenvalue problem.
        distances = [limit]
        self._each(
            lambda i: distances.append(self._frames[i].distance_to_boundary(change[i], min(distances)))
        )
        return min(distances)
