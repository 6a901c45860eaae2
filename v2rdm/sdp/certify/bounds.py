"""Proven bounds on the optimum, from points that are not quite feasible. Both allow for rounding."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..backend.projection import (
    ROUNDING,
    eigen_cost,
    eigen_costs,
    has_eigenvalues_above,
    lowest_eigenvalue,
    project,
)
from ..backend.tiles import transposed_product
from ..cone import pack
from ..parallel.workers import Workers
from ..problem import Problem
from ..solution import Multiplier
from .least_squares import least_squares

# The weight of X's diagonal in its typical size. Deep levels put large numbers there, which hardly move.
_DIAGONAL_SHARE = 1e-2
# A number that is this many times its rounding error is taken to be real.
_SIGNIFICANT = 1e3


class _Repair(NamedTuple):
    """A U and λ with Aᵀ U + Eᵀ λ = b."""

    u: np.ndarray
    multipliers: np.ndarray
    last_change: np.ndarray  # Of U. Its size bounds what the equations still lack.


class Bounds:
    """The blocks of fixed trace determine y, so they can absorb what a point lacks."""

    def __init__(self, problem: Problem, workers: Workers) -> None:
        self._problem = problem
        self._workers = workers
        self._blocks = [block for group in problem.fixed_traces for block in group.blocks]
        if problem.fixed_traces:
            self._entries = np.r_[(slice(0), *map(problem.cone.span, self._blocks))]
            self._a = problem.a[self._entries]
            self._factor = least_squares(self._a, problem.equalities.matrix, problem.comm, workers)

    def _least_x(self, rhs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least X in these blocks, and its λ, with Aᵀ X + Eᵀ λ = rhs."""
        y, multipliers = self._factor.solve(rhs, np.zeros_like(self._problem.equalities.rhs))
        return self._a @ y, multipliers

    def typical_multiplier(self) -> float:
        """The size of X for each row, judged by the least X that meets the objective within these blocks."""
        problem = self._problem
        x = np.zeros(problem.cone.length)
        x[self._entries], _ = self._least_x(problem.b)
        diagonal = x[problem.cone.diagonal]
        squared, rows = problem.comm.totals(
            x @ x - (1 - _DIAGONAL_SHARE) * diagonal @ diagonal,
            sum(problem.cone.sizes[block] for block in self._blocks),
        )
        size = (squared / rows) ** 0.5
        largest = float(np.abs(problem.b).max(initial=0.0))
        # Where the equalities fix the objective, that X is only rounding error.
        return size if size > _SIGNIFICANT * ROUNDING * largest else largest

    def lower(self, given: Multiplier) -> tuple[float, Multiplier]:
        """From any X ⪰ 0. Also U less those eigenvalues, which is an X that needs no change.

        A change Δ in the blocks of fixed trace makes U = X + Δ satisfy Aᵀ U + Eᵀ λ = b. Then
        b·y = e·λ − c·U + U·S for every feasible y, and U·S is at least the lowest eigenvalue of U in each
        group of those blocks times the group's trace.
        """
        problem = self._problem
        if not problem.has_bounds:
            return -np.inf, given
        rhs = problem.equalities.rhs
        u, multipliers, last_change = self._repaired(given)
        traces = np.array([group.trace for group in problem.fixed_traces])
        lowest = self._lowest_in_groups(u)
        cost, change_squared, u_squared = problem.comm.totals(
            problem.c @ u + given.constant, last_change @ last_change, u @ u
        )
        bound = problem.offset + rhs @ multipliers - cost + traces @ lowest

        terms = abs(problem.offset) + np.abs(rhs) @ np.abs(multipliers) + abs(cost)
        terms += traces.sum() * (u_squared**0.5 + np.abs(problem.b).max(initial=0.0))
        allowance = traces.sum() * change_squared**0.5 + ROUNDING * terms + problem.uncertainty[0]
        for group, eigenvalue in zip(problem.fixed_traces, lowest, strict=True):
            for block in group.blocks:
                u[problem.cone.diagonal[problem.cone.rows(block)]] -= eigenvalue
        return float(bound - allowance), replace(given, x=u)

    def lower_from_any(self, given: Multiplier) -> tuple[float, Multiplier]:
        """The same from an x and factors of which nothing is known, such as those in a file."""
        x, _ = project(self._problem.cone, given.x, self._workers)
        operators = self._problem.operators
        if operators is None:
            return self.lower(Multiplier(x))
        return self.lower(Multiplier(x, given.factors, *operators.adjoint(given.factors, self._workers)))

    def without_null_parts(self, given: Multiplier) -> Multiplier:
        """X along the null vectors only lowers the bound. It dies out in the steps, but slowly."""
        cone = self._problem.cone
        null = self._problem.null_vectors
        if null is None:
            return given
        x = given.x.copy()
        for block in range(len(cone.sizes)):
            vectors = null[cone.rows(block)]
            if vectors.nnz:
                vectors = vectors[:, np.unique(vectors.indices)]
                matrix = cone.matrix(x, block)
                for side in (matrix, matrix.T):
                    side -= vectors @ (vectors.T @ side)
                x[cone.span(block)] = pack(matrix)
        return replace(given, x=x)

    def _repaired(self, given: Multiplier) -> _Repair:
        problem = self._problem
        rows = problem.equalities.matrix
        residual = problem.b - problem.comm.sum(transposed_product(problem.a, given.x) + given.adjoint)
        u = given.x.copy()
        multipliers = np.zeros_like(problem.equalities.rhs)
        # The second pass removes the first one's rounding errors.
        for _ in range(2):
            change, more = self._least_x(residual)
            u[self._entries] += change
            multipliers += more
            residual = residual - problem.comm.sum(transposed_product(self._a, change)) - rows.T @ more
        return _Repair(u, multipliers, change)

    def _lowest_in_groups(self, packed: np.ndarray) -> np.ndarray:
        """The lowest eigenvalue in each group of fixed trace, over all processes."""
        by_block = dict(zip(self._blocks, self._lowest_eigenvalues(packed, self._blocks), strict=True))
        groups = self._problem.fixed_traces
        by_group = [min((by_block[block] for block in group.blocks), default=np.inf) for group in groups]
        return np.min(self._problem.comm.collect(by_group), axis=0)

    def _lowest_eigenvalues(self, packed: np.ndarray, blocks: Sequence[int]) -> list[float]:
        cone = self._problem.cone

        def lowest(index: int) -> float:
            return lowest_eigenvalue(packed[cone.span(blocks[index])], cone.sizes[blocks[index]])

        return self._workers.map(lowest, [eigen_cost(cone.sizes[block]) for block in blocks])

    def on_equalities(self, y: np.ndarray) -> np.ndarray:
        """The nearest point with E y = e."""
        if not self._problem.has_bounds:
            return y
        equalities = self._problem.equalities
        for _ in range(2):
            change, _ = self._factor.solve(np.zeros_like(y), equalities.rhs - equalities.matrix @ y)
            y = y + change
        return y

    def feasible(self, y: np.ndarray, least_cost: float = 0.0) -> np.ndarray | None:
        """Any y, moved onto the equalities and mixed with enough of the interior point.

        The operator blocks are not looked at. A first share of `least_cost` is mixed in unseen: it serves
        them, and it repairs far more than the lowest eigenvalues would promise.
        """
        problem = self._problem
        interior = problem.interior
        if interior is None:
            return None
        y = self.on_equalities(y)
        rise = problem.b @ (interior - y)
        if rise > 0:
            y = _mixture(y, interior, least_cost / rise)
        margins = self._margins(y, only_negative=True)
        if not problem.comm.largest(not np.all(margins >= 0)):
            return y
        interior_margins = problem.derived("margins of the interior point", lambda: self._margins(interior))
        if problem.comm.largest(not np.all(interior_margins > 0)):
            return None
        # The lowest eigenvalue is concave, so the mixture's is at least the mixture of the two.
        return _mixture(y, interior, problem.comm.largest(np.max(-margins / interior_margins, initial=0.0)))

    def _margins(self, y: np.ndarray, only_negative: bool = False) -> np.ndarray:
        """The lowest eigenvalue of S in each block, less its rounding error, and the scalars of S.

        With `only_negative`, zero may stand for a positive one.
        """
        cone = self._problem.cone
        s = self._problem.a @ y + self._problem.c

        def margin(block: int) -> float:
            packed = s[cone.span(block)]
            noise = ROUNDING * float(np.linalg.norm(packed))
            if only_negative and has_eigenvalues_above(packed, cone.sizes[block], noise):
                return 0.0
            return lowest_eigenvalue(packed, cone.sizes[block]) - noise

        return np.append(self._workers.map(margin, eigen_costs(cone)), s[cone.scalar_span])

    def upper(self, feasible: np.ndarray | None) -> float:
        """The objective of a point that is feasible but for rounding in the equalities, which is checked."""
        if feasible is None:
            return np.inf
        problem = self._problem
        equalities = problem.equalities
        noise = ROUNDING * (abs(equalities.matrix) @ np.abs(feasible) + np.abs(equalities.rhs))
        if np.any(np.abs(equalities.matrix @ feasible - equalities.rhs) > 1e-13 + _SIGNIFICANT * noise):
            return np.inf
        # b's part along the rows of E magnifies that rounding.
        shift = abs(problem.b @ (self.on_equalities(feasible) - feasible))
        allowance = shift + ROUNDING * (abs(problem.offset) + np.abs(problem.b) @ np.abs(feasible))
        return float(problem.offset + problem.b @ feasible + allowance + problem.uncertainty[1])


def _mixture(y: np.ndarray, other: np.ndarray, odds: float) -> np.ndarray:
    return (y + odds * other) / (1 + odds)
