"""The Douglas–Rachford map of the problem, with its blocks scaled to D M D.

For Z = X − S with X = Π₊(Z), one ADMM step is Z ← Z − F(Z). The residual F = A y + c − S, at the y that
minimises the augmented Lagrangian, holds both infeasibilities: X − F satisfies the dual equalities exactly.
The penalty σ is part of the scale, since multiplying D by σ^¼ has the same effect.
"""

import copy
from dataclasses import dataclass

import numpy as np

from ..linalg.normal_equations import NormalEquations
from ..linalg.projection import project
from ..parallel.workers import SharedMatrix, Workers
from ..problem import Problem
from .scaling import Layout, Scaling


@dataclass(frozen=True)
class Point:
    """Z and all that follows from it, scaled."""

    z: np.ndarray
    x: np.ndarray
    y: np.ndarray
    multipliers: np.ndarray
    residual: np.ndarray
    ranks: list[int]
    norm: float  # of Z
    residual_norm: float

    @property
    def s(self) -> np.ndarray:
        return self.x - self.z


class Operators:
    """What all scalings of a problem share."""

    def __init__(self, problem: Problem, workers: Workers) -> None:
        self.layout = Layout(problem.cone, problem.row_groups)
        self.equations = NormalEquations(
            problem.a, problem.equalities.matrix, self.layout.linked_entries(), ranks=problem.ranks
        )
        self.a = SharedMatrix(problem.a, workers)
        self.a_transposed = SharedMatrix(problem.a.T.tocsr(), workers)
        self.workers = workers


class Splitting:
    """`near` is a y close to those to come. Solving for the distance from it keeps rounding errors small."""

    def __init__(self, problem: Problem, operators: Operators, scaling: Scaling, near: np.ndarray) -> None:
        self.problem, self.scaling, self.workers = problem, scaling, operators.workers
        self._operators, self._near = operators, near
        self.factor = operators.equations.factor(scaling.gram_parts(problem.a), self.workers)
        self._shortfall = problem.equalities.rhs - problem.equalities.matrix @ near
        self._set_constants(0.0)

    def _set_constants(self, margin: float) -> None:
        self.c = self.scaling.apply(self.problem.c)
        self.c[self.problem.cone.diagonal] -= margin
        self._constant = self.adjoint(self.forward(self._near) + self.c) + self.problem.b

    def times(self, factor: float, margin: float = 0.0) -> "Splitting":
        """The map under a multiple of the penalty, in which the scaled S must be at least `margin`."""
        other = copy.copy(self)
        other.scaling, other.factor = self.scaling.times(factor**0.25), self.factor.times(factor)
        other._set_constants(margin)
        return other

    def forward(self, y: np.ndarray) -> np.ndarray:
        return self.scaling.apply(self._operators.a @ y, overwrite=True)

    def adjoint(self, packed: np.ndarray, overwrite: bool = False) -> np.ndarray:
        return self.problem.ranks.sum(self._operators.a_transposed @ self.scaling.apply(packed, overwrite))

    def evaluate(self, z: np.ndarray, dtype: type = np.float64) -> Point:
        return self.complete(z, *project(self.problem.cone, z, self.workers, dtype))

    def complete(self, z: np.ndarray, x: np.ndarray, ranks: list[int]) -> Point:
        """The point of a Z whose projection is known."""
        s = x - z
        change, nu = self.factor.solve(self.adjoint(x + s, overwrite=True) - self._constant, self._shortfall)
        y = self._near + change
        residual = self.forward(y)
        residual += self.c
        residual -= s
        return Point(z, x, y, -nu, residual, ranks, *map(self.problem.ranks.norm, (z, residual)))
