"""The map over independent blocks: the one place in the solver that knows about threads.

The cost of a task is the number of floating-point operations of a matrix product that take as long.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache, reduce
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

P = TypeVar("P")
T = TypeVar("T")

# The cost of streaming one number through memory.
PASS_COST = 30
# The cost of the interpreter's share of one task. Threads cannot share a task that costs less.
TASK_COST = 2e6
# Long arrays are worked on in pieces of this many numbers, which stay in the processor's cache.
CACHED_ENTRIES = 200_000
# The least cost of a piece that repays waking a thread.
_SMALL_PIECE = 1e7
# The same for a task of hundreds of calls, each of which hands over the interpreter or wakes BLAS's threads.
_SMALL_RUN = 1e8


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _SerialBlas:
    """Holds BLAS to one thread while any solve runs. The setting is the process's, so they share one hold."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._threads_before = 1
        self._release = ExitStack()

    def caller_threads(self) -> int:
        with self._lock:
            return self._threads_before if self._holders else self._current_threads()

    def _current_threads(self) -> int:
        return max((library["num_threads"] for library in _blas().info()), default=1)

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._threads_before = self._current_threads()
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
    # Long tasks look at this, since an exception has to wait for them.
    interrupted = False

    def map(self, task: Callable[[int], T], costs: Sequence[float], small: float = TASK_COST) -> list[T]:
        """`task(i)` for each i, dearest first. Those that cost less than `small` stay with the caller."""
        order = sorted(range(len(costs)), key=costs.__getitem__)
        queue = [i for i in order if costs[i] >= small]
        if self.pool is None or not queue or len(costs) == 1:
            return [task(i) for i in range(len(costs))]
        cheap = order[: len(order) - len(queue)]
        results: dict[int, T] = {}

        def drain() -> None:
            while True:
                try:
                    i = queue.pop()
                except IndexError:
                    return
                results[i] = task(i)

        helpers = [self.pool.submit(drain) for _ in range(self.count - 1)]
        try:
            for i in cheap:
                results[i] = task(i)
            drain()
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
        rest = [i for i in range(len(tasks)) if not first[i]]
        rest_results = self.map(lambda i: tasks[rest[i]](), [costs[i] for i in rest], _SMALL_RUN)
        results.update(zip(rest, rest_results, strict=True))
        return [results[i] for i in range(len(tasks))]

    def accumulate(
        self,
        total: np.ndarray,
        task: Callable[[int], Iterable[tuple[Any, np.ndarray]]],
        costs: Sequence[float],
    ) -> None:
        """Each task yields places in `total`, and what to add there. The places may overlap."""
        lock = threading.Lock()

        def add(index: int) -> None:
            for places, values in task(index):
                with lock:
                    total[places] += values

        self.map(add, costs)

    def pieces(self, length: int, cost: float) -> list[slice]:
        """A range cut into one piece per thread, or left whole if waking the threads would cost more."""
        count = max(1, min(self.count, length, int(cost / _SMALL_PIECE)))
        return [slice(length * i // count, length * (i + 1) // count) for i in range(count)]

    def each(self, task: Callable[[P], T], pieces: Sequence[P]) -> list[T]:
        """`task(piece)` for each of the pieces, which are all worth a thread."""
        if len(pieces) == 1:
            return [task(pieces[0])]
        return self.map(lambda i: task(pieces[i]), [_SMALL_PIECE] * len(pieces))

    def threaded_blas(self, worthwhile: bool = True) -> AbstractContextManager[object]:
        """Hand the threads to BLAS, for one large factorisation."""
        return _SERIAL_BLAS.widened(self.count) if worthwhile and self.pool else nullcontext()

    def threaded_blas_for(self, cost: float) -> AbstractContextManager[object]:
        """The same, if the factorisation costs enough."""
        return self.threaded_blas(cost > _SMALL_RUN * self.count)


class _Rows(NamedTuple):
    """A range of a sparse matrix's rows, a view of them, and a view of their transpose."""

    span: slice
    matrix: sparse.csr_array
    transpose: sparse.csc_array


class SharedMatrix:
    """A sparse matrix whose products with vectors the workers share, row range by row range."""

    def __init__(self, matrix: sparse.csr_array, workers: Workers) -> None:
        self._workers = workers
        shares = workers.pieces(matrix.nnz, 4 * PASS_COST * matrix.nnz)
        starts = [0, *np.searchsorted(matrix.indptr, [share.start for share in shares[1:]]), matrix.shape[0]]
        self.rows = [slice(start, stop) for start, stop in pairwise(starts)]
        self._parts = [_row_views(matrix, span) for span in self.rows]

    def times(self, vector: np.ndarray, finish: Callable[[slice, np.ndarray], object]) -> None:
        """`finish` gets each range of rows of the product while it is in the cache."""
        self._workers.each(lambda part: finish(part.span, part.matrix @ vector), self._parts)

    def transposed_times(self, vector: Callable[[slice], np.ndarray]) -> np.ndarray:
        """The product of the transpose with a vector that is made range by range."""
        products = self._workers.each(lambda part: part.transpose @ vector(part.span), self._parts)
        return reduce(np.add, products)


def _row_views(matrix: sparse.csr_array, span: slice) -> _Rows:
    """The views are filled in by hand, since SciPy's constructors would copy the entries."""
    pointers = matrix.indptr[span.start : span.stop + 1]
    entries = slice(pointers[0], pointers[-1])
    shape = (span.stop - span.start, matrix.shape[1])
    rows = _Rows(span, sparse.csr_array(shape), sparse.csc_array(shape[::-1]))
    local_pointers = pointers - pointers[0]
    for view in (rows.matrix, rows.transpose):
        view.data = matrix.data[entries]
        view.indices = matrix.indices[entries]
        view.indptr = local_pointers
    return rows


@contextmanager
def thread_pool(count: int, workers: Workers | None = None) -> Iterator[Workers]:
    """Workers, new or from an earlier pool, with BLAS held to one thread. The caller's settings return."""
    workers = workers or Workers()
    with _SERIAL_BLAS, ThreadPoolExecutor(max(count - 1, 1)) as pool:
        workers.count = count
        workers.pool = pool if count > 1 else None
        yield workers
