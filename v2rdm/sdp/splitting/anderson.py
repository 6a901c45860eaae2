"""Anderson acceleration of a fixed-point iteration z ← z − F(z)."""

import numpy as np

from ..parallel.workers import PASS_COST, Workers

_RIDGE = 1e-6


class Anderson:
    """Extrapolates along the last few steps so as to minimise the linearised residual.

    The steps are kept in single precision: they are small, and reading them is most of the work.
    """

    def __init__(self, length: int, memory: int, workers: Workers) -> None:
        self._residual_changes, self._image_changes = np.empty((2, memory, length), np.float32)
        self._gram, self._overlaps = np.zeros((memory, memory)), np.zeros(memory)
        self._workers, self._pieces = workers, workers.pieces(length, PASS_COST * 5.0 * length)
        self.reset()

    def reset(self) -> None:
        self._count = 0
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def next_point(self, z: np.ndarray, residual: np.ndarray) -> np.ndarray:
        if self._last is None:
            self._last = z, residual
            return z - residual
        (last_z, last_residual), self._last = self._last, (z, residual)
        slot = self._count % len(self._gram)
        self._count += 1
        used = min(self._count, len(self._gram))

        def store(piece: slice) -> np.ndarray:
            change = residual[piece] - last_residual[piece]
            self._residual_changes[slot, piece] = change
            self._image_changes[slot, piece] = z[piece] - last_z[piece] - change
            changes = self._residual_changes[:used, piece]
            return np.append(changes @ changes[slot], change @ residual[piece])

        products = np.sum(self._workers.each(store, self._pieces), axis=0)
        self._gram[slot, :used] = self._gram[:used, slot] = products[:-1]
        self._overlaps[:used] += products[:-1]  # the residual has moved by the newest change
        self._overlaps[slot] = products[-1]
        gram = self._gram[:used, :used]
        ridge = np.diag(_RIDGE * gram.diagonal() + 1e-30)
        weights = np.linalg.solve(gram + ridge, self._overlaps[:used]).astype(np.float32)
        following = np.empty_like(z)

        def extrapolate(piece: slice) -> None:
            np.subtract(z[piece], residual[piece], out=following[piece])
            following[piece] -= weights @ self._image_changes[:used, piece]

        self._workers.each(extrapolate, self._pieces)
        return following
