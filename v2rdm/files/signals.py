"""Signals that leave time to finish a file. Python runs handlers in the main thread only."""

import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class Terminated(KeyboardInterrupt):
    """SIGTERM, raised like Ctrl-C so that the checkpoint is saved on the way out."""


@contextmanager
def handling(numbers: Iterable[int], handler: Callable[[int, Any], None]) -> Iterator[None]:
    in_main_thread = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, handler) for number in numbers if in_main_thread}
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)


def interrupt(*_: Any) -> None:
    """A handler for SIGTERM."""
    # Schedulers often signal twice, and the second must not cut short the save that the first began.
    if not isinstance(sys.exc_info()[1], KeyboardInterrupt):
        raise Terminated


@contextmanager
def unwinding_on_sigterm(wanted: bool) -> Iterator[None]:
    """SIGTERM still ends the process, but the block's clean-up runs first. A caller's own handler stays."""
    if not wanted or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    terminated = False

    def note(*_: Any) -> None:
        nonlocal terminated
        terminated = True
        interrupt()

    try:
        with handling([signal.SIGTERM], note):
            yield
    except Terminated:  # perhaps on another rank
        terminated = True
        raise
    finally:
        if terminated:
            signal.raise_signal(signal.SIGTERM)


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Python's handlers, which may raise, run when the block has ended."""
    arrived: list[int] = []
    handled = [number for number in signal.valid_signals() if callable(signal.getsignal(number))]
    try:
        with handling(handled, lambda number, _: arrived.append(number)):
            yield
    finally:
        for number in dict.fromkeys(arrived):
            signal.raise_signal(number)
