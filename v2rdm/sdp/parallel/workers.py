"""The map over independent blocks: the one place that knows about threads."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache, reduce
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

P = TypeVar("P")
T = TypeVar("T")

# Below this many floating-point operations a task is mostly interpreter time, which threads cannot share.
_SMALL_TASK = 3e6
# The same for a task that is made of hundreds of calls, each of which hands over the interpreter.
_SMALL_RUN = 1e8
_SMALL_PIECE = 1e7
# Streaming one number through memory takes as long as this many operations.
PASS_COST = 30
# The same for the interpreter's share of one task.
TASK_COST = 2e6
# Long arrays are worked on in pieces of this many numbers, which stay in the processor's cache.
CACHED_ENTRIES = 200_000


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _SerialBlas:
    """Holds BLAS to one thread while any solve runs. The setting is the process's, so they share one hold."""

    def __init__(self) -> None:
        self._lock, self._holders, self._threads = threading.Lock(), 0, 1
        self._release = ExitStack()

    def caller_threads(self) -> int:
        with self._lock:
            return self._threads if self._holders else self._current()

    def _current(self) -> int:
        return max((library["num_threads"] for library in _blas().info()), default=1)

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._threads = self._current()
                self._release.enter_context(_blas().limit(limits=1))
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._release.close()

    @contextmanager
    def widened(self, count: int) -> Iterator[None]:
        _blas().limit(limits=count)
        try:
            yield
        finally:
            _blas().limit(limits=1)


_SERIAL_BLAS = _SerialBlas()
blas_threads = _SERIAL_BLAS.caller_threads


class Workers:
    """Runs tasks on `count` threads, the caller's among them. The default is serial."""

    count = 1
    pool: ThreadPoolExecutor | None = None
    interrupted = False  # long tasks look at this, since an exception has to wait for them

    def map(self, task: Callable[[int], T], costs: Sequence[float], small: float = _SMALL_TASK) -> list[T]:
        """`task(i)` for each i, dearest first. Costs are rough counts of floating-point operations."""
        order = sorted(range(len(costs)), key=costs.__getitem__)
        queue = [i for i in order if costs[i] >= small]
        if self.pool is None or not queue or len(costs) == 1:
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

        rest = order[: len(order) - len(queue)]
        helpers = [self.pool.submit(drain, []) for _ in range(self.count - 1)]
        try:
            drain(rest)
            wait(helpers)
        except BaseException:
            queue.clear()
            self.interrupted = True
            wait(helpers)
            self.interrupted = False
            raise
        for helper in helpers:
            helper.result()
        return [results[i] for i in range(len(costs))]

    def run(self, tasks: Sequence[Callable[[], Any]], costs: Sequence[float], first: Sequence[bool]) -> list:
        """Tasks of many calls. Those that are `first` run in order, and may use the workers themselves."""
        results = {i: task() for i, task in enumerate(tasks) if first[i]}
        own = [i for i in range(len(tasks)) if i not in results]
        results.update(
            zip(own, self.map(lambda i: tasks[own[i]](), [costs[i] for i in own], _SMALL_RUN), strict=True)
        )
        return [results[i] for i in range(len(tasks))]

    def pieces(self, length: int, cost: float) -> list[slice]:
        """A range cut into one piece per thread, or left whole if waking the threads would cost more."""
        count = max(1, min(self.count, length, int(cost / _SMALL_PIECE)))
        return [slice(length * i // count, length * (i + 1) // count) for i in range(count)]

    def each(self, task: Callable[[P], T], pieces: Sequence[P]) -> list[T]:
        if len(pieces) == 1:
            return [task(pieces[0])]
        return self.map(lambda i: task(pieces[i]), [_SMALL_PIECE] * len(pieces))

    def threaded_blas(self, worthwhile: bool = True) -> AbstractContextManager[object]:
        """Hand the threads to BLAS, for one large factorisation."""
        return _SERIAL_BLAS.widened(self.count) if worthwhile and self.pool else nullcontext()


class SharedMatrix:
    """A sparse matrix whose products with vectors the workers share, row range by row range."""

    def __init__(self, matrix: sparse.csr_array, workers: Workers) -> None:
        self._workers = workers
        shares = workers.pieces(matrix.nnz, 4 * PASS_COST * matrix.nnz)
        starts = [0, *np.searchsorted(matrix.indptr, [share.start for share in shares[1:]]), matrix.shape[0]]
        self.rows = [slice(start, stop) for start, stop in pairwise(starts)]
        self._parts = [(rows, *_row_views(matrix, rows)) for rows in self.rows]

    def times(self, vector: np.ndarray, finish: Callable[[slice, np.ndarray], object]) -> None:
        """`finish` gets each range of rows of the product while it is in the cache."""
        self._workers.each(lambda part: finish(part[0], part[1] @ vector), self._parts)

    def transposed_times(self, vector: Callable[[slice], np.ndarray]) -> np.ndarray:
        """Of a vector that is made range by range."""
        return reduce(np.add, self._workers.each(lambda part: part[2] @ vector(part[0]), self._parts))


def _row_views(matrix: sparse.csr_array, rows: slice) -> tuple[sparse.csr_array, sparse.csc_array]:
    """Some rows and their transpose. SciPy's constructors would copy the entries."""
    pointers, shape = matrix.indptr[rows.start : rows.stop + 1], (rows.stop - rows.start, matrix.shape[1])
    views = (sparse.csr_array(shape), sparse.csc_array(shape[::-1]))
    entries = slice(pointers[0], pointers[-1])
    arrays = matrix.data[entries], matrix.indices[entries], pointers - pointers[0]
    for view in views:
        view.data, view.indices, view.indptr = arrays
    return views


@contextmanager
def thread_pool(count: int, workers: Workers | None = None) -> Iterator[Workers]:
    """Workers, new or from an earlier pool, with BLAS held to one thread. The caller's settings return."""
    workers = workers or Workers()
    with _SERIAL_BLAS, ThreadPoolExecutor(max(count - 1, 1)) as pool:
        workers.count, workers.pool = count, pool if count > 1 else None
        yield workers
