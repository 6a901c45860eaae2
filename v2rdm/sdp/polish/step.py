"""Primal–dual interior-point steps: infeasible start, Nesterov–Todd direction, Mehrotra's corrector."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..cone import Cone
from ..linalg.projection import eigen_costs
from ..parallel.workers import TASK_COST, Workers
from ..presolve.elimination import solution_space
from ..problem import Problem
from .nesterov_todd import Frame, MatrixFrame, ScalarFrame, cholesky, is_definite
from .panels import panels
from .schur import Schur

T = TypeVar("T")

_STEP_LIMIT = 1.2


@dataclass(frozen=True)
class InteriorPoint:
    y: np.ndarray
    x: np.ndarray
    s: np.ndarray


@dataclass(frozen=True)
class _Direction:
    dy: np.ndarray
    ds: np.ndarray
    totals: list[np.ndarray]  # dX + dS in the frame
    framed_ds: list[np.ndarray]
    x_step: float  # to the boundary of the cone
    s_step: float

    def framed_dx(self, block: int) -> np.ndarray:
        return self.totals[block] - self.framed_ds[block]

    @property
    def reach(self) -> float:
        return min(self.x_step, 1.0) + min(self.s_step, 1.0)


class Stepper:
    def __init__(self, problem: Problem, workers: Workers) -> None:
        self._problem, self._workers = problem, workers
        self.space = problem.derived("space", lambda: solution_space(problem.equalities, problem.sparse_a))
        self._schur = Schur(problem, self.space.directions)
        cone = problem.cone
        self.panels = problem.derived("panels", lambda: panels(cone))
        self._panel_costs = eigen_costs(Cone(tuple(panel.size for panel in self.panels)))
        self._costs = self._panel_costs + [0.0] * bool(cone.scalars)
        self._transposed = problem.sparse_a.T, self.space.directions.T
        # Repeating the corrector saves about a tenth of the steps, which pays where it costs less than that.
        self._extra_correctors = min(
            int(0.15 * self._schur.cost / (sum(self._costs) + TASK_COST * len(self._costs))), 3
        )
        self._frames: Sequence[Frame] = []
        self._harmless: np.ndarray | float = 0.0  # what a step leaves of X's residual

    def x_residual(self, x: np.ndarray) -> np.ndarray:
        """b − Aᵀ X along the free variables."""
        return self._transposed[1] @ (self._problem.b - self._transposed[0] @ x)

    def s_residual(self, point: InteriorPoint) -> np.ndarray:
        return self._problem.sparse_a @ point.y + self._problem.c - point.s

    def x_error(self, point: InteriorPoint, residual: np.ndarray) -> float:
        """What X's residual can amount to in the objective, by its size or by its product with y."""
        problem, shares = self._problem, residual * point.y[self.space.free]
        weight = (1 + abs(problem.offset + problem.b @ point.y)) / (1 + np.linalg.norm(problem.b))
        return float(max(weight * np.linalg.norm(residual), np.abs(shares).sum()))

    def step(self, point: InteriorPoint, least_gap: float) -> InteriorPoint:
        """One predictor–corrector step. Raises LinAlgError once rounding has used up the interior.

        X·S is held at `least_gap`, so that the residuals can vanish before the interior does. Where y has no
        bound, X may have no interior. Its residual is then held there too, or y would grow as that fell.
        """
        self._frames = self._each_block(lambda j: self._frame(j, point))
        if not self._problem.has_bounds:
            residual = self.x_residual(point.x)
            self._harmless = residual * (least_gap / max(self.x_error(point, residual), least_gap))
        if self._schur.rough:
            try:
                return self._step(point, least_gap)
            except np.linalg.LinAlgError:
                self.keep_to_double_precision()
        return self._step(point, least_gap)

    def keep_to_double_precision(self) -> None:
        self._schur.rough = False

    def _step(self, point: InteriorPoint, least_gap: float) -> InteriorPoint:
        cone, frames = self._problem.cone, self._frames
        squares = [w for j, panel in enumerate(self.panels) for w in panel.split(frames[j].w)]
        self._schur.form(squares, frames[-1].w if cone.scalars else np.zeros(0), self._workers)
        self._schur.factor(self._workers)

        s_residual = self.s_residual(point)
        if np.abs(s_residual).max() > 1e-14 * np.abs(point.s).max():
            carried = self._sandwich(s_residual)
        else:
            s_residual = carried = np.zeros_like(s_residual)
        direction = self._direction([-frame.point(self._precision) for frame in frames], -carried, s_residual)
        gap = float(point.x @ point.s)
        target = max(min(self._gap_after(direction) / gap, 1.0) ** 2 * gap, least_gap) / cone.order
        direction = self._corrected(direction, target, point.x - carried, s_residual)
        for _ in range(self._extra_correctors):
            if direction.reach > 1.8:
                break
            again = self._corrected(direction, target, point.x - carried, s_residual)
            if again.reach < direction.reach:
                break
            direction = again
        return self._advance(point, direction, gap)

    @property
    def _precision(self) -> type:
        """Of the steps in the frame, whose rounding errors are like those of the matrix."""
        return np.float32 if self._schur.rough else np.float64

    def _frame(self, j: int, point: InteriorPoint) -> Frame:
        if j == len(self.panels):
            return ScalarFrame(self._problem.cone.scalar_span, point.x, point.s)
        factor = cholesky(self.panels[j].unpack(point.x))
        if factor is None:
            raise np.linalg.LinAlgError("X is not positive definite")
        return MatrixFrame(self.panels[j], factor, point.s)

    def _each_block(self, task: Callable[[int], T]) -> list[T]:
        return self._workers.map(task, self._costs)

    def _multiplier(self, framed: Callable[[int], np.ndarray]) -> np.ndarray:
        return np.concatenate(self._each_block(lambda j: self._frames[j].multiplier_out(framed(j))))

    def _sandwich(self, slack: np.ndarray) -> np.ndarray:
        """W · slack · W."""
        if self._schur.rough:  # fewer products, and more rounding
            return np.concatenate(self._each_block(lambda j: self._frames[j].sandwich(slack)))
        return self._multiplier(lambda j: self._frames[j].slack_in(slack))

    def _corrected(
        self, guess: _Direction, target: float, x: np.ndarray, s_residual: np.ndarray
    ) -> _Direction:
        totals = self._each_block(
            lambda j: self._frames[j].centring(target, guess.framed_dx(j), guess.framed_ds[j])
        )
        return self._direction(totals, x + self._multiplier(totals.__getitem__), s_residual)

    def _direction(
        self, totals: list[np.ndarray], x_without_dy: np.ndarray, s_residual: np.ndarray
    ) -> _Direction:
        """The step with dX + dS = totals in the frame, that also removes the residuals."""
        dy = self.space.directions @ self._schur.solve(self._harmless - self.x_residual(x_without_dy))
        ds = self._problem.sparse_a @ dy + s_residual
        return self._measured(dy, ds, totals, lambda j: self._frames[j].slack_in(ds, self._precision))

    def _measured(
        self, dy: np.ndarray, ds: np.ndarray, totals: list[np.ndarray], framed: Callable[[int], np.ndarray]
    ) -> _Direction:
        x_steps, s_steps = [_STEP_LIMIT], [_STEP_LIMIT]

        def into_frame(j: int) -> np.ndarray:
            frame, framed_ds = self._frames[j], framed(j)
            x_steps.append(frame.longest_step(totals[j] - framed_ds, min(x_steps)))
            s_steps.append(frame.longest_step(framed_ds, min(s_steps)))
            return framed_ds

        framed_ds = self._each_block(into_frame)
        return _Direction(dy, ds, totals, framed_ds, min(x_steps), min(s_steps))

    def _gap_after(self, direction: _Direction) -> float:
        x_step, s_step = min(direction.x_step, 1.0), min(direction.s_step, 1.0)
        total = 0.0
        for j, frame in enumerate(self._frames):
            dx, ds = direction.framed_dx(j), direction.framed_ds[j]
            linear = x_step * frame.diagonal(dx) + s_step * frame.diagonal(ds)
            total += frame.d @ (frame.d + linear) + x_step * s_step * float(np.vdot(dx, ds))
        return float(total)

    def _advance(self, point: InteriorPoint, direction: _Direction, gap: float) -> InteriorPoint:
        dx = self._multiplier(direction.framed_dx)
        tolerance = (0.3 if self._schur.rough else 1e-3) * gap / (1 + np.linalg.norm(point.y))
        correction = self._refinement(self.x_residual(point.x + dx) - self._harmless, float(tolerance))
        if correction is not None:
            shift = self._problem.sparse_a @ correction
            # Only the small shift goes through the frame, or the rounding errors would return.
            framed = self._each_block(lambda j: self._frames[j].slack_in(shift))
            dx -= self._multiplier(framed.__getitem__)
            dy, ds, earlier = direction.dy + correction, direction.ds + shift, direction.framed_ds
            direction = self._measured(dy, ds, direction.totals, lambda j: earlier[j] + framed[j])
        fraction = 0.8 + 0.19 * min(direction.x_step, direction.s_step, 1.0)
        x_step = self._definite_step(point.x, dx, min(fraction * direction.x_step, 1.0))
        s_step = self._definite_step(point.s, direction.ds, min(fraction * direction.s_step, 1.0))
        return InteriorPoint(
            point.y + s_step * direction.dy, point.x + x_step * dx, point.s + s_step * direction.ds
        )

    def _definite_step(self, start: np.ndarray, change: np.ndarray, step: float) -> float:
        """Shorten a step that rounding has carried out of the cone. The lower bound relies on this check."""
        for shortened in step * np.array([1.0, 0.8, 0.5, 0.2]):
            if self.is_inside(start + shortened * change):
                return float(shortened)
        raise np.linalg.LinAlgError("no step stays inside the cone")

    def is_inside(self, packed: np.ndarray) -> bool:
        blocks = self._workers.map(lambda j: is_definite(self.panels[j].unpack(packed)), self._panel_costs)
        return all(blocks) and bool(np.all(packed[self._problem.cone.scalar_span] > 0))

    def _refinement(self, residual: np.ndarray, tolerance: float) -> np.ndarray | None:
        """The change of dy that removes what rounding left of X's residual."""
        directions, a = self.space.directions, self._problem.sparse_a

        def product(vector: np.ndarray) -> np.ndarray:
            return self._transposed[1] @ (self._transposed[0] @ self._sandwich(a @ (directions @ vector)))

        change = self._schur.refined(residual, tolerance, product)
        return None if change is None else directions @ change
