"""One calculation on several ranks. Rank 0 runs it, and the others join in where it builds and solves.

So there is one SCF, one set of orbitals and one log, and no rank can take a turn that the others do not.
"""

from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from ..files.signals import unwinding_on_sigterm
from ..sdp.parallel.communicator import ALONE
from ..sdp.parallel.mpi import communicator_of, same_processes
from .options import Options

T = TypeVar("T")

_LIMITS = ("max_memory", "max_time", "max_cycle")


# The coordinator whose task is running here. Its other ranks listen to it alone.
_leading: ContextVar["Coordinator | None"] = ContextVar("leading", default=None)


class Coordinator:
    def __init__(self, comm: Any) -> None:
        self.comm, self.communicator, self._made = comm, communicator_of(comm), 0
        self._limits: dict[str, Any] = {}
        self._originals: WeakValueDictionary[int, Any] = WeakValueDictionary()  # on rank 0
        self._mirrors: dict[int, Any] = {}  # on the others
        self._busy = False

    @property
    def has_idle_ranks(self) -> bool:
        """Whether there are other ranks, which are not yet serving a task."""
        return self.communicator.size > 1 and not self._busy

    def lead(self, task: Callable[[], T], own_options: Callable[[], Options]) -> T:
        """What `task` returns on rank 0. Each rank's options are checked, and the tightest limits hold."""
        if not self.has_idle_ranks:
            return task()
        with self.communicator.together():
            options = own_options()
            given = zip(*self.communicator.collect([getattr(options, name) for name in _LIMITS]), strict=True)
            self._limits = {
                name: min(filter(None, values))
                for name, values in zip(_LIMITS, given, strict=True)
                if len(set(values)) > 1
            }
            saves = self.communicator.on_first(lambda: options.chkfile is not None)
        # mpiexec kills all ranks when one ends, so none may end before the checkpoint is written.
        with unwinding_on_sigterm(saves), self.communicator.together():
            if self.communicator.rank > 0:
                return self._serve()
            self._busy, token = True, _leading.set(self)
            try:
                return self.communicator.on_first(lambda: (None, task()))[1]
            finally:
                self._busy = False
                _leading.reset(token)

    def limited(self, options: Options) -> Options:
        tighter = {name: min(getattr(options, name) or limit, limit) for name, limit in self._limits.items()}
        return replace(options, **tighter) if tighter else options

    def _serve(self) -> Any:
        while True:
            call, message = self.communicator.on_first(tuple[Any, ...])
            if call is None:
                return message
            (number, alive), (function, arguments) = call, message
            self._mirrors = {key: mirror for key, mirror in self._mirrors.items() if key in alive}
            with suppress(BaseException), self.communicator.together():  # rank 0 decides what a failure means
                if number in self._mirrors:
                    function(self._mirrors[number], *arguments)
                else:
                    self._mirrors[number] = function(self.communicator, *arguments)

    def make(self, kind: Callable[..., T], *arguments: Any) -> T:
        """`kind(ranks, *arguments)` on every rank. The others keep theirs for as long as rank 0 does."""
        self._made += 1
        self._announce(self._made, kind, arguments)
        with self.communicator.together():
            self._originals[self._made] = made = kind(self.communicator, *arguments)
        return made

    def call(self, method: Callable[..., T], made: Any, *arguments: Any, **only_here: Any) -> T:
        """A method of something from `make`, on every rank."""
        self._announce(
            next(number for number, own in self._originals.items() if own is made), method, arguments
        )
        with self.communicator.together():
            return method(made, *arguments, **only_here)

    def _announce(self, number: int, function: Callable, arguments: tuple) -> None:
        self.communicator.on_first(lambda: ((number, set(self._originals)), (function, arguments)))


# Each entry keeps its communicator alive, so no other can take its id.
_coordinators: dict[int, Coordinator] = {}


def coordinator_of(comm: Any) -> Coordinator:
    """Inside a task, any communicator of the same processes means the one that they are listening to."""
    if communicator_of(comm) is ALONE:
        return Coordinator(None)
    if (leading := _leading.get()) is None:
        return _coordinators.setdefault(id(comm), Coordinator(comm))
    if not same_processes(comm, leading.comm):
        raise ValueError("the solvers of one calculation need communicators with the same ranks, or none")
    return leading
