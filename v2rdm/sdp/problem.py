"""The semidefinite program, stated once.

    minimise  b·y + offset   subject to   S = A y + c ⪰ 0,   E y = e.

Its dual, in the multipliers X and λ, is

    maximise  e·λ − c·X + offset   subject to   Aᵀ X + Eᵀ λ = b,   X ⪰ 0.

S, X and c are packed as `Cone` describes. An SDPA file is the case c = −F₀, A = (F₁ … Fₘ), no E.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from .backend.matrix_free.operators import OperatorBlocks
from .backend.tiles import Matrix, TiledMatrix
from .cone import Cone
from .parallel.communicator import ALONE, Communicator
from .terms import StoredTerms

T = TypeVar("T")


@dataclass(frozen=True)
class Equalities:
    """E y = e. `Equalities.none(variables)` has no rows.

    Attributes:
        matrix: E, whose rows must be independent.
        rhs: e.
    """

    matrix: sparse.csr_array
    rhs: np.ndarray

    @classmethod
    def none(cls, variables: int) -> "Equalities":
        return cls(sparse.csr_array((0, variables)), np.zeros(0))


@dataclass(frozen=True)
class FixedTrace:
    """Blocks whose traces have the same sum at every feasible y."""

    blocks: tuple[int, ...]
    trace: float


@dataclass(frozen=True)
class Problem:
    """Minimise b·y + offset, subject to A y + c ⪰ 0 and E y = e.

    Attributes:
        cone: The blocks of A y + c.
        a: A, with a row for each packed entry and a column for each variable.
        c: The packed constant.
        b: The objective.
        equalities: E and e.
        offset: A constant in the objective.
    """

    cone: Cone
    a: Matrix
    c: np.ndarray
    b: np.ndarray
    equalities: Equalities
    offset: float = 0.0
    # The rest is optional knowledge that changes no solution.
    interior: np.ndarray | None = None  # A strictly feasible y.
    fixed_traces: tuple[FixedTrace, ...] = ()  # Blocks that together determine y. They give a lower bound.
    row_groups: np.ndarray | None = None  # A label for each row. A scale may mix rows of equal label.
    cores: Callable[[], StoredTerms] | None = None  # A as copies of cores, made when the polish asks.
    cache: dict[object, Any] | None = None  # Shared by problems that differ in b and offset alone.
    # Where b and offset approximate another objective: how far its optimum can lie below and above this one.
    uncertainty: tuple[float, float] = (0.0, 0.0)
    operators: OperatorBlocks | None = None  # More blocks that must be semidefinite, too large for the cone.
    guess: np.ndarray | None = None  # A y with E y = e that is nearer the solution than `interior`.
    # Each of the ranks holds all variables and equalities, and its own share of the blocks.
    ranks: Communicator = ALONE
    x_guess: Callable[[], np.ndarray] | None = None  # Makes the X of a relaxation, which `guess` solves.
    # Orthonormal columns over the cone's rows, each in one block, on which S is the same for all feasible y.
    null_vectors: sparse.csr_array | None = None

    def __post_init__(self) -> None:
        entries = self.cone.length
        variables = len(self.b)
        equations = len(self.equalities.rhs)
        upper = self.a
        tiled_rows = 0
        if isinstance(self.a, TiledMatrix):
            upper = self.a.upper
            tiled_rows = self.a.height - upper.shape[0]
        parts = {
            "a": (upper, (entries - tiled_rows, variables)),
            "b": (self.b, (variables,)),
            "c": (self.c, (entries,)),
            "equalities.matrix": (self.equalities.matrix, (equations, variables)),
            "equalities.rhs": (self.equalities.rhs, (equations,)),
        }
        for name, (part, shape) in parts.items():
            kind = sparse.csr_array if len(shape) == 2 else np.ndarray
            if not isinstance(part, kind) or part.shape != shape or part.dtype != float:
                raise ValueError(f"{name} must be a {kind.__name__} of float64 with shape {shape}")
            if not np.isfinite(part.data if len(shape) == 2 else part).all():
                raise ValueError(f"{name} holds a NaN or an infinity")
        if self.fixed_traces and self.interior is None:
            raise ValueError("fixed_traces needs an interior point too, for the upper bound")

    @property
    def comm(self) -> Communicator:
        """`ranks`, under a name that no matrix has."""
        return self.ranks

    @property
    def sparse_a(self) -> sparse.csr_array:
        """A with its tiles written out, for the methods that serve small problems."""
        return self.derived("sparse A", self.a.tocsr) if isinstance(self.a, TiledMatrix) else self.a

    @property
    def has_bounds(self) -> bool:
        """Whether bounds on the optimum can be proven."""
        return bool(self.fixed_traces)

    def derived(self, key: object, make: Callable[[], T]) -> T:
        """Something that depends on the constraints alone, made once if the problem has a cache."""
        if self.cache is None:
            return make()
        if key not in self.cache:
            self.cache[key] = make()
        return self.cache[key]
