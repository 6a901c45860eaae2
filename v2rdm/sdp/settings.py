"""The solver's options, validated once."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

SOLVERS = ("ssnsdp", "admm")


@dataclass(frozen=True, kw_only=True)
class Settings:
    conv_tol: float | None = None  # on the objective
    max_cycle: int | None = None  # steps of all phases together
    max_time: float | None = None  # seconds
    max_memory: float | None = None  # MB
    solver: str = "ssnsdp"
    polish: bool = True

    def __post_init__(self) -> None:
        for name in ("conv_tol", "max_time", "max_memory"):
            value = getattr(self, name)
            if value is not None and (
                isinstance(value, bool) or not isinstance(value, Real) or not float(value) > 0
            ):
                raise ValueError(f"{name} must be a positive number or None, not {value!r}")
        if self.conv_tol == math.inf:
            raise ValueError("conv_tol must be finite")
        cycles = self.max_cycle
        if cycles is not None and (
            isinstance(cycles, bool) or not isinstance(cycles, Integral) or cycles < 1
        ):
            raise ValueError(f"max_cycle must be a positive integer or None, not {cycles!r}")
        if not isinstance(self.solver, str) or self.solver.lower() not in SOLVERS:
            raise ValueError(f"unknown solver {self.solver!r}: choose from {', '.join(SOLVERS)}")
        object.__setattr__(self, "solver", self.solver.lower())
        check_flag("polish", self.polish)


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, int | np.bool_) or value not in (0, 1):
        raise ValueError(f"{name} must be True or False, not {value!r}")
