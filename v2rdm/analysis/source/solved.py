"""What the analyses share that solve a result's Hamiltonian again: the result, the memory and the log."""

import time
from typing import Any

from pyscf import lib
from pyscf.lib.logger import NOTE, Logger
from pyscf.mcscf.casci import CASBase

from ...model.errors import UnsupportedError
from ...plugin.fcisolver import FCISolver
from ...plugin.method import V2RDM
from ...plugin.settings import make_logger
from ...result import Result
from ...sdp.settings import Settings
from .state import as_state

_SECONDS_BETWEEN_LINES = 5.0


def result_of(source: Any, method: str) -> Result:
    """`method` is the caller's name, for messages."""
    if isinstance(source, Result):
        return source
    solver = source.fcisolver if isinstance(source, CASBase) else source
    if isinstance(source, CASBase) and not isinstance(solver, FCISolver):
        raise UnsupportedError(f"{method} needs an active space that was solved by v2rdm.FCISolver")
    if not isinstance(solver, V2RDM | FCISolver) or solver.result is None or isinstance(source, CASBase):
        as_state(source, method)  # refuses other types, unfinished runs and state averages
    if solver.result is None:
        raise ValueError(f"{method} needs the solver's result, which a chkfile does not hold: run it again")
    return solver.result


def memory_limit(result: Result, max_memory: float | None) -> float:
    Settings(max_memory=max_memory)  # refuses what is no limit
    return max_memory or result.settings.get("max_memory") or lib.param.MAX_MEMORY


class Progress(Logger):
    """A line for each stage, and one every few seconds within it. A solve's lines only count as ticks."""

    def __init__(self, source: Any, verbose: int | Logger | None, method: str) -> None:
        self._log = make_logger(source, verbose)
        super().__init__(self._log.stdout, min(self._log.verbose, NOTE))
        self._method = method
        self._stage = ""
        self._started = time.perf_counter()
        self._last_line = self._started

    def begin(self, stage: str, silently: bool = False) -> None:
        self._stage = stage
        if not silently:
            self._show_stage()

    def tick(self) -> None:
        if time.perf_counter() - self._last_line >= _SECONDS_BETWEEN_LINES:
            self._show_stage()

    def say(self, message: str) -> None:
        self._last_line = time.perf_counter()
        self._log.note("%s: %s", self._method, message)

    def note(self, *_: Any) -> None:
        self.tick()

    warn = note

    def _show_stage(self) -> None:
        self.say(f"{self._stage}  {time.perf_counter() - self._started:.1f} s")
