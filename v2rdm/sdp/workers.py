"""The map over independent blocks: the one place that knows about threads."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")

# Below this many floating-point operations a task is mostly interpreter time, which threads cannot share.
_SMALL_TASK = 1e6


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

    def threaded_blas(self) -> AbstractContextManager[object]:
        """Hand the threads to BLAS, for one large factorisation."""
        return _blas().limit(limits=self.count)


@contextmanager
def thread_pool(count: int) -> Iterator[Workers]:
    """Workers with BLAS held to one thread. The caller's settings return afterwards."""
    with _blas().limit(limits=1), ThreadPoolExecutor(max(count - 1, 1)) as pool:
        yield Workers(count, pool if count > 1 else None)
