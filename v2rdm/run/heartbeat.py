"""Lines in the log of a run whose single steps can take minutes."""

import threading
import time
from contextlib import suppress
from typing import TypeVar

from pyscf.lib.logger import Logger

LONGEST_SILENCE = 15.0  # seconds

_Self = TypeVar("_Self", bound="Heartbeat")


class Heartbeat:
    """As a context, it names the present activity after each silence, from a thread of its own."""

    def __init__(self, log: Logger, activity: str) -> None:
        self.activity = activity
        self._log = log
        self._started = time.perf_counter()
        self._last_line = 0.0
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._beat, daemon=True)

    def __enter__(self: _Self) -> _Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._thread.join()

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    def _status(self) -> str:
        return f"{self.activity}  {self.elapsed:.0f} s"

    def _beat(self) -> None:
        while not self._ended.wait(self._last_line + LONGEST_SILENCE - self.elapsed):
            if self.elapsed - self._last_line >= LONGEST_SILENCE:
                self._last_line = self.elapsed
                with suppress(OSError):  # the run's own lines will meet a full disk too
                    self._log.note("%s", self._status())
