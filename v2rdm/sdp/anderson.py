"""Anderson acceleration of a fixed-point iteration z ← z − F(z)."""

import numpy as np

_RIDGE = 1e-6


class Anderson:
    """Extrapolates along the last few steps so as to minimise the linearised residual.

    The steps are kept in single precision: they are small, and reading them is most of the work.
    """

    def __init__(self, length: int, memory: int) -> None:
        self._residual_changes, self._image_changes = np.empty((2, memory, length), np.float32)
        self._gram = np.zeros((memory, memory))
        self.reset()

    def reset(self) -> None:
        self._count = 0
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def next_point(self, z: np.ndarray, residual: np.ndarray) -> np.ndarray:
        image = z - residual
        last, self._last = self._last, (residual, image)
        if last is None:
            return image
        slot = self._count % len(self._gram)
        self._count += 1
        used = min(self._count, len(self._gram))
        changes = self._residual_changes[:used]
        np.subtract(residual, last[0], out=changes[slot], casting="same_kind")
        np.subtract(image, last[1], out=self._image_changes[slot], casting="same_kind")
        self._gram[slot, :used] = self._gram[:used, slot] = changes @ changes[slot]
        gram = self._gram[:used, :used]
        overlaps = changes @ residual.astype(np.float32)
        ridge = np.diag(_RIDGE * gram.diagonal() + 1e-30)
        weights = np.linalg.solve(gram + ridge, overlaps)
        return image - weights.astype(np.float32) @ self._image_changes[:used]
