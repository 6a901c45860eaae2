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
from .workers import CACHED_ENTRIES

T = TypeVar("T")

# A wait spins for so many seconds, and then sleeps to leave the processor to ranks that work.
_SPIN_SECONDS = 5e-3
# The question has space for this many numbers, which saves a second exchange.
_NUMBERS = 7
# The most bytes in one message. Before version 4, MPI counts in 32 bits.
_LONGEST_MESSAGE = 1 << 30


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
    except (ImportError, RuntimeError) as error:
        # mpi4py raises the latter if it finds no MPI library.
        advice = 'pip install "v2rdm[mpi]", and mpich too where the system has no MPI'
        raise ValueError(f"--mpi needs mpi4py and an MPI library: {advice}") from error
    return MPI.COMM_WORLD


def rank_count(comm: Any) -> int:
    return 1 if comm is None else comm.Get_size()


def is_first_rank(comm: Any) -> bool:
    return comm is None or comm.Get_rank() == 0


def communicator_of(comm: Any) -> Communicator:
    check_communicator(comm)
    return ALONE if rank_count(comm) == 1 else MpiCommunicator(comm)


class MpiCommunicator(Communicator):
    def __init__(self, comm: Any, longest_message: int = _LONGEST_MESSAGE) -> None:
        self.rank = comm.Get_rank()
        self.size = comm.Get_size()
        self._comm = comm
        self._longest = longest_message
        # Whether all ranks know of the exception that is on its way.
        self._told = False
        # The caller's handler for each signal that has been taken over.
        self._handlers: dict[int, Any] = {}
        # How many open blocks hold signals back, and the calls to the handlers that wait for them.
        self._holding = 0
        self._held: list[Callable[[], object]] = []

    def _ask(self, numbers: Sequence[float] = (), error: BaseException | None = None) -> np.ndarray:
        """A row for each rank, with its numbers."""
        answer = np.zeros(1 + _NUMBERS)
        answer[0] = 0.0 if error is None else 1.0
        answer[1 : 1 + len(numbers)] = numbers
        table = np.empty((self.size, len(answer)))
        _wait(self._comm.Iallgather(answer, table))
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
        array = np.ascontiguousarray(array)
        flat = array.reshape(-1)
        # A sum in pieces needs no second copy of a large array.
        length = min(CACHED_ENTRIES, self._longest // array.itemsize)
        total = np.empty(min(array.size, length), array.dtype)
        with self._exchange():
            for start in range(0, array.size, length):
                piece = flat[start : start + length]
                _wait(self._comm.Iallreduce(piece, total[: len(piece)]))
                piece[:] = total[: len(piece)]
        return array

    def _messages(self, counts: Sequence[int], itemsize: int) -> Iterator[tuple[slice, slice, list[int]]]:
        """The ranks' parts, joined and cut into messages: each one's place, our share, and all counts."""
        edges = np.cumsum([0, *counts])
        length = self._longest // itemsize
        for start in range(0, edges[-1], length):
            inside = edges.clip(start, start + length)
            first, last = (inside[self.rank : self.rank + 2] - edges[self.rank]).clip(0)
            yield slice(start, start + length), slice(first, last), np.diff(inside).tolist()

    def _gathered(self, value: T, everywhere: bool) -> list[T]:
        local = np.frombuffer(pickle.dumps(value, pickle.HIGHEST_PROTOCOL), np.uint8)
        receives = everywhere or self.rank == 0
        gather = self._comm.Iallgatherv if everywhere else self._comm.Igatherv
        with self._exchange(len(local)) as table:
            lengths = table[:, 0].astype(int).tolist()
            joined = np.empty(sum(lengths) if receives else 0, np.uint8)
            for place, share, counts in self._messages(lengths, 1):
                _wait(gather(local[share], [joined[place], counts] if receives else None))
        if not receives:
            return []
        return [pickle.loads(part.data) for part in np.split(joined, np.cumsum(lengths[:-1]))]

    def collect(self, value: T) -> list[T]:
        return self._gathered(value, everywhere=True)

    def collect_on_first(self, value: T) -> list[T]:
        return self._gathered(value, everywhere=False)

    def on_first(self, task: Callable[[], T]) -> T:
        value: Any = task() if self.rank == 0 else None
        pickled = bytearray(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))
        with self._exchange(len(pickled)) as table:
            message = memoryview(pickled if self.rank == 0 else bytearray(int(table[0, 0])))
            for start in range(0, len(message), self._longest):
                _wait(self._comm.Ibcast(message[start : start + self._longest]))
        return value if self.rank == 0 else pickle.loads(message)

    def _row_messages(self, matrix: np.ndarray) -> Iterator[tuple[slice, slice, list[int]]]:
        height, width = matrix.shape
        counts = [len(range(height)[self.share(height, rank)]) * width for rank in range(self.size)]
        return self._messages(counts, matrix.itemsize)

    def join_rows(self, rows: np.ndarray, height: int) -> np.ndarray:
        local = rows.ravel()
        whole = np.empty((height, rows.shape[1]), rows.dtype)
        with self._exchange():
            for place, share, counts in self._row_messages(whole):
                _wait(self._comm.Iallgatherv(local[share], [whole.ravel()[place], counts]))
        return whole

    def sum_rows(self, matrix: np.ndarray) -> np.ndarray:
        terms = matrix.ravel()
        rows = np.empty(matrix[self.share(len(matrix))].shape, matrix.dtype)
        with self._exchange():
            for place, share, counts in self._row_messages(matrix):
                _wait(self._comm.Ireduce_scatter(terms[place], rows.ravel()[share], counts))
        return rows

    @contextmanager
    def together(self) -> Iterator[None]:
        with self._taking_over_signals():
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
                # mpiexec signals every rank, and once is enough.
                self._held.clear()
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
    def _taking_over_signals(self) -> Iterator[None]:
        """An exception from a signal must not cut an exchange in two."""
        handlers: dict[int, Any] = {}
        if threading.current_thread() is threading.main_thread():
            for kind in (signal.SIGINT, signal.SIGTERM):
                handler = signal.getsignal(kind)
                if callable(handler) and handler != self._on_signal:
                    handlers[kind] = handler
        outer = self._handlers
        self._handlers = outer | handlers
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
        waited = time.perf_counter() - started
        if waited < _SPIN_SECONDS:
            os.sched_yield()
        else:
            # The sleep prolongs the wait by a fiftieth at most.
            time.sleep(min(waited / 50, _SPIN_SECONDS))


def _portable(error: BaseException) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
