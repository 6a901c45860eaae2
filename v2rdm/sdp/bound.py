"""A proven lower bound from any X ⪰ 0.

The blocks of fixed trace determine y, so they can absorb X's residual: a change Δ there makes U = X + Δ
satisfy Aᵀ U + Eᵀ λ = b exactly. Then b·y = e·λ − c·U + U·S for every feasible y, and U·S is at least the
lowest eigenvalue of U in each group of those blocks times the group's trace.
"""

import numpy as np

from .normal_equations import NormalEquations
from .problem import Problem
from .projection import eigen_costs, lowest_eigenvalue
from .workers import Workers


class LowerBound:
    def __init__(self, problem: Problem, workers: Workers) -> None:
        self._problem, self._workers = problem, workers
        self._blocks = [block for group in problem.fixed_traces for block in group.blocks]
        if self._blocks:
            self._entries = np.r_[tuple(problem.cone.span(block) for block in self._blocks)]
            self._a = problem.a[self._entries]
            equations = NormalEquations(self._a, problem.equalities.matrix)
            self._factor = equations.factor([self._a.T @ self._a], workers)

    def __call__(self, x: np.ndarray) -> float:
        problem, cone = self._problem, self._problem.cone
        if not self._blocks:
            return -np.inf
        rhs = problem.equalities.rhs
        change, multipliers = self._factor.solve(problem.b - problem.a.T @ x, np.zeros_like(rhs))
        repaired = x.copy()
        repaired[self._entries] += self._a @ change
        costs = eigen_costs(cone)
        values = self._workers.map(
            lambda i: lowest_eigenvalue(repaired[cone.span(self._blocks[i])], cone.sizes[self._blocks[i]]),
            [costs[block] for block in self._blocks],
        )
        lowest = dict(zip(self._blocks, values, strict=True))
        penalty = sum(
            group.trace * min(lowest[block] for block in group.blocks) for group in problem.fixed_traces
        )
        return float(problem.offset + rhs @ multipliers - problem.c @ repaired + penalty)
