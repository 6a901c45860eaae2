"""The problem in the variables that its equalities leave free, where the polish works."""

from dataclasses import dataclass

import numpy as np

from ..presolve.elimination import solution_space
from ..problem import Problem


@dataclass(frozen=True)
class InteriorPoint:
    """A y with E y = e, and a positive definite X and S. The other constraints hold only in the limit."""

    y: np.ndarray
    x: np.ndarray
    s: np.ndarray


class FreeVariables:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.space = problem.derived("space", lambda: solution_space(problem.equalities, problem.sparse_a))
        self._transposed_a = problem.sparse_a.T
        self._transposed_directions = self.space.directions.T

    def slack_change(self, change: np.ndarray) -> np.ndarray:
        """How A y + c moves with the free variables."""
        return self.problem.sparse_a @ (self.space.directions @ change)

    def adjoint(self, x: np.ndarray) -> np.ndarray:
        """Aᵀ X along the free variables."""
        return self._transposed_directions @ (self._transposed_a @ x)

    def x_residual(self, x: np.ndarray) -> np.ndarray:
        """b − Aᵀ X along the free variables."""
        return self._transposed_directions @ (self.problem.b - self._transposed_a @ x)

    def s_residual(self, point: InteriorPoint) -> np.ndarray:
        return self.problem.sparse_a @ point.y + self.problem.c - point.s
