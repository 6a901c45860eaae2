"""Ranks that talk through MPI.

Every exchange begins by asking all ranks whether they are well. A rank that has failed answers that question
in place of whichever exchange comes next, so that none is left waiting for it.
"""

import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .ranks import ALONE, Ranks

T = TypeVar("T")

# A wait spins for this long, and then sleeps to leave the processor to ranks that work.
_SPIN_SECONDS, _LONGEST_SLEEP = 5e-3, 2e-3
# The question has room for this many numbers, which saves a second exchange.
_NUMBERS = 7
_PIECE, _LONGEST_MESSAGE = 1 << 18, 1 << 30


def check_communicator(comm: Any) -> None:
    if comm is not None and not all(hasattr(comm, name) for name in ("Iallreduce", "Scan")):
        raise ValueError(
            f"comm must be an mpi4py communicator, such as MPI.COMM_WORLD, or None, not {comm!r}"
        )


def world() -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:  # the latter if it finds no MPI library
        advice = 'pip install "v2rdm[mpi]", and mpich too where the system has no MPI'
        raise ValueError(f"--mpi needs mpi4py and an MPI library: {advice}") from error
    return MPI.COMM_WORLD


def ranks_of(comm: Any) -> Ranks:
    check_communicator(comm)
    return ALONE if comm is None or comm.Get_size() == 1 else MpiRanks(comm)


class MpiRanks(Ranks):
    def __init__(self, comm: Any) -> None:
        self._comm, self.rank, self.size = comm, comm.Get_rank(), comm.Get_size()
        self._told = False  # whether all ranks know of the exception that is on its way
        self._holding, self._held = 0, list[Callable[[], object]]()
        self.exchanges, self.bytes = 0, 0

    def _ask(self, numbers: Sequence[float] = (), error: BaseException | None = None) -> np.ndarray:
        """A row for each rank, with its numbers."""
        own, table = np.zeros(1 + _NUMBERS), np.empty((self.size, 1 + _NUMBERS))
        own[0], own[1 : 1 + len(numbers)] = error is not None, numbers
        _wait(self._comm.Iallgather(own, table))
        if table[:, 0].any():
            errors = self._comm.allgather(None if error is None else _portable(error))
            self._told = True
            if error is None:
                rank = int(table[:, 0].argmax())
                raise errors[rank] from RuntimeError(f"this happened on rank {rank}")
        return table[:, 1 : 1 + len(numbers)]

    @contextmanager
    def _exchange(self, *numbers: float, size: int = 0) -> Iterator[np.ndarray]:
        self._deliver_signals()
        self.exchanges, self.bytes = self.exchanges + 1, self.bytes + size
        with self.patient():
            yield self._ask(numbers)

    def totals(self, *numbers: float) -> list[float]:
        if len(numbers) > _NUMBERS:
            return super().totals(*numbers)
        with self._exchange(*numbers) as table:
            return table.sum(axis=0).tolist()

    def largest(self, number: float) -> float:
        with self._exchange(number) as table:
            return float(table.max())

    def sum(self, array: np.ndarray) -> np.ndarray:
        own = np.ascontiguousarray(array)
        flat, total = own.reshape(-1), np.empty(min(own.size, _PIECE), own.dtype)
        with self._exchange(size=own.nbytes):
            for start in range(0, own.size, _PIECE):  # in pieces, to need no second copy of a large array
                piece = flat[start : start + _PIECE]
                _wait(self._comm.Iallreduce(piece, total[: len(piece)]))
                piece[:] = total[: len(piece)]
        return own

    def collect(self, value: T) -> list[T]:
        own = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        with self._exchange(len(own), size=len(own)) as table:
            counts = table[:, 0].astype(int)
            joined = np.empty(counts.sum(), np.uint8)
            _wait(self._comm.Iallgatherv(np.frombuffer(own, np.uint8), [joined, counts.tolist()]))
        return [pickle.loads(part.data) for part in np.split(joined, np.cumsum(counts[:-1]))]

    def collect_on_first(self, value: T) -> list[T]:
        with self._exchange():
            return self._comm.gather(value) or []

    def on_first(self, task: Callable[[], T]) -> T:
        value: Any = task() if self.rank == 0 else None
        own = bytearray(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))
        with self._exchange(len(own)) as table:
            message = memoryview(own if self.rank == 0 else bytearray(int(table[0, 0])))
            for start in range(0, len(message), _LONGEST_MESSAGE):
                _wait(self._comm.Ibcast(message[start : start + _LONGEST_MESSAGE]))
        return value if self.rank == 0 else pickle.loads(message)

    def _counts(self, height: int, width: int) -> list[int]:
        return [len(range(height)[self.share(height, rank)]) * width for rank in range(self.size)]

    def join_rows(self, rows: np.ndarray, height: int) -> np.ndarray:
        own, whole = np.ascontiguousarray(rows), np.empty((height, rows.shape[1]), rows.dtype)
        with self._exchange(size=whole.nbytes // 2):
            _wait(self._comm.Iallgatherv(own, [whole, self._counts(*whole.shape)]))
        return whole

    def sum_rows(self, matrix: np.ndarray) -> np.ndarray:
        own = np.ascontiguousarray(matrix)
        rows = np.empty_like(own[self.share(len(own))])
        with self._exchange(size=matrix.nbytes // 2):
            _wait(self._comm.Ireduce_scatter(own, rows, self._counts(*matrix.shape)))
        return rows

    @contextmanager
    def together(self) -> Iterator[None]:
        with self._own_signals():
            with self.patient():
                self._ask()
            try:
                yield
                with self._exchange():
                    pass
            except BaseException as error:
                with self.patient():
                    if not self._told:
                        self._ask(error=error)
                self._told = False
                self._held.clear()  # mpiexec signals every rank, and once is enough
                raise

    @contextmanager
    def patient(self) -> Iterator[None]:
        self._holding += 1
        try:
            yield
        finally:
            self._holding -= 1

    def _deliver_signals(self) -> None:
        while self._held:
            self._held.pop()()

    @contextmanager
    def _own_signals(self) -> Iterator[None]:
        """An exception from a signal must not cut an exchange in two."""
        in_main_thread = threading.current_thread() is threading.main_thread()
        handlers: dict[int, Any] = {n: signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM)}
        handlers = {
            n: h for n, h in handlers.items() if in_main_thread and callable(h) and h != self._on_signal
        }
        if handlers:
            self._handlers = handlers
        for number in handlers:
            signal.signal(number, self._on_signal)
        try:
            yield
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)

    def _on_signal(self, number: int, _frame: object) -> None:
        self._held.append(partial(self._handlers[number], number, None))
        if not self._holding:
            self._deliver_signals()


def _wait(request: Any) -> None:
    started = time.perf_counter()
    while not request.Test():
        if (waited := time.perf_counter() - started) < _SPIN_SECONDS:
            os.sched_yield()
        else:
            time.sleep(min(waited / 50, _LONGEST_SLEEP))


def _portable(error: BaseException) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
