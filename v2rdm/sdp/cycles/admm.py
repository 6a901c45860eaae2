"""Accelerated ADMM steps on stored and operator blocks together, under a penalty σ that is free to change.

The state is Z = L − σ S(u), with L a mixture of earlier X and u the same mixture of earlier y. One step is

    X = Z₊,      σ G (y − u) + Eᵀ ν = Aᵀ (2 X − L) − b,      E y = e,

and its image is (L, u) = (X, y). A stored block keeps Z itself. Aᵀ L is mixed along, so it is never computed.
"""

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..footprint import OPERATOR_MEMORY
from ..linalg.projection import eigen_costs, project_block
from ..parallel.workers import Workers
from ..problem import Problem
from ..solution import Iterate
from ..splitting.anderson import Anderson
from .metric import Metric
from .operator_steps import OperatorSteps

# Single precision serves while the residual is above this share of ‖Z‖.
_SINGLE_PRECISION = 2e-5


@dataclass(frozen=True)
class Point:
    """The outcome of a step, in the scale. The norms are as if σ were part of the scale."""

    z: np.ndarray
    x: np.ndarray
    y: np.ndarray
    adjoint: np.ndarray  # Aᵀ X over all blocks
    multipliers: np.ndarray
    factors: tuple[np.ndarray, ...]
    ranks: list[int]
    sigma: float
    norm: float
    residual_norm: float
    x_norm: float
    complementarity: float  # X·S(y)

    @property
    def s(self) -> np.ndarray:
        return (self.x - self.z) / self.sigma


class Admm:
    """`margin` asks the scaled S for a least eigenvalue, so that y becomes strictly feasible."""

    def __init__(self, problem: Problem, workers: Workers, sigma: float) -> None:
        self.problem, self.workers, self.metric = problem, workers, Metric(problem, workers)
        self.operators, self._b = OperatorSteps(None, problem.ranks), problem.b
        self.sigma, self.margin = sigma, 0.0
        self.dtype: type = np.float32
        self._anderson = self._new_anderson()
        self.point: Point

    def _new_anderson(self) -> Anderson:
        problem, length = self.problem, self.problem.cone.length
        residual_length = length + self.operators.sketch_length
        return Anderson(
            length + 2 * len(problem.b), OPERATOR_MEMORY, self.workers, residual_length, problem.ranks
        )

    def add_operators(self) -> None:
        """Let the operator blocks take part from the next `rescale` on."""
        self.operators = OperatorSteps(self.problem.operators, self.problem.ranks)
        self._anderson = self._new_anderson()

    def rescale(self, start: Iterate, noise: float, keep_scale: bool = False) -> None:
        """Go on from a point that has no scale."""
        metric = self.metric
        for name in ("point", "_state"):  # the new scale needs their memory
            vars(self).pop(name, None)
        self._anderson.reset()
        if not keep_scale:
            metric.balance(start, noise, self.operators, self.dtype)
        x = metric.scaling.undo(start.x)
        adjoint = self.problem.ranks.sum(metric.adjoint(x) + self.operators.adjoint(start.factors))
        self._restart(x, start.y, adjoint, metric.scaling.apply(start.s))
        self.step()

    def _restart(
        self, x: np.ndarray, y: np.ndarray, adjoint: np.ndarray, s: np.ndarray | None = None
    ) -> None:
        """With `s`, the stored blocks start from Z = X − σ s, so that y adapts before X moves."""
        self._state = state = self._image(x, y, adjoint)
        if s is not None:
            change = x - self.sigma * s - state[: len(x)]
            state[: len(x)] += change
            state[-len(y) :] += self.problem.ranks.sum(self.metric.adjoint(change))
        self._anderson.reset()

    def _image(self, x: np.ndarray, y: np.ndarray, adjoint: np.ndarray) -> np.ndarray:
        image, slack = np.empty(len(x) + 2 * len(y)), self.metric.slack(y)
        if self.margin:
            slack[self.problem.cone.diagonal] -= self.margin
        slack *= self.sigma
        np.subtract(x, slack, out=image[: len(x)])
        np.concatenate([y, adjoint], out=image[len(x) :])
        return image

    def set_penalty(self, sigma: float, margin: float = 0.0) -> None:
        """Go on from the latest point, without the mixing's memory."""
        self.sigma, self.margin, point = sigma, margin, self.point
        self.operators.restart(point.factors)
        self._restart(point.x, point.y, point.adjoint, point.s if sigma != point.sigma else None)

    def choose_precision(self, noise: float) -> None:
        """The operator blocks follow at the next `rescale`."""
        self.dtype = np.float32 if noise > _SINGLE_PRECISION * self.point.norm else np.float64

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Steps that are undone afterwards."""
        point, sigma, subspaces = self.point, self.sigma, [block.subspace for block in self.operators.blocks]
        yield
        self.point = point
        for block, subspace in zip(self.operators.blocks, subspaces, strict=True):
            block.subspace = subspace
        self.set_penalty(sigma)

    def dressed(self, sigma: float) -> tuple["Admm", Sequence[np.ndarray]]:
        """Steps on the stored blocks alone, unscaled, and the operator blocks' factors, now part of b."""
        latest, twin = self.snapshot(sigma)(), copy.copy(self)
        twin.sigma, twin.metric = sigma, self.metric.unscaled()
        twin._b = self._b - self.problem.ranks.sum(self.operators.adjoint(latest.factors))
        twin.operators = OperatorSteps(None, self.problem.ranks)
        twin._anderson = twin._new_anderson()
        twin.rescale(latest, 0.0, keep_scale=True)
        return twin, latest.factors

    def step(self) -> None:
        point, outcome = self._evaluate()
        # Where there is no solution the residual stays constant, and extrapolation would run to overflow.
        if len(self._anderson.weights) > 1 and not (
            point.residual_norm <= 2 * self.point.residual_norm
            and point.norm <= self.point.norm + 1e4 * self.point.residual_norm
        ):
            self.set_penalty(self.sigma, self.margin)
            point, outcome = self._evaluate()
        self.point, self._state = point, self._anderson.next_point(*outcome)

    def _evaluate(self) -> tuple[Point, tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The next point, and its image and two residuals as `Anderson` takes them."""
        problem, operators, length, sigma = self.problem, self.operators, self.problem.cone.length, self.sigma
        z = self._state[:length]
        # Each rank rounds the mixture in its own way, and they must agree on y to the last bit.
        u, earlier_adjoint = problem.ranks.on_first(lambda: self._state[length:].reshape(2, -1))
        x, ranks = self._project(z, u)
        adjoint = problem.ranks.sum(self.metric.adjoint(x) + operators.gradient)
        force, rows = (2 * adjoint - earlier_adjoint - self._b) / sigma, problem.equalities.matrix
        change, nu = self.metric.factor.solve(force, problem.equalities.rhs - rows @ u)
        y = u + change
        image = self._image(x, y, adjoint)
        residual = np.empty(length + operators.sketch_length, np.float32)
        np.subtract(z, image[:length], out=residual[:length])
        residual[length:] = operators.sketch
        # The change of y stands in for its part of the operator blocks' residual.
        more = sigma * np.array([change, force - rows.T @ nu]) if operators.active else np.zeros((2, 0))
        x_squared, trace = float(x @ x), float(x[problem.cone.diagonal].sum())
        own = (x_squared - x @ image[:length]) / sigma + self.margin * trace + operators.value_at(y)
        *squares, complementarity = problem.ranks.totals(z @ z, float(residual @ residual), x_squared, own)
        squares[1] += abs(more[0] @ more[1])
        norm, residual_norm, x_norm = np.sqrt(np.array(squares) / sigma).tolist()
        point = Point(
            z,
            x,
            y,
            adjoint,
            -sigma * nu,
            operators.factors,
            ranks,
            sigma,
            norm,
            residual_norm,
            x_norm,
            complementarity,
        )
        return point, (image, residual, more)

    def _project(self, z: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, list[int]]:
        """X in the stored blocks, and the ranks of all."""
        cone, blocks, x = self.problem.cone, self.operators.blocks, np.empty_like(z)
        x[cone.scalar_span] = np.maximum(z[cone.scalar_span], 0.0)
        stored = [partial(project_block, cone, block, z, x, self.dtype) for block in range(len(cone.sizes))]
        outcomes = self.workers.run(
            [*stored, *self.operators.projections(u, self._anderson.weights, self.sigma, self.margin)],
            [*eigen_costs(cone), *(block.cost for block in blocks)],
            [False] * len(stored) + [block.is_shared for block in blocks],
        )
        self.operators.gather(outcomes[len(stored) :])
        return x, outcomes[: len(stored)] + [block.factor.shape[1] for block in blocks]

    def snapshot(self, sigma: float) -> Callable[[], Iterate]:
        """A function for the latest point without its scale, which later steps do not affect."""
        point, scaling, operators = self.point, self.metric.scaling, self.problem.operators
        parts = [block.unscaling(r) for block, r in zip(self.operators.blocks, point.factors, strict=True)]
        waiting = operators.sizes if operators and not self.operators.active else ()

        def iterate() -> Iterate:
            factors = (*(part() for part in parts), *(np.zeros((size, 0)) for size in waiting))
            return Iterate(point.y, scaling.apply(point.x), scaling.undo(point.s), sigma, False, factors)

        return iterate
