"""The steps of SSNSDP on the Douglas–Rachford residual: accelerated ADMM, and semismooth Newton."""

from collections import deque
from collections.abc import Callable, Generator
from functools import partial

import numpy as np

from ..footprint import ANDERSON_MEMORY
from ..linalg.projection import eigen_costs, project
from ..monitor import Report
from ..parallel.workers import PASS_COST, TASK_COST, Workers
from ..problem import Problem
from ..solution import Iterate
from .anderson import Anderson
from .douglas_rachford import Operators, Point, Splitting
from .newton import NewtonSystem
from .scaling import X_FLOOR, Scaling, s_floor

INITIAL_SIGMA = 3.0
# Single-precision eigenvectors serve while the residual is above this share of ‖Z‖.
SINGLE_PRECISION = 2e-5
# This share of √(‖X‖ ‖Z‖) stands in for X's distance to the solution, in the error estimate.
_DISTANCE = 0.4
_CG_STEPS = 200
# Under these penalties ADMM attends to the feasibility of X alone, or of y alone.
_SIGMA_FOR_X, _SIGMA_FOR_Y = 1e-3, 1e6


class FirstOrder:
    def __init__(self, problem: Problem, start: Iterate | None, workers: Workers) -> None:
        self._problem, self._workers = problem, workers
        self._operators = Operators(problem, workers)
        self._layout, self.coupled = self._operators.layout, self._operators.equations.storage
        self._anderson = Anderson(problem.cone.length, ANDERSON_MEMORY, workers, ranks=problem.ranks)
        tasks = 5 + len(problem.cone.sizes) / 2
        own = PASS_COST * (3.0 * problem.a.nnz + 8 * problem.cone.length) + TASK_COST * tasks
        vector_cost, eigen_cost = problem.ranks.totals(own, sum(eigen_costs(problem.cone)))
        self._vector_cost = vector_cost + PASS_COST * self.coupled
        # Floating-point operations that take as long as one ADMM step.
        self.step_cost = eigen_cost + 2 * self._vector_cost
        self._units = _natural_sizes(problem)
        self._recent_norms: deque[float] = deque(maxlen=10)
        self._start, self.warm = start, start is not None
        self._kappa = 0.0
        self.sigma = INITIAL_SIGMA if start is None else start.sigma
        self.work = 0.0
        self.point: Point

    def begin(self) -> None:
        problem, start = self._problem, self._start
        if start is not None:
            self._adopt(self._balancing(start.x, start.s, 0.0), start.y, start.x, start.s)
            return
        y = np.zeros(len(problem.b)) if problem.interior is None else problem.interior
        scaling = self._layout.uniform((self._units[0] / self._units[1]) ** 0.25)
        self._adopt(scaling, y, np.zeros(problem.cone.length), problem.a @ y + problem.c)

    def _balancing(self, x: np.ndarray, s: np.ndarray, noise: float) -> Scaling:
        x_unit, s_unit = self._units
        floor = s_unit * s_floor(noise / np.sqrt(x_unit * s_unit))
        return self._layout.balancing(x, s, x_unit * X_FLOOR, floor, self.sigma)

    def _adopt(self, scaling: Scaling, y: np.ndarray, x: np.ndarray, s: np.ndarray) -> None:
        self.splitting = Splitting(self._problem, self._operators, scaling, y)
        x = scaling.undo(x)
        self.point = self.splitting.complete(x - scaling.apply(s), x, [])
        self._anchor = self.point = self._evaluate(self.point.z - self.point.residual)
        self._anderson.reset()
        self._recent_norms.clear()

    def rescale(self, adapt_sigma: bool) -> None:
        """Balance the scale anew. σ moves toward the value at which X and S have travelled equally far."""
        old, point = self.splitting.scaling, self.point
        x, s = old.apply(point.x), old.undo(point.s)
        if adapt_sigma:
            travelled = tuple(
                map(self._problem.ranks.norm, (point.x - self._anchor.x, point.s - self._anchor.s))
            )
            if min(travelled) > 0:
                self.sigma *= float(np.clip(np.sqrt(travelled[0] / travelled[1]), 1 / 3, 3))
        del self.splitting  # its inverses are large
        self._adopt(self._balancing(x, s, point.residual_norm), point.y, x, s)

    def _precision(self) -> type:
        return np.float32 if self.point.residual_norm > SINGLE_PRECISION * self.point.norm else np.float64

    def _evaluate(self, z: np.ndarray) -> Point:
        self.work += self.step_cost
        return self.splitting.evaluate(z, self._precision())

    def _accelerated(self, point: Point, evaluate: Callable[[np.ndarray], Point]) -> Point:
        trial = evaluate(self._anderson.next_point(point.z - point.residual, point.residual))
        # Where there is no solution the residual stays constant, and extrapolation would run to overflow.
        if (
            trial.residual_norm <= 2 * point.residual_norm
            and trial.norm <= point.norm + 1e4 * point.residual_norm
        ):
            return trial
        self._anderson.reset()
        return evaluate(point.z - point.residual)

    def admm_step(self) -> None:
        self.point = self._accelerated(self.point, self._evaluate)
        self._recent_norms.append(self.point.residual_norm)

    def newton_step(self, give_up: Callable[[], bool]) -> None:
        """Try one step with μ = κ ‖F‖, keep it if it passes the acceptance test, and update κ."""
        point = self.point
        mu = float(np.clip((self._kappa or 0.02 / point.residual_norm) * point.residual_norm, 1e-6, 1.0))
        system = NewtonSystem(self.splitting, point, mu, self._precision())
        direction, products = system.direction(0.3 * point.residual_norm, _CG_STEPS, give_up)
        self.work += 1.5 * self.step_cost + (products + 2) * (system.product_cost + self._vector_cost)
        trial = self._evaluate(point.z + direction)
        # 1 where the linear model holds.
        overlap, squared = self._problem.ranks.totals(trial.residual @ direction, direction @ direction)
        agreement = -overlap / (mu * squared) if squared else 0.0
        # The model's error lies mostly where ADMM is fast.
        for _ in range(3):
            trial = self._evaluate(trial.z - trial.residual)
        accepted = trial.residual_norm <= 0.99 * max(self._recent_norms, default=point.residual_norm)
        if accepted:
            self.point = trial
            self._recent_norms.append(trial.residual_norm)
            self._anderson.reset()
        growth = (
            3.0 if not accepted or agreement < 0 else 0.5 if agreement > 0.3 and products < _CG_STEPS else 1.0
        )
        self._kappa = growth * mu / point.residual_norm

    def report(self, phase: str) -> Report:
        problem, splitting, point, ranks = self._problem, self.splitting, self.point, self._problem.ranks
        objective = problem.offset + float(problem.b @ point.y)
        cost, first_order = ranks.totals(splitting.c @ point.x, point.x @ point.residual)
        dual = problem.offset + float(problem.equalities.rhs @ point.multipliers) - cost
        if problem.fixed_traces:
            error = estimated_error(first_order, point.residual_norm, point.norm, ranks.norm(point.x))
        else:  # nothing is known to bound the solution
            error = max(abs(first_order), abs(objective - dual)) + point.residual_norm * point.norm
        return Report(
            phase=phase,
            objective=objective,
            dual_objective=dual,
            x_infeasibility=float(np.linalg.norm(splitting.adjoint(point.residual))),
            s_infeasibility=ranks.norm(splitting.scaling.undo(point.residual)),
            error=error,
            ranks=point.ranks,
            iterate=partial(_unscaled, splitting.scaling, point, self.sigma),
        )

    def restored_x(self, steps_between: int) -> Generator[np.ndarray, None, None]:
        """X ⪰ 0 and then ever more nearly feasible versions of it, for the lower bound."""
        x = project(self._problem.cone, self.point.z, self._workers)[0]  # in double precision
        x = self.splitting.scaling.apply(x)
        yield x
        yield from self._side_steps(_SIGMA_FOR_X, x, steps_between, lambda point, scale: scale.apply(point.x))

    def restored_y(self, steps_between: int) -> Generator[np.ndarray, None, None]:
        """The same for y and the upper bound."""
        yield self.point.y
        x = self.splitting.scaling.apply(self.point.x)
        yield from self._side_steps(_SIGMA_FOR_Y, x, steps_between, lambda point, _: point.y)

    def _side_steps(
        self, sigma: float, x: np.ndarray, steps_between: int, part: Callable[[Point, Scaling], np.ndarray]
    ) -> Generator[np.ndarray, None, None]:
        """ADMM on a copy of the point. Its scale is uniform because the bounds charge every row alike."""
        uniform = self._layout.uniform(sigma**0.25)
        splitting = Splitting(self._problem, self._operators, uniform, self.point.y)
        point = splitting.evaluate(uniform.undo(x) - uniform.apply(self.splitting.scaling.undo(self.point.s)))
        self._anderson.reset()
        try:
            while True:
                for _ in range(steps_between):
                    point = self._accelerated(point, splitting.evaluate)
                self.work += steps_between * self.step_cost
                yield part(point, uniform)
        finally:
            self._anderson.reset()

    def rays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The change of y, S, X and λ since the last rescaling: a ray, if there is no solution."""
        scaling, point, anchor = self.splitting.scaling, self.point, self._anchor
        s, x = (
            project(self._problem.cone, part, self._workers)[0]
            for part in (point.s - anchor.s, point.x - anchor.x)
        )
        return point.y - anchor.y, scaling.undo(s), scaling.apply(x), point.multipliers - anchor.multipliers


def estimated_error(first_order: float, residual_norm: float, z_norm: float, x_norm: float) -> float:
    """X·F, by which the objective differs from the Lagrangian, plus the Lagrangian's own error.

    The latter is at most ‖F‖ times the distance from Z to the solution, which has to be estimated.
    """
    return abs(first_order) + residual_norm * _DISTANCE * (z_norm * (x_norm + residual_norm)) ** 0.5


def _unscaled(scaling: Scaling, point: Point, sigma: float) -> Iterate:
    return Iterate(point.y, scaling.apply(point.x), scaling.undo(point.s), sigma, interior=False)


def _natural_sizes(problem: Problem) -> tuple[float, float]:
    """Typical entries of X and S. A problem with fixed traces is taken to come in natural units."""
    if problem.fixed_traces:
        return 1.0, 1.0
    columns = np.sqrt(problem.a.power(2).sum(axis=0))
    x_size = np.abs(problem.b[columns > 0] / columns[columns > 0]).max(initial=0.0)
    return float(x_size) or 1.0, float(np.abs(problem.c).max(initial=0.0)) or 1.0
