"""Anderson acceleration of a fixed-point iteration."""

import numpy as np

from ..parallel.communicator import ALONE, Communicator
from ..parallel.workers import PASS_COST, Workers

_RIDGE = 1e-6
_LARGEST_SHARE = 1e5  # a larger one fits rounding errors


class Anderson:
    """Mixes the last few images so as to minimise the linearised residual.

    Their changes are kept in single precision: they are small, and reading them is most of the work.

    Along a valley the residual hardly changes, and its least value may lie behind. So each point must be
    `least_advance` plain steps ahead of the last.
    """

    def __init__(
        self, memory: int, workers: Workers, comm: Communicator = ALONE, least_advance: float = -np.inf
    ) -> None:
        self._gram, self._overlaps = np.zeros((memory, memory)), np.zeros(memory)
        self._workers, self._comm, self._least_advance = workers, comm, least_advance
        self._changes: list[np.ndarray] = []
        self._advances, self._advance = np.zeros(memory), 1.0  # of each change, and of the latest point
        self.reset()

    def fresh(self) -> "Anderson":
        return Anderson(len(self._gram), self._workers, self._comm, self._least_advance)

    def reset(self) -> None:
        self._count, self._last = 0, list[np.ndarray]()

    def shift(self) -> None:
        """A constant has been added to the map, which leaves the changes so far as true as they were."""
        self._last = []

    def next_point(
        self, image: np.ndarray, residual: np.ndarray, shared: np.ndarray | None = None
    ) -> np.ndarray:
        """`shared` is a further part v of the residual, the same in all processes, as the rows v and G v."""
        shared = np.zeros((2, 0)) if shared is None else shared
        last, self._last, memory = self._last, [image, residual, *shared], len(self._gram)
        if not last:
            self._changes = self._changes or [
                np.empty((memory, len(part)), np.float32) for part in self._last
            ]
            own, plain = (part[: self._count] for part in self._changes[1:3])
            self._overlaps[: len(own)] = self._comm.sum((own @ residual).astype(float)) + plain @ shared[1]
            self._advance = 1.0
            return image
        slot, self._count = self._count % memory, self._count + 1
        used = min(self._count, memory)
        images, *changes = (part[:used] for part in self._changes)
        for change, new, old in zip(changes, self._last[1:], last[1:], strict=True):
            np.subtract(new, old, out=change[slot])
        own, plain, weighted = changes
        products = self._comm.sum(np.append(own @ own[slot], own[slot] @ residual).astype(float))
        products += np.append(plain @ weighted[slot], plain[slot] @ shared[1])
        self._gram[slot, :used] = self._gram[:used, slot] = products[:-1]
        self._overlaps[:used] += products[:-1]  # the residual has moved by the newest change
        self._overlaps[slot], self._advances[slot] = products[-1], self._advance
        shares = self._shares(used)
        if not np.abs(shares).max() < _LARGEST_SHARE:
            self.reset()
            return image
        following, shares = np.empty_like(image), shares.astype(np.float32)

        def extrapolate(piece: slice) -> None:
            np.subtract(image[piece], last[0][piece], out=images[slot, piece])
            np.subtract(image[piece], shares @ images[:, piece], out=following[piece])

        self._workers.each(extrapolate, self._workers.pieces(len(image), 5.0 * PASS_COST * len(image)))
        return following

    def _shares(self, used: int) -> np.ndarray:
        """Of the changes that the image gives back."""
        gram, advances = self._gram[:used, :used], self._advances[:used]
        gram = gram + np.diag(_RIDGE * gram.diagonal() + 1e-30)
        shares = np.linalg.solve(gram, self._overlaps[:used])
        if (lack := self._least_advance - 1 + shares @ advances) > 0:
            cheapest = np.linalg.solve(gram, advances)
            shares -= lack / (cheapest @ advances) * cheapest
        self._advance = 1 - float(shares @ advances)
        return shares
