"""Proven bounds on the optimum, from points that are not quite feasible."""

from collections.abc import Sequence

import numpy as np

from ..cone import Cone
from ..linalg.normal_equations import NormalEquations
from ..linalg.projection import eigen_costs, lowest_eigenvalue
from ..parallel.workers import Workers
from ..problem import Problem


class LowerBound:
    """From any X ⪰ 0.

    The blocks of fixed trace determine y, so they can absorb X's residual: a change Δ there makes U = X + Δ
    satisfy Aᵀ U + Eᵀ λ = b exactly. Then b·y = e·λ − c·U + U·S for every feasible y, and U·S is at least the
    lowest eigenvalue of U in each group of those blocks times the group's trace.
    """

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
        values = _lowest_eigenvalues(cone, repaired, self._blocks, self._workers)
        lowest = dict(zip(self._blocks, values, strict=True))
        penalty = sum(
            group.trace * min(lowest[block] for block in group.blocks) for group in problem.fixed_traces
        )
        return (
            float(problem.offset + rhs @ multipliers - problem.c @ repaired + penalty)
            - problem.uncertainty[0]
        )


def upper_bound(problem: Problem, y: np.ndarray, workers: Workers) -> float:
    """From any y with E y = e: the objective of its mixture with just enough of the interior point."""
    cone, interior = problem.cone, problem.interior
    if interior is None:
        return np.inf

    def lowest(point: np.ndarray) -> np.ndarray:
        s = problem.a @ point + problem.c
        return np.append(_lowest_eigenvalues(cone, s, range(len(cone.sizes)), workers), s[cone.scalar_span])

    margins = problem.derived("margins of the interior point", lambda: lowest(interior))
    if not np.all(margins > 0):
        return np.inf
    # The lowest eigenvalue is concave, so the mixture's is at least the mixture of the two.
    odds = np.max(-lowest(y) / margins, initial=0.0)
    return float(problem.offset + problem.b @ (y + odds * interior) / (1 + odds)) + problem.uncertainty[1]


def _lowest_eigenvalues(
    cone: Cone, packed: np.ndarray, blocks: Sequence[int], workers: Workers
) -> list[float]:
    costs = eigen_costs(cone)
    return workers.map(
        lambda i: lowest_eigenvalue(packed[cone.span(blocks[i])], cone.sizes[blocks[i]]),
        [costs[block] for block in blocks],
    )
