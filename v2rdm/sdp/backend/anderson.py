"""Anderson acceleration of a fixed-point iteration."""

from typing import NamedTuple

import numpy as np

from ..parallel.communicator import ALONE, Communicator
from .arrays import Arrays

_RIDGE = 1e-6
# A larger share of one change fits rounding errors.
_LARGEST_SHARE = 1e5
# The most numbers that the changes may hold, unless that leaves too few of them.
_MOST_NUMBERS = 1e8
_LEAST_MEMORY = 5


class _Record(NamedTuple):
    """One step, or with a row for each of several steps their changes."""

    image: np.ndarray
    sketch: np.ndarray  # This process's part of the residual.
    shared: np.ndarray  # A part v of the residual that is the same in all processes.
    weighted: np.ndarray  # G v, for the matrix G of its inner product.


class Anderson:
    """Mixes the last few images so as to minimise the linearised residual.

    Their changes are kept in single precision: they are small, and reading them is most of the work.

    Along a valley the residual hardly changes, and its least value may lie behind. So each point must be
    `least_advance` plain steps ahead of the last.
    """

    def __init__(
        self, memory: int, arrays: Arrays, comm: Communicator = ALONE, least_advance: float = -np.inf
    ) -> None:
        self._memory = memory
        self._arrays = arrays
        self._workers = arrays.workers
        self._comm = comm
        self._least_advance = least_advance
        self._changes: _Record | None = None
        self._count = 0  # Of the changes since the last reset.
        self._last: _Record | None = None
        self._gram = np.zeros((memory, memory))  # Of the residual's changes.
        self._overlaps = np.zeros(memory)  # Of those changes with the residual.
        self._advances = np.zeros(memory)  # Of each change, in plain steps.
        self._advance = 1.0  # Of the latest point.

    @staticmethod
    def affordable_memory(wanted: int, length: float) -> int:
        """For images of this length."""
        return int(min(wanted, max(_MOST_NUMBERS // (length + 1), _LEAST_MEMORY)))

    def reset(self) -> None:
        self._count = 0
        self._last = None

    def shift(self) -> None:
        """A constant has been added to the map, which leaves the changes so far as true as they were."""
        self._last = None

    def relaxed(self, point: np.ndarray, residual: np.ndarray, length: float) -> np.ndarray:
        """The image of a point under a step of this length."""
        image = np.empty_like(point)

        def relax(piece: slice) -> None:
            np.multiply(residual[piece], -length, out=image[piece])
            image[piece] += point[piece]

        self._workers.along(len(image), 3, relax)
        return image

    def next_point(
        self, image: np.ndarray, sketch: np.ndarray, shared: np.ndarray | None = None
    ) -> np.ndarray:
        """`sketch` stands for the residual. `shared` is a further part v of it, as the rows v and G v."""
        if not self._memory:
            return image
        arrays = self._arrays
        last = self._last
        now = _Record(image, sketch, *(arrays.zeros((2, 0)) if shared is None else shared))
        self._last = now
        if self._changes is None:
            self._changes = _Record(*(arrays.empty((self._memory, len(part)), np.float32) for part in now))
        changes = self._changes
        if last is None:
            kept = slice(min(self._count, self._memory))
            self._overlaps[kept] = self._comm.sum(arrays.dots(changes.sketch[kept], sketch))
            self._overlaps[kept] += arrays.dots(changes.shared[kept], now.weighted)
            self._advance = 1.0
            return image

        slot = self._count % self._memory
        self._count += 1
        used = min(self._count, self._memory)
        self._note_change(changes, slot, used, last, now)
        shares = self._shares(used)
        if not np.abs(shares).max() < _LARGEST_SHARE:
            self.reset()
            return image
        shares = arrays.put(shares.astype(np.float32))
        following = np.empty_like(image)

        def extrapolate(piece: slice) -> None:
            np.subtract(image[piece], last.image[piece], out=changes.image[slot, piece])
            np.subtract(image[piece], shares @ changes.image[:used, piece], out=following[piece])

        self._workers.along(len(image), 5, extrapolate)
        return following

    def _note_change(self, changes: _Record, slot: int, used: int, last: _Record, now: _Record) -> None:
        """Store the residual's newest change, with its inner products."""
        sketch = np.subtract(now.sketch, last.sketch, out=changes.sketch[slot])
        shared = np.subtract(now.shared, last.shared, out=changes.shared[slot])
        weighted = np.subtract(now.weighted, last.weighted, out=changes.weighted[slot])
        arrays = self._arrays
        products = np.append(arrays.dots(changes.sketch[:used], sketch), arrays.dot(sketch, now.sketch))
        products = self._comm.sum(products)
        products += np.append(arrays.dots(changes.shared[:used], weighted), arrays.dot(shared, now.weighted))
        with_changes = products[:-1]
        self._gram[slot, :used] = with_changes
        self._gram[:used, slot] = with_changes
        self._overlaps[:used] += with_changes  # The residual has moved by the newest change.
        self._overlaps[slot] = products[-1]
        self._advances[slot] = self._advance

    def _shares(self, used: int) -> np.ndarray:
        """Of the changes that the image gives back."""
        gram = self._gram[:used, :used]
        gram = gram + np.diag(_RIDGE * gram.diagonal() + 1e-30)
        advances = self._advances[:used]
        shares = np.linalg.solve(gram, self._overlaps[:used])
        lack = self._least_advance - (1 - shares @ advances)
        if lack > 0:
            cheapest = np.linalg.solve(gram, advances)
            shares -= lack / (cheapest @ advances) * cheapest
        self._advance = 1 - float(shares @ advances)
        return shares
