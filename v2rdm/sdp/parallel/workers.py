"""The map over independent blocks: the one place that knows about threads."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from itertools import pairwise
from typing import TypeVar

import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

P = TypeVar("P")
T = TypeVar("T")

# Below this many floating-point operations a task is mostly interpreter time, which threads cannot share.
_SMALL_TASK = 3e6
_SMALL_PIECE = 4e6
# Streaming one number through memory takes as long as this many operations.
PASS_COST = 30
# The same for the interpreter's share of one task.
TASK_COST = 2e6


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def blas_threads() -> int:
    return max((library["num_threads"] for library in _blas().info()), default=1)


class Workers:
    """Runs tasks on `count` threads, the caller's among them. The default is serial."""

    def __init__(self, count: int = 1, pool: ThreadPoolExecutor | None = None) -> None:
        self.count, self._pool = count, pool

    def map(self, task: Callable[[int], T], costs: Sequence[float]) -> list[T]:
        """`task(i)` for each i, dearest first. Costs are rough counts of floating-point operations."""
        order = sorted(range(len(costs)), key=costs.__getitem__)
        queue = [i for i in order if costs[i] >= _SMALL_TASK]
        if self._pool is None or not queue or len(costs) == 1:
            return [task(i) for i in range(len(costs))]
        results: dict[int, T] = {}

        def drain(first: list[int]) -> None:
            results.update((i, task(i)) for i in first)
            while True:
                try:
                    i = queue.pop()
                except IndexError:
                    return
                results[i] = task(i)

        small = order[: len(order) - len(queue)]
        helpers = [self._pool.submit(drain, []) for _ in range(self.count - 1)]
        try:
            drain(small)
        finally:
            queue.clear()
            wait(helpers)
        for helper in helpers:
            helper.result()
        return [results[i] for i in range(len(costs))]

    def pieces(self, length: int, cost: float) -> list[slice]:
        """A range cut into one piece per thread, or left whole if waking the threads would cost more."""
        count = max(1, min(self.count, length, int(cost / _SMALL_PIECE)))
        return [slice(length * i // count, length * (i + 1) // count) for i in range(count)]

    def each(self, task: Callable[[P], T], pieces: Sequence[P]) -> list[T]:
        return self.map(lambda i: task(pieces[i]), [_SMALL_PIECE] * len(pieces))

    def threaded_blas(self) -> AbstractContextManager[object]:
        """Hand the threads to BLAS, for one large factorisation."""
        return _blas().limit(limits=self.count)


class SharedMatrix:
    """A sparse matrix whose products with vectors the workers share, row range by row range."""

    def __init__(self, matrix: sparse.csr_array, workers: Workers) -> None:
        self._workers = workers
        shares = workers.pieces(matrix.nnz, PASS_COST * matrix.nnz)
        starts = [0, *np.searchsorted(matrix.indptr, [share.start for share in shares[1:]]), matrix.shape[0]]
        self._parts = [matrix[start:stop] for start, stop in pairwise(starts)]

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        return np.concatenate(self._workers.each(lambda part: part @ vector, self._parts))


@contextmanager
def thread_pool(count: int) -> Iterator[Workers]:
    """Workers with BLAS held to one thread. The caller's settings return afterwards."""
    with _blas().limit(limits=1), ThreadPoolExecutor(max(count - 1, 1)) as pool:
        yield Workers(count, pool if count > 1 else None)
