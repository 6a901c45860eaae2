"""The steps of SSNSDP on the Douglas–Rachford residual: accelerated ADMM, and semismooth Newton."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from ..linalg.projection import project
from ..monitor import Report
from ..parallel.workers import Workers
from ..problem import Problem
from ..solution import Iterate
from .descent import Descent
from .douglas_rachford import Operators, Point, Splitting
from .newton import NewtonSystem
from .penalty import penalty_factor, row_weights
from .scaling import X_FLOOR, Scaling, s_floor

INITIAL_SIGMA = 2.0
_WORTH_A_RESTART = 1.2  # a smaller change of σ is not worth the mixing's memory
_COLD_NOISE = 0.1  # what the scale takes the residual to be before the first step
# This share of √(‖X‖ ‖Z‖) stands in for X's distance to the solution, in the error estimate.
_DISTANCE = 0.4
# A scale made for the guess itself would hold back correlation that the guess lacks.
_INTERIOR_IN_START = 0.2
_CG_STEPS = 200


class FirstOrder:
    def __init__(self, problem: Problem, start: Iterate | None, workers: Workers) -> None:
        self._problem, self._workers = problem, workers
        self._operators = Operators(problem, workers)
        self.layout, self.coupled = self._operators.layout, self._operators.equations.storage
        self.descent = Descent(problem, self.coupled, workers)
        self._units = _natural_sizes(problem)
        self._recent_norms: deque[float] = deque(maxlen=10)
        self._start, self.warm = start, start is not None
        self._row_weights = np.ones(problem.cone.order)
        self._kappa, self._newton_work = 0.0, 0.0
        self.sigma = INITIAL_SIGMA if start is None else start.sigma

    @property
    def point(self) -> Point:
        return self.descent.point

    @property
    def splitting(self) -> Splitting:
        return self.descent.splitting

    @property
    def work(self) -> float:
        """Floating-point operations that take as long as all steps so far."""
        return self.descent.work + self._newton_work

    @property
    def step_cost(self) -> float:
        """The same for one ADMM step."""
        return self.descent.step_cost

    def begin(self) -> None:
        problem, start = self._problem, self._start
        if start is not None:
            self._adopt(self._balancing(start.x, start.s, 0.0), start.y, start.x, start.s)
            return
        y = np.zeros(len(problem.b)) if problem.interior is None else problem.interior
        if problem.guess is not None:
            y = problem.guess + _INTERIOR_IN_START * (y - problem.guess)
        x, s = np.zeros(problem.cone.length), problem.a @ y + problem.c
        if problem.guess is None:
            self._adopt(self.layout.uniform((self._units[0] / self._units[1]) ** 0.25), y, x, s)
        else:
            self._adopt(self._balancing(x, s, _COLD_NOISE), y, x, s)

    def _balancing(self, x: np.ndarray, s: np.ndarray, noise: float) -> Scaling:
        x_unit, s_unit = self._units
        floor = s_unit * s_floor(noise / np.sqrt(x_unit * s_unit))
        return self.layout.balancing(x, s, x_unit * X_FLOOR, floor, self.sigma * self._row_weights)

    def splitting_under(self, scaling: Scaling, near: np.ndarray) -> Splitting:
        return Splitting(self._problem, self._operators, scaling, near)

    def _adopt(self, scaling: Scaling, y: np.ndarray, x: np.ndarray, s: np.ndarray) -> None:
        self.descent.start(self.splitting_under(scaling, y), x, s)
        self._mark()

    def _mark(self) -> None:
        self._anchor = self.point
        self._recent_norms.clear()

    def adapt_penalty(self) -> None:
        factor = penalty_factor(self._problem, self._anchor, self.point, self.sigma)
        if max(factor, 1 / factor) > _WORTH_A_RESTART:
            self.sigma *= factor
            self.descent.multiply_penalty(factor)
        self._mark()

    def rescale(self, adapt_sigma: bool) -> None:
        """Balance the scale anew."""
        if adapt_sigma:
            self.sigma *= penalty_factor(self._problem, self._anchor, self.point, self.sigma)
            self._row_weights = row_weights(
                self._problem, self.layout, self._anchor, self.point, self._row_weights
            )
        latest, noise = self.iterate(), self.point.residual_norm
        del self.descent.splitting, self._anchor  # the new scale needs their memory
        self._adopt(self._balancing(latest.x, latest.s, noise), latest.y, latest.x, latest.s)

    def iterate(self) -> Iterate:
        return _unscaled(self.splitting.scaling, self.point, self.sigma)

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Steps of `descent` that are undone afterwards."""
        splitting, point = self.splitting, self.point
        try:
            yield
        finally:
            self.descent.resume(splitting, point)

    def _evaluate(self, z: np.ndarray) -> Point:
        self._newton_work += self.descent.exact_step_cost
        return self.splitting.evaluate(z, self.descent.precision)

    def admm_step(self) -> None:
        self.descent.step()
        self._recent_norms.append(self.point.residual_norm)

    def newton_step(self, give_up: Callable[[], bool]) -> None:
        """Try one step with μ = κ ‖F‖, keep it if it passes the acceptance test, and update κ."""
        point, descent = self.point, self.descent
        mu = float(np.clip((self._kappa or 0.02 / point.residual_norm) * point.residual_norm, 1e-6, 1.0))
        system = NewtonSystem(self.splitting, point, mu, descent.precision)
        direction, products = system.direction(0.3 * point.residual_norm, _CG_STEPS, give_up)
        self._newton_work += 1.5 * descent.exact_step_cost
        self._newton_work += (products + 2) * (system.product_cost + descent.vector_cost)
        trial = self._evaluate(point.z + direction)
        # 1 where the linear model holds.
        overlap, squared = self._problem.ranks.totals(trial.residual @ direction, direction @ direction)
        agreement = -overlap / (mu * squared) if squared else 0.0
        # The model's error lies mostly where ADMM is fast.
        for _ in range(3):
            trial = self._evaluate(trial.z - trial.residual)
        accepted = trial.residual_norm <= 0.99 * max(self._recent_norms, default=point.residual_norm)
        if accepted:
            descent.resume(self.splitting, trial)
            self._recent_norms.append(trial.residual_norm)
        growth = (
            3.0 if not accepted or agreement < 0 else 0.5 if agreement > 0.3 and products < _CG_STEPS else 1.0
        )
        self._kappa = growth * mu / point.residual_norm

    def report(self, phase: str) -> Report:
        problem, splitting, point, ranks = self._problem, self.splitting, self.point, self._problem.ranks
        objective = problem.offset + float(problem.b @ point.y)
        cost, first_order = point.cost, point.complementarity
        dual = problem.offset + float(problem.equalities.rhs @ point.multipliers) - cost
        if problem.fixed_traces:
            error = estimated_error(first_order, point.residual_norm, point.norm, point.x_norm)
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

    def rays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The change of y, S, X and λ since σ was last adapted: a ray, if there is no solution."""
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
