"""Primal–dual interior-point steps: infeasible start, Nesterov–Todd direction, Mehrotra's corrector."""

import enum
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..backend.conjugate_gradients import conjugate_gradients
from ..limits import Limits
from ..parallel.workers import Workers
from .cholesky import Cholesky, ExtendedCholesky
from .free_variables import FreeVariables, InteriorPoint
from .nesterov_todd import Framed, Frames
from .panels import Panels
from .schur import Schur

# A step goes this share of the way to the boundary if that is near, and the second share if it is far.
_BOUNDARY_SHARES = (0.8, 0.99)
# The corrector is repeated so often, if the matrix costs this many times the eigensystems of the blocks.
_REPEATED_CORRECTORS = 2
_DEAR_MATRIX = 20.0
# What a step leaves of X's residual may be worth this share of X·S in the objective.
_RESIDUAL_SHARE = 0.3
# The most steps of conjugate gradients that remove the rest of that residual.
_REFINEMENT_STEPS = 8
# In extended precision they may start anew so often, since their own rounding errors matter there.
_REFINEMENT_ROUNDS = 4
# A residual of S below this share of its largest entry is rounding error, which a step would only magnify.
_ROUNDING = 1e-14


class Precision(enum.IntEnum):
    """How the linear system is solved. A step that fails is repeated in the next, which then stays."""

    SINGLE = enum.auto()
    DOUBLE = enum.auto()
    EXTENDED = enum.auto()


class Stepper:
    def __init__(self, free: FreeVariables, workers: Workers, limits: Limits) -> None:
        self._free = free
        self._workers = workers
        self._limits = limits
        self._panels = Panels(free.problem.cone)
        self._schur = Schur(free.problem, free.space.directions)
        is_dear = self._schur.cost > _DEAR_MATRIX * self._panels.cost
        self._repeated_correctors = _REPEATED_CORRECTORS if is_dear else 0
        self.precision = Precision.SINGLE if self._schur.can_use_single_precision else Precision.DOUBLE

    def step(self, point: InteriorPoint) -> InteriorPoint:
        """One predictor–corrector step.

        Raises:
            LinAlgError: Rounding has used up the interior.
            OutOfTimeError: The step cannot be finished within `max_time`.
        """
        frames = Frames(self._panels, point.x, point.s, self._workers)
        while True:
            try:
                return self._step(point, frames)
            except np.linalg.LinAlgError:
                if self.precision is Precision.EXTENDED:
                    raise
                self.precision = Precision(self.precision + 1)

    def _step(self, point: InteriorPoint, frames: Frames) -> InteriorPoint:
        system = _NewtonSystem(self._free, point, frames, self._factor(frames), self._limits)
        gap = float(point.x @ point.s)
        direction = system.predictor()
        # Mehrotra's rule: the further the predictor gets, the less the corrector has to centre.
        predicted_share = min(direction.gap(frames) / gap, 1.0)
        target = predicted_share**2 * gap / self._free.problem.cone.order
        direction = system.corrector(direction, target)
        for _ in range(self._repeated_correctors):
            again = system.corrector(direction, target)
            if again.total_length <= direction.total_length:
                break
            direction = again

        allowed_residual = _RESIDUAL_SHARE * gap / (1 + float(np.linalg.norm(point.y)))
        is_last_resort = self.precision is Precision.EXTENDED
        rounds = _REFINEMENT_ROUNDS if is_last_resort else 1
        direction, dx = system.refined(direction, allowed_residual, rounds)
        if not is_last_resort and not np.linalg.norm(self._free.x_residual(point.x + dx)) <= allowed_residual:
            raise np.linalg.LinAlgError("the linear system needs a higher precision")
        return self._moved(point, direction, dx)

    def _factor(self, frames: Frames) -> Cholesky | ExtendedCholesky:
        dtype = np.float32 if self.precision is Precision.SINGLE else np.float64
        matrix = self._schur.formed(*frames.scaling(), dtype, self._workers, self._limits)
        if self.precision is not Precision.EXTENDED:
            return Cholesky(matrix, self._workers)

        def product(change: np.ndarray) -> np.ndarray:
            self._limits.enforce_time()
            return _schur_product(self._free, frames, change)

        return ExtendedCholesky(matrix, product, self._workers)

    def _moved(self, point: InteriorPoint, direction: "_Direction", dx: np.ndarray) -> InteriorPoint:
        share = float(np.interp(min(direction.x_length, direction.s_length), (0, 1), _BOUNDARY_SHARES))
        x_length = min(share * direction.x_length, 1.0)
        s_length = min(share * direction.s_length, 1.0)
        moved = InteriorPoint(
            y=point.y + s_length * direction.dy,
            x=point.x + x_length * dx,
            s=point.s + s_length * direction.ds,
        )
        # The lower bound relies on this check.
        is_inside = all(self._panels.is_inside(packed, self._workers) for packed in (moved.x, moved.s))
        if not (is_inside and np.isfinite(moved.x @ moved.s)):
            raise np.linalg.LinAlgError("rounding has carried the step out of the cone")
        return moved


def _schur_product(free: FreeVariables, frames: Frames, change: np.ndarray) -> np.ndarray:
    """H times a change of the free variables, without the rounding errors of the formed H."""
    return free.adjoint(frames.sandwich(free.slack_change(change)))


@dataclass(frozen=True)
class _Direction:
    """A change of the point, and the multiples of it that take X and S to the boundary of the cone."""

    dy: np.ndarray
    ds: np.ndarray
    framed_dx: Framed
    framed_ds: Framed
    x_length: float
    s_length: float

    @property
    def total_length(self) -> float:
        return min(self.x_length, 1.0) + min(self.s_length, 1.0)

    def gap(self, frames: Frames) -> float:
        """X·S after the longest step."""
        x_length = min(self.x_length, 1.0)
        s_length = min(self.s_length, 1.0)
        changes = zip(frames.point, self.framed_dx, self.framed_ds, strict=True)
        return float(sum(np.vdot(d + x_length * dx, d + s_length * ds) for d, dx, ds in changes))


class _NewtonSystem:
    """The directions from one point. Each removes both residuals, and has a given dX + dS in the frames."""

    def __init__(
        self,
        free: FreeVariables,
        point: InteriorPoint,
        frames: Frames,
        factor: Cholesky | ExtendedCholesky,
        limits: Limits,
    ) -> None:
        self._free = free
        self._x = point.x
        self._frames = frames
        self._factor = factor
        self._limits = limits
        self._s_residual = free.s_residual(point)
        # X changes by this much if S gives up its residual.
        self._x_response = np.zeros_like(point.x)
        if np.abs(self._s_residual).max() > _ROUNDING * np.abs(point.s).max():
            self._x_response = -frames.sandwich(self._s_residual)
        else:
            self._s_residual[:] = 0.0

    def predictor(self) -> _Direction:
        """Toward X S = 0."""
        return self._direction([-d for d in self._frames.point], self._x_response)

    def corrector(self, guess: _Direction, target: float) -> _Direction:
        """Toward X S = target · I, with the second-order term of `guess`."""
        totals = self._frames.centring(target, guess.framed_dx, guess.framed_ds)
        return self._direction(totals, self._x + self._x_response + self._frames.multiplier_out(totals))

    def _direction(self, totals: Framed, x_without_dy: np.ndarray) -> _Direction:
        self._limits.enforce_time()
        dy = self._free.space.directions @ self._factor.solve(-self._free.x_residual(x_without_dy))
        ds = self._free.problem.sparse_a @ dy + self._s_residual
        framed_ds = self._frames.slack_in(ds)
        framed_dx = [total - part for total, part in zip(totals, framed_ds, strict=True)]
        return self._measured(dy, ds, framed_dx, framed_ds)

    def _measured(self, dy: np.ndarray, ds: np.ndarray, framed_dx: Framed, framed_ds: Framed) -> _Direction:
        longest = 1 / _BOUNDARY_SHARES[0]
        x_length = self._frames.distance_to_boundary(framed_dx, longest)
        s_length = self._frames.distance_to_boundary(framed_ds, longest)
        return _Direction(dy, ds, framed_dx, framed_ds, x_length, s_length)

    def refined(self, direction: _Direction, allowed: float, rounds: int) -> tuple[_Direction, np.ndarray]:
        """The direction without the residual of X that rounding has left in it, and its dX."""
        dx = self._frames.multiplier_out(direction.framed_dx)
        for _ in range(rounds):
            change = self._correction(self._free.x_residual(self._x + dx), allowed)
            if change is None:
                break
            # Only the small correction goes through the frames, or the rounding errors would return.
            shift = self._free.slack_change(change)
            framed_shift = self._frames.slack_in(shift)
            dx -= self._frames.multiplier_out(framed_shift)
            direction = self._measured(
                direction.dy + self._free.space.directions @ change,
                direction.ds + shift,
                [old - part for old, part in zip(direction.framed_dx, framed_shift, strict=True)],
                [old + part for old, part in zip(direction.framed_ds, framed_shift, strict=True)],
            )
        return direction, dx

    def _correction(self, residual: np.ndarray, allowed: float) -> np.ndarray | None:
        """−H⁻¹ residual, by conjugate gradients. None if it is not needed, or if they gain nothing."""
        best = None
        least_norm = np.linalg.norm(residual)
        if least_norm <= allowed:
            return None
        approximations = conjugate_gradients(
            lambda search, _: _schur_product(self._free, self._frames, search), self._factor.solve, -residual
        )
        for approximation in islice(approximations, 1, _REFINEMENT_STEPS + 1):
            self._limits.enforce_time()
            norm = np.linalg.norm(approximation.residual)
            if norm < least_norm:
                best = approximation.solution
                least_norm = norm
            if least_norm <= allowed:
                break
        return best
