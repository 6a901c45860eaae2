"""The processes that share one calculation. The base class is a process on its own."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

T = TypeVar("T")


class Communicator:
    """Every method is collective: all ranks call it, in the same order, but for `share` and `patient`."""

    rank = 0
    size = 1

    def sum(self, array: np.ndarray) -> np.ndarray:
        """The sum over the ranks. It may overwrite the argument."""
        return array

    def collect(self, value: T) -> list[T]:
        """Each rank's value."""
        return [value]

    def collect_on_first(self, value: T) -> list[T]:
        """The same on rank 0, and an empty list on the others."""
        return [value]

    def on_first(self, task: Callable[[], T]) -> T:
        """What `task` returns on rank 0, the only one that runs it."""
        return task()

    def join_rows(self, rows: np.ndarray, height: int) -> np.ndarray:
        """The whole matrix, from each rank's `share` of its rows."""
        return rows

    def sum_rows(self, matrix: np.ndarray) -> np.ndarray:
        """This rank's `share` of the rows of the sum."""
        return matrix

    @contextmanager
    def together(self) -> Iterator[None]:
        """An exception on one rank leaves this block on all of them."""
        yield

    @contextmanager
    def patient(self) -> Iterator[None]:
        """Signals wait for the next exchange, where all ranks are at the same point."""
        yield

    def totals(self, *numbers: float) -> list[float]:
        """The sum of each number over the ranks."""
        return self.sum(np.array(numbers, dtype=float)).tolist()

    def norm(self, vector: np.ndarray) -> float:
        """The norm of a vector whose parts the ranks hold."""
        return self.totals(np.vdot(vector, vector))[0] ** 0.5

    def largest(self, number: float) -> float:
        return max(self.collect(float(number)))

    def share(self, length: int, rank: int | None = None) -> slice:
        """The part of a range that this rank holds, or the given one."""
        rank = self.rank if rank is None else rank
        return slice(length * rank // self.size, length * (rank + 1) // self.size)


ALONE = Communicator()
