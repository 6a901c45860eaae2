"""The scale of all blocks, and the normal equations that follow from it."""

import copy

import numpy as np
from scipy import sparse

from ..blocks.gram import gram
from ..blocks.row_scaling import RowScaling
from ..linalg.normal_equations import Factor, NormalEquations
from ..parallel.workers import SharedMatrix, Workers
from ..problem import Problem
from ..solution import Iterate
from ..splitting.scaling import X_FLOOR, Layout, Scaling, s_floor
from .operator_steps import OperatorSteps

_OPERATOR_PENALTY = 5.0  # over the penalty of the stored blocks
_FIRST_DAMPING = 0.15


class Metric:
    """The y step is damped by only `damping` times the operator blocks' Gram matrix.

    X has low rank there, so most of a change of M(y) never reaches it, and full damping would slow y for
    nothing. With less, the same stability allows those blocks a larger penalty.
    """

    def __init__(self, problem: Problem, workers: Workers) -> None:
        self._problem, self._workers = problem, workers
        self._layout = Layout(problem.cone, problem.row_groups, workers)
        self._a = SharedMatrix(problem.a, workers)
        self._equations: NormalEquations | None = None
        self.damping = _FIRST_DAMPING
        self.scaling: Scaling
        self.factor: Factor

    def balance(self, point: Iterate, noise: float, operators: OperatorSteps, dtype: type) -> None:
        """Bring X and S to one size."""
        problem, workers, floor = self._problem, self._workers, s_floor(noise)
        vars(self).pop("factor", None)  # its inverses are large
        self.scaling = self._layout.balancing(point.x, point.s, X_FLOOR, floor, 1.0)
        self._c = self.scaling.apply(problem.c)
        more: list[sparse.csr_array] = []
        if operators.active and problem.operators is not None:
            cores, weights = problem.operators.cores(point.y), []
            for block, factor in zip(operators.blocks, point.factors, strict=True):
                s = block.block.grouped_part(cores)
                scaling = RowScaling.balancing(block.block.labels, factor, s, X_FLOOR, floor)
                weights.append(block.rescale(scaling.times(_OPERATOR_PENALTY**0.25), factor, dtype))
            more = [gram(problem.operators, weights, workers, problem.ranks)]
            more[0].data *= self.damping
        if more or self._equations is None:
            rows, links = problem.equalities.matrix, self._layout.linked_entries()
            self._equations = NormalEquations(
                problem.a, rows, links, more[0] if more else None, problem.ranks
            )
        parts = [more.pop] * len(more) + self.scaling.gram_parts(problem.a)
        self.factor = self._equations.factor(parts, workers)

    def unscaled(self) -> "Metric":
        """The metric of the stored blocks alone, with D = 1."""
        problem, plain = self._problem, copy.copy(self)
        plain.scaling, plain._c = Layout(problem.cone, None).uniform(1.0), problem.c
        equations = NormalEquations(problem.a, problem.equalities.matrix, ranks=problem.ranks)
        plain.factor = equations.factor(plain.scaling.gram_parts(problem.a), self._workers)
        return plain

    def slack(self, y: np.ndarray) -> np.ndarray:
        """D (A y + c) D."""
        slack = self.scaling.forward(self._a, y)
        slack += self._c
        return slack

    def adjoint(self, x: np.ndarray) -> np.ndarray:
        """This rank's share of Aᵀ X, for a scaled X."""
        return self.scaling.adjoint(self._a, x.copy())
