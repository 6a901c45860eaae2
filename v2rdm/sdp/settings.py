"""The solver's options, validated once."""

import math
from dataclasses import dataclass, fields
from numbers import Real

import numpy as np

SOLVERS = ("ssnsdp", "admm")
DEVICES = ("cpu", "gpu")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A NumPy scalar becomes the Python number, flag or string that it holds.

    Attributes:
        conv_tol: The allowed error of the objective.
        max_cycle: The most steps of all phases together.
        max_time: The most seconds.
        max_memory: The most MB.
        solver: One of `SOLVERS`.
        polish: Whether interior-point steps may end the run. The GPU takes none.
        device: One of `DEVICES`.
    """

    conv_tol: float | None = None
    max_cycle: int | None = None
    max_time: float | None = None
    max_memory: float | None = None
    solver: str = "ssnsdp"
    polish: bool = True
    device: str = "cpu"

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, _plain(getattr(self, field.name)))
        for name in ("conv_tol", "max_time", "max_memory"):
            value = getattr(self, name)
            if value is not None and not _is_positive(value, Real):
                raise ValueError(f"{name} must be a positive number or None, not {value!r}")
        if self.conv_tol == math.inf:
            raise ValueError("conv_tol must be finite")
        if self.max_cycle is not None and not _is_positive(self.max_cycle, int):
            raise ValueError(f"max_cycle must be a positive integer or None, not {self.max_cycle!r}")
        for name, choices in (("solver", SOLVERS), ("device", DEVICES)):
            value = getattr(self, name)
            if not isinstance(value, str) or value.lower() not in choices:
                raise ValueError(f"unknown {name} {value!r}: choose from {', '.join(choices)}")
            object.__setattr__(self, name, value.lower())
        check_flag("polish", self.polish)


def _plain(value: object) -> object:
    if not isinstance(value, np.generic | np.ndarray) or value.ndim:
        return value
    # `item` would leave a long double as it is.
    return float(value) if value.dtype.kind == "f" else value.item()


def _is_positive(value: float, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool) and value > 0


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, int | np.bool_) or value not in (0, 1):
        raise ValueError(f"{name} must be True or False, not {value!r}")
