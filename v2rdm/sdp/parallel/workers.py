"""The map over independent blocks: all that the rest of the solver knows of threads.

The cost of a task is the number of floating-point operations of a matrix product that take as long.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache, reduce
from itertools import pairwise, zip_longest
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

from .team import Team, new_board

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
# The same for a task of many calls, each of which hands over the interpreter.
_SMALL_RUN = 2e7
# The same for each of BLAS's own threads, in a factorisation.
_SMALL_FACTORISATION = 1e8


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
    team: Team | None = None

    @property
    def interrupted(self) -> bool:
        """Long tasks look at this, since an exception has to wait for them."""
        return self.team is not None and self.team.has_failed

    def board(self) -> np.ndarray:
        """Where a compiled loop asks the idle threads for help."""
        return self.team.board() if self.team else new_board(threads=1)

    def map(self, task: Callable[[int], T], costs: Sequence[float], small: float = TASK_COST) -> list[T]:
        """`task(i)` for each i, dearest first. Those that cost less than `small` stay with the caller.

        A task may use the workers itself. Threads that have run out of other tasks then help it.
        """
        return self._map(task, costs, [cost < small for cost in costs])

    def run(self, task: Callable[[int], T], costs: Sequence[float], are_kept: Sequence[bool] = ()) -> list[T]:
        """The same for tasks of many calls. The caller takes those that `are_kept`, in order."""
        pairs = zip_longest(costs, are_kept, fillvalue=False)
        return self._map(task, costs, [is_kept or cost < _SMALL_RUN for cost, is_kept in pairs])

    def _map(self, task: Callable[[int], T], costs: Sequence[float], are_kept: Sequence[bool]) -> list[T]:
        indices = range(len(costs))
        if self.team is None or len(costs) == 1 or all(are_kept):
            return [task(index) for index in indices]
        kept = [index for index in indices if are_kept[index]]
        shared = sorted((index for index in indices if not are_kept[index]), key=costs.__getitem__)
        results = self.team.complete(task, kept, shared)
        return [results[index] for index in indices]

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

    def in_turn(self, makers: Sequence[Callable[[], T]], use: Callable[[T], None]) -> None:
        """Things are made side by side, but used one at a time and in order. So sums of them repeat."""
        turns = [threading.Event() for _ in range(len(makers) + 1)]
        turns[0].set()

        def make_and_use(index: int) -> None:
            made = makers[index]()
            while not turns[index].wait(timeout=0.1):
                if self.interrupted:
                    return
            use(made)
            turns[index + 1].set()

        self.map(make_and_use, [-index for index in range(len(makers))], small=-np.inf)

    def pieces(self, length: int, cost: float) -> list[slice]:
        """A range cut into one piece per thread, or left whole if waking the threads would cost more."""
        count = max(1, min(self.count, length, int(cost / _SMALL_PIECE)))
        return [slice(length * i // count, length * (i + 1) // count) for i in range(count)]

    def each(self, task: Callable[[P], T], pieces: Sequence[P]) -> list[T]:
        """`task(piece)` for each of the pieces, which are all worth a thread."""
        if len(pieces) == 1:
            return [task(pieces[0])]
        return self.map(lambda i: task(pieces[i]), [_SMALL_PIECE] * len(pieces))

    def along(self, length: int, passes: float, task: Callable[[slice], T]) -> list[T]:
        """`task(piece)` for the pieces of arrays of this length, over which it makes so many passes."""
        return self.each(task, self.pieces(length, passes * PASS_COST * length))

    def threaded_blas(self, worthwhile: bool = True) -> AbstractContextManager[object]:
        """Hand the threads to BLAS, for one large factorisation."""
        return _SERIAL_BLAS.widened(self.count) if worthwhile and self.team else nullcontext()

    def threaded_blas_for(self, cost: float) -> AbstractContextManager[object]:
        """The same, if the factorisation costs enough."""
        return self.threaded_blas(cost > _SMALL_FACTORISATION * self.count)


def ranges_of_work(cumulative_work: np.ndarray, size: float) -> list[slice]:
    """Consecutive ranges of tasks, each with about this much work."""
    limits = np.arange(size, cumulative_work.max(initial=0), size)
    starts = np.unique([0, *np.searchsorted(cumulative_work, limits)]).tolist()
    return [slice(*ends) for ends in pairwise([*starts, len(cumulative_work)])]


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
    with _SERIAL_BLAS, Team(helpers=count - 1) as team:
        workers.count = count
        workers.team = team if count > 1 else None
        yield workers
