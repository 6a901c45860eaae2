"""Options and loggers, with their defaults taken from PySCF objects."""

import sys
from dataclasses import fields
from typing import Any, TypeVar

from pyscf import lib
from pyscf.lib.logger import NOTE, Logger

from ..model.hamiltonian import is_integer
from ..run.options import Options
from ..sdp.device_choice import check_device

T = TypeVar("T")

OPTION_NAMES = tuple(field.name for field in fields(Options))
SHARED_NAMES = (*OPTION_NAMES, "warm_start", "threads", "verbose", "stdout")


def make_options(source: Any, **keywords: Any) -> Options:
    if keywords.get("max_memory") is None:
        keywords["max_memory"] = getattr(source, "max_memory", lib.param.MAX_MEMORY)
    return Options.from_keywords(**keywords)


def make_logger(source: Any, verbose: int | Logger | None) -> Logger:
    level = getattr(source, "verbose", NOTE) if verbose is None else verbose
    if isinstance(level, Logger):
        return level
    if not (is_integer(level) or isinstance(level, bool)):
        raise ValueError(f"verbose must be one of PySCF's print levels, 0 to 9, not {level!r}")
    return Logger(getattr(source, "stdout", sys.stdout), int(level))


class Movable:
    """PySCF's way to choose the `device`. Its own methods would look for our classes in gpu4pyscf."""

    def to_gpu(self: T) -> T:
        """A copy whose solves take their steps on the GPU. Its arrays stay NumPy's."""
        check_device("gpu")
        return _on_device(self, "gpu")

    def to_cpu(self: T) -> T:
        """A copy whose solves take their steps on the CPU."""
        return _on_device(self, "cpu")


def _on_device(method: Any, device: str) -> Any:
    duplicate = method.copy()
    duplicate.device = device
    return duplicate


class Configurable(Movable, lib.StreamObject):
    """Keeps each option as an attribute that can be changed between runs, as PySCF's classes do."""

    _keys = {*SHARED_NAMES, "nroots"}
    comm: Any

    def __init__(self, source: Any, verbose: int | None, warm_start: bool, **keywords: Any) -> None:
        options, log = make_options(source, **keywords), make_logger(source, verbose)
        for name in OPTION_NAMES:
            setattr(self, name, getattr(options, name))
        self.stdout, self.verbose = log.stdout, log.verbose
        self.warm_start, self.nroots = warm_start, 1
        self.threads: int | None = None

    @property
    def nstates(self) -> int:
        return self.nroots

    @nstates.setter
    def nstates(self, count: int) -> None:
        self.nroots = count

    def _options(self, **overrides: Any) -> Options:
        return make_options(None, **{name: getattr(self, name) for name in OPTION_NAMES} | overrides)

    def dump_flags(self, verbose: int | Logger | None = None) -> "Configurable":
        log = make_logger(self, verbose)
        log.info("******** %s ********", type(self))
        for name in (*OPTION_NAMES, "warm_start"):
            log.info("%s = %s", name, getattr(self, name))
        return self
