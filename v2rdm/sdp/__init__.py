"""A solver for block semidefinite programs. It knows no chemistry."""

from .cone import Cone
from .presolve.elimination import eliminate_equalities
from .problem import Equalities, Problem
from .sdpa import read_sdpa, write_sdpa
from .solution import Solution, Status
from .solver import solve

__all__ = [
    "Cone",
    "Equalities",
    "Problem",
    "Solution",
    "Status",
    "eliminate_equalities",
    "read_sdpa",
    "solve",
    "write_sdpa",
]
