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

from .communicator import ALONE, Communicator

T = TypeVar("T")

# A wait spins for this long, and then sleeps to leave the processor to ranks that work.
_SPIN_SECONDS, _LONGEST_SLEEP = 5e-3, 2e-3
# The question has room for this many numbers, which saves a second exchange.
_NUMBERS = 7
_PIECE = 1 << 18  # numbers that are summed at once
_LONGEST_MESSAGE = 1 << 30  # bytes: before version 4, MPI counts in 32 bits


def check_communicator(comm: Any) -> None:
    if comm is not None and not all(hasattr(comm, name) for name in ("Iallreduce", "Scan")):
        raise ValueError(
            f"comm must be an mpi4py communicator, such as MPI.COMM_WORLD, or None, not {comm!r}"
        )
    if comm is not None and not comm:
        raise ValueError("comm is MPI.COMM_NULL: it has been freed, or this rank is not part of it")


def same_processes(first: Any, second: Any) -> bool:
    from mpi4py import MPI

    return bool(first.Compare(second) != MPI.UNEQUAL)


def world() -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:  # the latter if it finds no MPI library
        advice = 'pip install "v2rdm[mpi]", and mpich too where the system has no MPI'
        raise ValueError(f"--mpi needs mpi4py and an MPI library: {advice}") from error
    return MPI.COMM_WORLD


def communicator_of(comm: Any) -> Communicator:
    check_communicator(comm)
    return ALONE if comm is None or comm.Get_size() == 1 else MpiCommunicator(comm)


class MpiCommunicator(Communicator):
    def __init__(self, comm: Any, longest_message: int = _LONGEST_MESSAGE) -> None:
        self._comm, self.rank, self.size = comm, comm.Get_rank(), comm.Get_size()
        self._longest = longest_message
        self._handlers: dict[int, Any] = {}
        self._told = False  # whether all ranks know of the exception that is on its way
        self._holding, self._held = 0, list[Callable[[], object]]()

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
    def _exchange(self, *numbers: float) -> Iterator[np.ndarray]:
        self._deliver_signals()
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
        length = min(_PIECE, self._longest // own.itemsize)
        flat, total = own.reshape(-1), np.empty(min(own.size, length), own.dtype)
        with self._exchange():
            for start in range(0, own.size, length):  # in pieces, to need no second copy of a large array
                piece = flat[start : start + length]
                _wait(self._comm.Iallreduce(piece, total[: len(piece)]))
                piece[:] = total[: len(piece)]
        return own

    def _messages(self, counts: Sequence[int], itemsize: int) -> Iterator[tuple[slice, slice, list[int]]]:
        """The ranks' parts, joined and cut into messages: each one's place, our share, and all counts."""
        edges, length = np.cumsum([0, *counts]), self._longest // itemsize
        for start in range(0, edges[-1], length):
            inside = edges.clip(start, start + length)
            first, last = (inside[self.rank : self.rank + 2] - edges[self.rank]).clip(0)
            yield slice(start, start + length), slice(first, last), np.diff(inside).tolist()

    def _gathered(self, value: T, everywhere: bool) -> list[T]:
        own = np.frombuffer(pickle.dumps(value, pickle.HIGHEST_PROTOCOL), np.uint8)
        receives = everywhere or self.rank == 0
        gather = self._comm.Iallgatherv if everywhere else self._comm.Igatherv
        with self._exchange(len(own)) as table:
            lengths = table[:, 0].astype(int).tolist()
            joined = np.empty(sum(lengths) * receives, np.uint8)
            for place, share, counts in self._messages(lengths, 1):
                _wait(gather(own[share], [joined[place], counts] if receives else None))
        return [pickle.loads(part.data) for part in np.split(joined, np.cumsum(lengths[:-1])) if receives]

    def collect(self, value: T) -> list[T]:
        return self._gathered(value, everywhere=True)

    def collect_on_first(self, value: T) -> list[T]:
        return self._gathered(value, everywhere=False)

    def on_first(self, task: Callable[[], T]) -> T:
        value: Any = task() if self.rank == 0 else None
        own = bytearray(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))
        with self._exchange(len(own)) as table:
            message = memoryview(own if self.rank == 0 else bytearray(int(table[0, 0])))
            for start in range(0, len(message), self._longest):
                _wait(self._comm.Ibcast(message[start : start + self._longest]))
        return value if self.rank == 0 else pickle.loads(message)

    def _row_messages(self, matrix: np.ndarray) -> Iterator[tuple[slice, slice, list[int]]]:
        height, width = matrix.shape
        counts = [len(range(height)[self.share(height, rank)]) * width for rank in range(self.size)]
        return self._messages(counts, matrix.itemsize)

    def join_rows(self, rows: np.ndarray, height: int) -> np.ndarray:
        own, whole = rows.ravel(), np.empty((height, rows.shape[1]), rows.dtype)
        with self._exchange():
            for place, share, counts in self._row_messages(whole):
                _wait(self._comm.Iallgatherv(own[share], [whole.ravel()[place], counts]))
        return whole

    def sum_rows(self, matrix: np.ndarray) -> np.ndarray:
        own = matrix.ravel()
        rows = np.empty(matrix[self.share(len(matrix))].shape, matrix.dtype)
        with self._exchange():
            for place, share, counts in self._row_messages(matrix):
                _wait(self._comm.Ireduce_scatter(own[place], rows.ravel()[share], counts))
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
        outer, self._handlers = self._handlers, self._handlers | handlers
        for number in handlers:
            signal.signal(number, self._on_signal)
        try:
            yield
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
            self._handlers = outer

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
