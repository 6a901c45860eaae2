"""The Douglas–Rachford map of the problem, with its blocks scaled to D M D.

For Z = X − S with X = Π₊(Z), one ADMM step is Z ← Z − F(Z). The residual F = A y + c − S, at the y that
minimises the augmented Lagrangian, holds both infeasibilities: X − F satisfies the dual equalities exactly.
The penalty σ is part of the scale, since multiplying D by σ^¼ has the same effect.
"""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linalg.normal_equations import Factor, NormalEquations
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
    x_norm: float
    complementarity: float  # X·F
    cost: float  # c·X

    @property
    def s(self) -> np.ndarray:
        return self.x - self.z


class Operators:
    """What all scalings of a problem share."""

    def __init__(self, problem: Problem, workers: Workers) -> None:
        self.layout = Layout(problem.cone, problem.row_groups, workers)
        self.equations = NormalEquations(
            problem.a, problem.equalities.matrix, self.layout.linked_entries(), ranks=problem.ranks
        )
        self.a = SharedMatrix(problem.a, workers)
        self.workers = workers


class Splitting:
    """`near` is a y close to those to come. Solving for the distance from it keeps rounding errors small."""

    def __init__(self, problem: Problem, operators: Operators, scaling: Scaling, near: np.ndarray) -> None:
        self.problem, self.scaling, self.workers = problem, scaling, operators.workers
        self._operators, self._near = operators, near
        self._shortfall = problem.equalities.rhs - problem.equalities.matrix @ near
        self.c = scaling.apply(problem.c)
        self._constant = self.adjoint(self.forward(near) + self.c)

    @cached_property
    def factor(self) -> Factor:
        return self._operators.equations.factor(self.scaling.gram_parts(self.problem.a), self.workers)

    def release(self) -> None:
        """Free the factor until it is needed again."""
        vars(self).pop("factor", None)

    def times(self, factor: float) -> "Splitting":
        """The map under a multiple of the penalty."""
        other = copy.copy(self)
        other.scaling, other.factor = self.scaling.times(factor**0.25), self.factor.times(factor)
        other.c, other._constant = factor**0.5 * self.c, factor * self._constant
        return other

    def with_margin(self, margin: float) -> "Splitting":
        """The map of the problem in which the scaled S has no eigenvalue below `margin`."""
        other, shift = copy.copy(self), margin * self.problem.cone.identity()
        other.c, other._constant = self.c - shift, self._constant - self.adjoint(shift)
        return other

    def forward(self, y: np.ndarray) -> np.ndarray:
        return self.scaling.forward(self._operators.a, y)

    def adjoint(self, packed: np.ndarray) -> np.ndarray:
        return self.problem.ranks.sum(self.scaling.adjoint(self._operators.a, packed.copy()))

    def evaluate(self, z: np.ndarray, dtype: type = np.float64) -> Point:
        return self.complete(z, *project(self.problem.cone, z, self.workers, dtype))

    def complete(self, z: np.ndarray, x: np.ndarray, ranks: list[int]) -> Point:
        """The point of a Z whose projection is known."""
        problem, a, work = self.problem, self._operators.a, np.empty_like(z)

        def reflect(rows: slice) -> None:
            np.subtract(x[rows], z[rows], out=work[rows])
            work[rows] += x[rows]

        def finish(rows: slice) -> list[float]:
            residual, own_z, own_x, c = work[rows], z[rows], x[rows], self.c[rows]
            residual += c
            residual += own_z
            residual -= own_x
            return [own_z @ own_z, residual @ residual, own_x @ own_x, own_x @ residual, own_x @ c]

        self.workers.each(reflect, a.rows)
        force = problem.ranks.sum(self.scaling.adjoint(a, work)) - self._constant - problem.b
        change, nu = self.factor.solve(force, self._shortfall)
        y = self._near + change
        self.scaling.forward(a, y, work)
        *squares, complementarity, cost = problem.ranks.totals(
            *np.sum(self.workers.each(finish, a.rows), axis=0)
        )
        norm, residual_norm, x_norm = np.sqrt(squares).tolist()
        return Point(z, x, y, -nu, work, ranks, norm, residual_norm, x_norm, complementarity, cost)
