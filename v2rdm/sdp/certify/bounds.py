"""Proven bounds on the optimum, from points that are not quite feasible. Both allow for rounding."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..cone import Cone
from ..linalg.normal_equations import NormalEquations, coupled_variables
from ..linalg.projection import eigen_costs, lowest_eigenvalue
from ..linalg.tiles import TiledMatrix, transposed_product
from ..parallel.workers import Workers
from ..problem import Problem
from ..solution import Multiplier

# A sum or an eigenvalue is taken to be off by this share of the size of its terms.
ROUNDING = 4 * float(np.finfo(float).eps)
_DIAGONAL_SHARE = 1e-2


class Bounds:
    """The blocks of fixed trace determine y, so they can absorb what a point lacks."""

    def __init__(self, problem: Problem, workers: Workers) -> None:
        self._problem, self._workers = problem, workers
        self._blocks = [block for group in problem.fixed_traces for block in group.blocks]
        if problem.fixed_traces:
            self._entries = np.r_[(slice(0), *map(problem.cone.span, self._blocks))]
            self._a = problem.a[self._entries]
            upper, rows = TiledMatrix.of(self._a).upper, problem.equalities.matrix
            equations = NormalEquations([coupled_variables(upper)], rows, problem.comm, self._a)
            self._factor = equations.factor([lambda: sparse.csr_array(upper.T @ upper)], workers)

    def typical_multiplier(self) -> float:
        """The size of X for each row, judged by the least X that meets the objective within these blocks.

        Its diagonal counts for little. Deep levels put large numbers there, on rows that hardly move.
        """
        problem, least = self._problem, np.zeros(self._problem.cone.length)
        least[self._entries] = (
            self._a @ self._factor.solve(problem.b, np.zeros_like(problem.equalities.rhs))[0]
        )
        diagonal, own = least[problem.cone.diagonal], sum(problem.cone.sizes[block] for block in self._blocks)
        squared, rows = problem.comm.totals(least @ least - (1 - _DIAGONAL_SHARE) * diagonal @ diagonal, own)
        # Where the equalities fix the objective, that X is only rounding error.
        size, largest = (squared / rows) ** 0.5, float(np.abs(problem.b).max(initial=0.0))
        return size if size > 1e3 * ROUNDING * largest else largest

    def lower(self, given: Multiplier) -> tuple[float, Multiplier]:
        """From any X ⪰ 0. Also U less those eigenvalues, which is an X that needs no change.

        A change Δ in the blocks of fixed trace makes U = X + Δ satisfy Aᵀ U + Eᵀ λ = b. Then
        b·y = e·λ − c·U + U·S for every feasible y, and U·S is at least the lowest eigenvalue of U in each
        group of those blocks times the group's trace.
        """
        problem, comm = self._problem, self._problem.comm
        if not problem.has_bounds:
            return -np.inf, given
        rows, rhs = problem.equalities.matrix, problem.equalities.rhs
        residual = problem.b - comm.sum(transposed_product(problem.a, given.x) + given.adjoint)
        repaired, multipliers = given.x.copy(), np.zeros_like(rhs)
        # The second pass removes the first one's rounding errors, and its size bounds what it leaves.
        for _ in range(2):
            change, more = self._factor.solve(residual, np.zeros_like(rhs))
            delta = self._a @ change
            repaired[self._entries] += delta
            multipliers += more
            residual = residual - comm.sum(transposed_product(self._a, delta)) - rows.T @ more
        values = lowest_eigenvalues(problem.cone, repaired, self._blocks, self._workers)
        lowest = dict(zip(self._blocks, values, strict=True))
        own = [
            min((lowest[block] for block in group.blocks), default=np.inf) for group in problem.fixed_traces
        ]
        traces = np.array([group.trace for group in problem.fixed_traces])
        shifts = np.min(comm.collect(own), axis=0)
        cost, left, size = comm.totals(
            problem.c @ repaired + given.constant, delta @ delta, repaired @ repaired
        )
        terms = abs(problem.offset) + np.abs(rhs) @ np.abs(multipliers) + abs(cost)
        terms += traces.sum() * (size**0.5 + np.abs(problem.b).max(initial=0.0))
        allowance = traces.sum() * left**0.5 + ROUNDING * terms + problem.uncertainty[0]
        for group, shift in zip(problem.fixed_traces, shifts, strict=True):
            for block in group.blocks:
                repaired[problem.cone.diagonal[problem.cone.rows(block)]] -= shift
        bound = problem.offset + rhs @ multipliers - cost + traces @ shifts - allowance
        return float(bound), replace(given, x=repaired)

    def on_equalities(self, y: np.ndarray) -> np.ndarray:
        """The nearest point with E y = e."""
        equalities = self._problem.equalities
        for _ in range(2 if self._problem.fixed_traces else 0):
            y = y + self._factor.solve(np.zeros_like(y), equalities.rhs - equalities.matrix @ y)[0]
        return y

    def feasible(self, y: np.ndarray, least_cost: float = 0.0) -> np.ndarray | None:
        """Any y, moved onto the equalities and mixed with just enough of the interior point.

        The operator blocks are not looked at. For their sake, the mixing may be asked to cost more.
        """
        problem, cone, interior = self._problem, self._problem.cone, self._problem.interior
        if interior is None:
            return None

        def lowest(point: np.ndarray) -> np.ndarray:
            s, blocks = problem.a @ point + problem.c, range(len(cone.sizes))
            noise = [ROUNDING * np.linalg.norm(s[cone.span(block)]) for block in blocks]
            values = np.subtract(lowest_eigenvalues(cone, s, blocks, self._workers), noise)
            return np.append(values, s[cone.scalar_span])

        margins = problem.derived("margins of the interior point", lambda: lowest(interior))
        if problem.comm.largest(not np.all(margins > 0)):
            return None
        y = self.on_equalities(y)
        # The lowest eigenvalue is concave, so the mixture's is at least the mixture of the two.
        odds = problem.comm.largest(np.max(-lowest(y) / margins, initial=0.0))
        if (rise := problem.b @ (interior - y)) > 0:
            odds = max(odds, least_cost / rise)
        return (y + odds * interior) / (1 + odds)

    def upper(self, feasible: np.ndarray | None) -> float:
        """The objective of a point that is feasible but for rounding in the equalities, which is checked."""
        problem, equalities = self._problem, self._problem.equalities
        if feasible is None:
            return np.inf
        noise = ROUNDING * (abs(equalities.matrix) @ np.abs(feasible) + np.abs(equalities.rhs))
        if np.any(np.abs(equalities.matrix @ feasible - equalities.rhs) > 1e-13 + 1e3 * noise):
            return np.inf
        # b's part along the rows of E magnifies that rounding.
        shift = abs(problem.b @ (self.on_equalities(feasible) - feasible))
        allowance = shift + ROUNDING * (abs(problem.offset) + np.abs(problem.b) @ np.abs(feasible))
        return float(problem.offset + problem.b @ feasible + allowance + problem.uncertainty[1])


def lowest_eigenvalues(
    cone: Cone, packed: np.ndarray, blocks: Sequence[int], workers: Workers
) -> list[float]:
    costs = eigen_costs(cone)
    return workers.map(
        lambda i: lowest_eigenvalue(packed[cone.span(blocks[i])], cone.sizes[blocks[i]]),
        [costs[block] for block in blocks],
    )
