"""The caller's limits on a run's steps and seconds."""

import time

import numpy as np

from .parallel.communicator import Communicator
from .settings import Settings
from .solution import Status

# What comes next may pass `max_time` by this share of the time so far.
_GRACE = 0.03


class OutOfTimeError(Exception):
    """Ends a step that is too long to wait for."""


class Limits:
    def __init__(self, settings: Settings, comm: Communicator) -> None:
        self._started = time.perf_counter()
        self._settings = settings
        self._comm = comm
        self.are_set = settings.max_time is not None or settings.max_cycle is not None

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    @property
    def seconds_left(self) -> float:
        return (self._settings.max_time or np.inf) - self.elapsed

    def out_of_time(self, needed: float = 0.0) -> bool:
        """Whether less than `needed` seconds are left. All processes agree on it."""
        return self._settings.max_time is not None and self._comm.largest(needed - self.seconds_left) >= 0

    def reached(self, steps: int, next_seconds: float = 0.0) -> Status | None:
        """What comes next may not carry the run far past `max_time`."""
        if steps >= (self._settings.max_cycle or np.inf):
            return Status.MAX_CYCLE
        return Status.MAX_TIME if self._would_overrun(next_seconds) else None

    def enforce_time(self, next_seconds: float = 0.0) -> None:
        """The same within a step."""
        if self._would_overrun(next_seconds):
            raise OutOfTimeError

    def _would_overrun(self, next_seconds: float) -> bool:
        return self.out_of_time(max(next_seconds - _GRACE * self.elapsed, 0.0))
