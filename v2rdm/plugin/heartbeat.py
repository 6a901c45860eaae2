"""Lines in the log of a run whose single steps can take minutes."""

import threading
import time
from contextlib import suppress

from pyscf.lib.logger import Logger

from ..run import progress


class Heartbeat:
    """As a context, it names the present activity at intervals, from a thread of its own."""

    def __init__(self, log: Logger, activity: str) -> None:
        self.activity = activity
        self._log = log
        self._started = time.perf_counter()
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._beat, daemon=True)

    def __enter__(self) -> "Heartbeat":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._thread.join()

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    def _beat(self) -> None:
        while not self._ended.wait(progress.LONGEST_SILENCE):
            with suppress(OSError):  # the run's own lines will meet a full disk too
                self._log.note("%s  %.0f s", self.activity, self.elapsed)
