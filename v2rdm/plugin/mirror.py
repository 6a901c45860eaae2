"""The state of a PySCF object and of all those that it holds, copied into another rank's.

Every attribute travels unless there is a reason for it to stay, so that no result can be forgotten. Objects
are updated in place, because a script holds its own references to them.
"""

import io
import pickle
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import gto, lib

Route = tuple[str | int, ...]  # the attributes and indices that lead to an object

# These describe the process and not the calculation.
_OWN = {"comm", "stdout", "output", "verbose", "chkfile", "max_memory", "threads"}


@dataclass(frozen=True)
class State:
    kind: bytes | None  # the pickled class
    attributes: dict[str, bytes | None]  # None for what cannot travel, such as a function or an open file


def _attributes(holder: Any) -> dict[str, Any]:
    """PySCF's own choice for pickles leaves out the caches of integrals. That of a Mole is text."""
    state = vars(holder) if isinstance(holder, gto.MoleBase) else holder.__getstate__()
    return {name: value for name, value in state.items() if name not in _OWN}


def _holders(value: Any, route: Route, seen: set[int]) -> Iterator[tuple[Route, Any]]:
    parts: Any = ()
    if isinstance(value, lib.StreamObject | list | tuple | dict) and id(value) not in seen:
        seen.add(id(value))
        if isinstance(value, lib.StreamObject):
            yield route, value
            parts = sorted(_attributes(value).items())
        else:
            parts = value.items() if isinstance(value, dict) else enumerate(value)
    for key, part in parts:
        yield from _holders(part, (*route, key), seen)


def _at(root: Any, route: Route) -> Any:
    with suppress(LookupError, TypeError):
        for key in route:
            root = (vars(root) if isinstance(root, lib.StreamObject) else root)[key]
        return root
    return None


class _Pickler(pickle.Pickler):
    routes: dict[int, Route]

    def persistent_id(self, value: Any) -> Route | None:
        return self.routes.get(id(value))


class _Unpickler(pickle.Unpickler):
    holders: dict[Route, Any]

    def persistent_load(self, route: Route) -> Any:
        return self.holders[route]


def _dumped(value: Any, routes: dict[int, Route]) -> bytes | None:
    pickler = _Pickler(buffer := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
    pickler.routes = routes
    try:
        pickler.dump(value)
    except (pickle.PicklingError, TypeError, AttributeError, ValueError):
        return None
    return buffer.getvalue()


def _loaded(data: bytes | None, holders: dict[Route, Any]) -> Any:
    unpickler = _Unpickler(io.BytesIO(data or b""))
    unpickler.holders = holders
    return unpickler.load()


_UNLOADABLE = (EOFError, pickle.UnpicklingError, AttributeError, ImportError, KeyError)


def snapshot(root: Any) -> dict[Route, State]:
    holders = dict(_holders(root, (), set()))
    routes = {id(holder): route for route, holder in holders.items()}
    return {
        route: State(
            _dumped(type(holder), {}),
            {name: _dumped(value, routes) for name, value in _attributes(holder).items()},
        )
        for route, holder in holders.items()
    }


def _counterparts(root: Any, states: dict[Route, State]) -> dict[Route, Any]:
    """This rank's object for each of the other's, or a new one where only the other's run made one."""
    holders: dict[Route, Any] = {}
    for route, state in states.items():
        own = _at(root, route)
        if isinstance(own, lib.StreamObject) and not any(own is taken for taken in holders.values()):
            holders[route] = own
        else:
            with suppress(*_UNLOADABLE):
                holders[route] = object.__new__(_loaded(state.kind, {}))
    return holders


def _is_other_molecule(own: Any, state: State) -> bool:
    if not isinstance(own, gto.MoleBase) or "_env" not in state.attributes:
        return False
    numbers = _loaded(state.attributes["_env"], {})[gto.PTR_ENV_START :]
    own_numbers = own._env[gto.PTR_ENV_START :]
    return numbers.shape != own_numbers.shape or not np.allclose(numbers, own_numbers, rtol=0, atol=1e-12)


def restore(root: Any, states: dict[Route, State]) -> None:
    if any(_is_other_molecule(_at(root, route), state) for route, state in states.items()):
        root.reset()  # its cached integrals would belong to the old one
    holders = _counterparts(root, states)
    for route, holder in holders.items():
        for name, data in states[route].attributes.items():
            try:
                vars(holder)[name] = _loaded(data, holders)
            except _UNLOADABLE:
                if vars(holder).get(name) is None:
                    message = (
                        f"{type(holder).__name__}.{name} cannot be copied from rank 0: set it on every rank"
                    )
                    warnings.warn(message, stacklevel=2)
