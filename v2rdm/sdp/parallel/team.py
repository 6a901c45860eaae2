"""Threads that share batches of tasks. A task may open a batch of its own, and whoever is idle helps."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np


def new_board(threads: int) -> np.ndarray:
    """For `compiled/board.py`. Its rows share no line of the cache."""
    return np.zeros((1 + threads, 16), np.int64)


class _Batch:
    def __init__(self, task: Callable[[int], Any], waiting: Sequence[int]) -> None:
        self.task = task
        self.waiting = list(waiting)  # The last goes first.
        self.runners: set[int] = set()  # The threads that are at one of its tasks.
        self.results: dict[int, Any] = {}
        self.error: BaseException | None = None

    @property
    def is_done(self) -> bool:
        return not self.waiting and not self.runners

    def fail(self, error: BaseException) -> None:
        self.waiting.clear()
        self.error = self.error or error


class Team:
    """The caller and some helper threads, which live as long as its `with` block."""

    def __init__(self, helpers: int) -> None:
        self._change = threading.Condition()
        self._board = new_board(1 + helpers)
        self._is_board_in_use = False  # Whether a loop has been posted since a thread last went to sleep.
        # The helpers wait for the end of the first batch, which has no tasks but is held open.
        self._lifetime = _Batch(int, [])
        self._lifetime.runners.add(0)
        self._batches = [self._lifetime]
        self._threads = [
            threading.Thread(target=self._work, args=(self._lifetime,), daemon=True) for _ in range(helpers)
        ]

    def __enter__(self) -> "Team":
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._change:
            self._lifetime.runners.clear()
            self._announce()
        for thread in self._threads:
            thread.join()

    @property
    def has_failed(self) -> bool:
        return any(batch.error for batch in self._batches)

    def board(self) -> np.ndarray:
        """Threads that sleep are woken to watch it."""
        if not self._is_board_in_use:
            with self._change:
                self._is_board_in_use = True
                self._change.notify_all()
        return self._board

    def _announce(self, listeners: int | None = None) -> None:
        """Wake so many threads, or all, and call back those that watch the board."""
        self._board[0, 0] += 1
        self._change.notify(len(self._threads) + 1 if listeners is None else listeners)

    def complete(self, task: Callable[[int], Any], kept: Sequence[int], shared: Sequence[int]) -> dict:
        """The results by index. The caller takes the `kept` tasks, and all take the `shared` from the end."""
        batch = _Batch(task, shared)
        try:
            with self._change:
                self._batches.append(batch)
                self._announce(len(shared))
            for index in kept:
                batch.results[index] = task(index)
            self._work(batch)
        except BaseException as error:
            self._abandon(batch, error)
            raise
        finally:
            with self._change:
                self._batches = [other for other in self._batches if other is not batch]
        if batch.error:
            raise batch.error
        return batch.results

    def _from(self, batch: _Batch) -> list[_Batch]:
        """A thread that waits for a batch helps only with later ones, whose tasks are shorter as a rule."""
        return self._batches[self._batches.index(batch) :] if batch in self._batches else []

    def _work(self, awaited: _Batch) -> None:
        while True:
            with self._change:
                if awaited.is_done:
                    return
                news = int(self._board[0, 0])
                batch = next((batch for batch in self._from(awaited) if batch.waiting), None)
                if batch:
                    batch.runners.add(threading.get_ident())
                    index = batch.waiting.pop()
                elif not self._is_board_in_use:
                    self._change.wait()
                    continue
            if batch:
                self._do(batch, index, awaited)
            else:
                self._watch_board(news)

    def _watch_board(self, news: int) -> None:
        from ..compiled.board import assist

        assist(self._board, news)
        if self._board[0, 0] == news:
            self._is_board_in_use = False

    def _do(self, batch: _Batch, index: int, awaited: _Batch) -> None:
        failure = None
        try:
            batch.results[index] = batch.task(index)
        except BaseException as error:
            failure = error
        with self._change:
            if failure:
                batch.fail(failure)
            batch.runners.remove(threading.get_ident())
            if batch.is_done and batch is not awaited:
                self._announce()

    def _abandon(self, batch: _Batch, error: BaseException) -> None:
        """Ctrl-C can come at any point, also between taking a task and running it."""
        thread = threading.get_ident()
        with self._change:
            batch.fail(error)
            for other in self._from(batch):
                if thread in other.runners:
                    other.runners.remove(thread)
                    other.fail(error)
            self._announce()
        self._work(batch)
