"""Accelerated ADMM steps under one scale and one penalty at a time."""

import numpy as np

from ..footprint import ANDERSON_MEMORY
from ..linalg.projection import eigen_costs, project
from ..linalg.tracking import Tracker
from ..parallel.workers import PASS_COST, TASK_COST, Workers
from ..problem import Problem
from .anderson import Anderson, Sketch
from .douglas_rachford import Point, Splitting

# Single-precision eigenvectors serve while the residual is above this share of ‖Z‖.
_SINGLE_PRECISION = 4e-6
_RELAXATION = 1.8
# The share of the residual by which a projection may be off.
_INEXACT = 0.3


class Descent:
    """`work` counts floating-point operations that take as long as all steps so far."""

    def __init__(self, problem: Problem, coupled: int, workers: Workers) -> None:
        self._problem, self._workers = problem, workers
        length = problem.cone.length
        self._sketch, self._pieces = Sketch(length), workers.pieces(length, 3.0 * PASS_COST * length)
        self._anderson = Anderson(length, ANDERSON_MEMORY, workers, self._sketch.length, problem.ranks)
        # Without bounds, convergence is judged by the residual, which must then be exact.
        self._tracker = Tracker(problem.cone, workers) if problem.fixed_traces else None
        own = PASS_COST * (3.0 * problem.a.nnz + 8 * problem.cone.length) + 10 * TASK_COST
        vector_cost, self._eigen_cost = problem.ranks.totals(own, sum(eigen_costs(problem.cone)))
        self.vector_cost = vector_cost + PASS_COST * coupled
        self.work, self.steps = 0.0, 0
        self.is_double = False  # whether the last step was
        self.splitting: Splitting
        self.point: Point

    @property
    def step_cost(self) -> float:
        """The mean so far."""
        return self.work / self.steps if self.steps else self.exact_step_cost

    @property
    def exact_step_cost(self) -> float:
        return self._eigen_cost + self.vector_cost

    @property
    def precision(self) -> type:
        return np.float32 if self.point.residual_norm > _SINGLE_PRECISION * self.point.norm else np.float64

    def start(self, splitting: Splitting, x: np.ndarray, s: np.ndarray) -> None:
        """From an X and an S that have no scale."""
        x = splitting.scaling.undo(x)
        self.resume(splitting, splitting.complete(x - splitting.scaling.apply(s), x, []))
        self.point = self._evaluate(self.point.z - self.point.residual)

    def resume(self, splitting: Splitting, point: Point) -> None:
        self.splitting, self.point = splitting, point
        self._anderson.reset()
        if self._tracker:
            self._tracker.reset()

    def multiply_penalty(self, factor: float) -> None:
        """One step, in which y adapts before X moves."""
        root, point = factor**0.5, self.point
        self.splitting, x = self.splitting.times(factor), point.x / root
        self._anderson.reset()
        if self._tracker:
            self._tracker.stretch(root)
        self.point = point = self.splitting.complete(x - root * point.s, x, [])
        self.point = self._evaluate(point.z - point.residual)

    def step(self) -> None:
        point, image = self.point, np.empty_like(self.point.z)

        def relax(piece: slice) -> None:
            np.multiply(point.residual[piece], -_RELAXATION, out=image[piece])
            image[piece] += point.z[piece]

        self._workers.each(relax, self._pieces)
        trial = self._evaluate(self._anderson.next_point(image, self._sketch(point.residual)))
        # Where there is no solution the residual stays constant, and extrapolation would run to overflow.
        if not (
            trial.residual_norm <= 2 * point.residual_norm
            and trial.norm <= point.norm + 1e4 * point.residual_norm
        ):
            self.resume(self.splitting, point)
            trial = self._evaluate(point.z - point.residual)
        self.point = trial

    def _evaluate(self, z: np.ndarray) -> Point:
        problem, tracker, self.steps = self._problem, self._tracker, self.steps + 1
        self.is_double = self.precision is np.float64
        if tracker is None:
            self.work += self.exact_step_cost
            return self.splitting.complete(z, *project(problem.cone, z, self._workers, self.precision))
        allowance = _INEXACT * self.point.residual_norm / problem.ranks.size**0.5
        x, ranks = tracker.project(z, self.precision, allowance)
        self.work += problem.ranks.totals(tracker.cost)[0] + self.vector_cost
        return self.splitting.complete(z, x, ranks)
