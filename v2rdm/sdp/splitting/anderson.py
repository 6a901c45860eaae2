"""Anderson acceleration of a fixed-point iteration."""

import numpy as np

from ..parallel.ranks import ALONE, Ranks
from ..parallel.workers import PASS_COST, Workers

_RIDGE = 1e-6
_SKETCH_LENGTH = 8191
_NO_MORE = np.zeros((2, 0))


class Sketch:
    """A random map to short vectors that nearly keeps the inner products among a few long ones."""

    def __init__(self, length: int) -> None:
        self._rows = length // _SKETCH_LENGTH if length > 3 * _SKETCH_LENGTH else 0
        bits = np.random.default_rng(0).integers(0, 2, (self._rows, _SKETCH_LENGTH), dtype=np.int8)
        self._signs = 2 * bits - 1
        self.length = length % _SKETCH_LENGTH + _SKETCH_LENGTH if self._rows else length

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        if not self._rows:
            return vector
        folded, rest = vector[: self._signs.size].reshape(self._signs.shape), vector[self._signs.size :]
        return np.concatenate([np.einsum("ij,ij->j", self._signs, folded), rest])


class Anderson:
    """Mixes the last few images so as to minimise the linearised residual.

    The steps are kept in single precision: they are small, and reading them is most of the work. `weights`
    are those of the images in the last mixture, oldest first.
    """

    def __init__(
        self,
        length: int,
        memory: int,
        workers: Workers,
        residual_length: int | None = None,
        ranks: Ranks = ALONE,
    ) -> None:
        lengths = length, length if residual_length is None else residual_length
        self._image_changes, self._residual_changes = (np.empty((memory, n), np.float32) for n in lengths)
        self._image_pieces, self._residual_pieces = (workers.pieces(n, PASS_COST * 5.0 * n) for n in lengths)
        self._gram, self._overlaps = np.zeros((memory, memory)), np.zeros(memory)
        self._workers, self._ranks = workers, ranks
        self.reset()

    def reset(self) -> None:
        self._count, self.weights = 0, np.ones(1)
        self._last: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def next_point(self, image: np.ndarray, residual: np.ndarray, more: np.ndarray = _NO_MORE) -> np.ndarray:
        """`more` is a further part v of the residual, with a metric G of its own, as the rows v and G v."""
        if self._last is None:
            self._last = image, residual, more
            self._more_changes = np.empty((2, len(self._gram), more.shape[1]), np.float32)
            return image
        (last_image, last_residual, last_more), self._last = self._last, (image, residual, more)
        slot = self._count % len(self._gram)
        self._count += 1
        used = min(self._count, len(self._gram))

        def store(piece: slice) -> np.ndarray:
            changes = self._residual_changes[:used, piece]
            np.subtract(residual[piece], last_residual[piece], out=changes[slot])
            return np.append(changes @ changes[slot], changes[slot] @ residual[piece])

        products = self._ranks.sum(
            np.sum(self._workers.each(store, self._residual_pieces), axis=0, dtype=float)
        )
        if more.size:
            self._more_changes[:, slot] = more - last_more
            plain, weighted = self._more_changes[:, :used]
            products += np.append(plain @ weighted[slot], plain[slot] @ more[1])
        self._gram[slot, :used] = self._gram[:used, slot] = products[:-1]
        self._overlaps[:used] += products[:-1]  # the residual has moved by the newest change
        self._overlaps[slot] = products[-1]
        gram = self._gram[:used, :used]
        ridge = np.diag(_RIDGE * gram.diagonal() + 1e-30)
        shares = np.linalg.solve(gram + ridge, self._overlaps[:used]).astype(np.float32)
        self.weights = np.diff(np.roll(shares.astype(float), -slot - 1), prepend=0.0, append=1.0)
        following = np.empty_like(image)

        def extrapolate(piece: slice) -> None:
            np.subtract(image[piece], last_image[piece], out=self._image_changes[slot, piece])
            np.subtract(image[piece], shares @ self._image_changes[:used, piece], out=following[piece])

        self._workers.each(extrapolate, self._image_pieces)
        return following
