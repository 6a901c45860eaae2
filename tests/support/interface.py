"""The public names, their arguments and the command's flags, as plain JSON values."""

import argparse
import dataclasses
import enum
import importlib
import inspect

MODULES = ("v2rdm", "v2rdm.sdp", "v2rdm.plot", "v2rdm.analysis")


def written(default):
    """An object without a value of its own would show its address."""
    return "<object>" if " object at 0x" in repr(default) else repr(default)


def parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else written(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(cls):
    """What the class or one of the package's own base classes defines."""
    names = {name for base in cls.__mro__ if base.__module__.startswith("v2rdm") for name in vars(base)}
    names |= {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    return sorted(name for name in names if not name.startswith("_"))


def public_names():
    """Each name's parameters, or None if it cannot be called."""
    objects = {"v2rdm.export.export_sdpa": importlib.import_module("v2rdm.export").export_sdpa}
    for module in map(importlib.import_module, MODULES):
        objects |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    found = {}
    for name, value in objects.items():
        found[name] = parameters(value) if callable(value) and not isinstance(value, enum.EnumMeta) else None
        for member in members(value) if inspect.isclass(value) else ():
            part = getattr(value, member, None)
            found[f"{name}.{member}"] = parameters(part) if callable(part) else None
    return found


def flags(parser: argparse.ArgumentParser):
    return sorted(flag for action in parser._actions for flag in action.option_strings)
