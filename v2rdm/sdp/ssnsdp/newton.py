"""Semismooth Newton steps on F, and when to take them. Numbers refer to Li, Wen, Yang and Yuan."""

from collections import deque
from collections.abc import Callable
from itertools import islice
from math import log
from typing import NamedTuple

import numpy as np

from ..backend.conjugate_gradients import conjugate_gradients
from ..parameters import NewtonParameters
from .admm import Admm
from .fixed_point import FixedPointMap, Point

# (3.16): a step is accepted if ‖F‖ is below ν times the largest of the last ζ.
_NU = 0.99
_ZETA = 10
# (3.19): the factors on κ after a good step and after a bad one. A step is good from this ρ on.
_GAMMA_GOOD = 0.5
_GAMMA_BAD = 3.0
_ETA = 0.3
# The plain steps after each Newton step. The linear model's error lies mostly where they are fast.
_SMOOTHING_STEPS = 3
# ADMM counts as slow by so many of its last steps.
_RECENT_STEPS = 100
# At worst, ADMM's ‖F‖ falls as the root of its steps.
_LEAST_POWER = 0.5


class Direction(NamedTuple):
    vector: np.ndarray
    cg_steps: int
    work: float


def direction(
    fixed_point_map: FixedPointMap,
    point: Point,
    mu: float,
    tolerance: float,
    most_steps: int,
    gives_up: Callable[[], bool] = lambda: False,
) -> Direction:
    """Algorithm 1: the solution S of (J + μ) S = −F.

    G takes the place of the paper's A Aᵀ = 1, and d lies in the null space of E.
    """
    blocks = fixed_point_map.blocks
    step = fixed_point_map.step_after(point)
    jacobian = blocks.jacobian(point.projections, blocks.split(point.vector).u, step, mu)
    adjoint_f = blocks.split(point.residual).adjoint

    def product(d: np.ndarray, g_times_d: np.ndarray) -> np.ndarray:  # (3.14)
        return jacobian.apply(d, with_f=False) + mu**2 / (2 * mu + 1) * g_times_d

    def precondition(residual: np.ndarray) -> np.ndarray:
        solved, nu = blocks.solve(residual)
        residual -= blocks.reaction(nu)  # Or rounding errors along the rows of E grow.
        return solved

    # Line 1.
    rhs = -jacobian.apply(np.zeros_like(point.y), with_f=True)
    rhs -= mu / (2 * mu + 1) * (adjoint_f + (mu + 1) * point.y_change[1])
    # Line 2. The residual (3.11) is this multiple of the reduced one.
    amplification = (2 * mu + 1) / (mu * (mu + 1))
    cg_steps = -1
    for found in islice(conjugate_gradients(product, precondition, rhs, blocks.device.dot), most_steps + 1):
        cg_steps += 1
        if amplification**2 * found.overlap <= tolerance**2 or gives_up():
            break
    # Line 3.
    d = found.solution
    u_change = -d / ((mu + 1) * fixed_point_map.sigma)
    adjoint_change = (jacobian.apply(d, with_f=True) - mu * adjoint_f) / (mu * (mu + 1))
    vector = np.concatenate([jacobian.direction(d), u_change, adjoint_change])
    return Direction(vector, cg_steps, (cg_steps + 3) * jacobian.cost)


class Newton:
    """Lines 5 to 10 of Algorithm 2."""

    def __init__(self, parameters: NewtonParameters, gives_up: Callable[[], bool] = lambda: False) -> None:
        self._parameters = parameters
        self._gives_up = gives_up
        self._kappa = 0.0
        self._recent_norms: deque[float] = deque(maxlen=_ZETA)

    def step(self, admm: Admm) -> None:
        """Move the point, unless the step is rejected."""
        parameters = self._parameters
        point = admm.point
        blocks = admm.map.blocks
        norm = point.residual_norm
        self._recent_norms.append(norm)
        mu = float(np.clip(self._kappa * norm or parameters.mu, 1e-6, 1.0))  # (3.9)
        tolerance = parameters.tau * norm * admm.map.sigma**0.5  # (3.10)
        admm.forget_steps()
        found = direction(admm.map, point, mu, tolerance, parameters.cg_steps, self._gives_up)

        trial = admm.copy()
        trial.move_to(point.vector + found.vector)
        squared = blocks.dot(found.vector, found.vector)
        # (3.17), over μ. It is 1 where the linear model holds.
        rho = -blocks.dot(trial.point.residual, found.vector) / (mu * squared) if squared else 0.0
        for _ in range(_SMOOTHING_STEPS):
            trial.plain_step(exact=True)
        admm.work += found.work + trial.work
        is_accepted = trial.point.residual_norm <= _NU * max(self._recent_norms)  # (3.16)
        if is_accepted:
            admm.point = trial.point  # (3.18)

        self._kappa = mu / norm  # (3.19)
        if not is_accepted or rho < 0:
            self._kappa *= _GAMMA_BAD
        elif rho >= _ETA and found.cg_steps < parameters.cg_steps:
            self._kappa *= _GAMMA_GOOD


class _Mark(NamedTuple):
    residual_norm: float
    work: float

    def gain_since(self, before: "_Mark") -> float:
        """The fall of log ‖F‖."""
        return log(max(before.residual_norm, 1e-300) / max(self.residual_norm, 1e-300))


class Switch:
    """Newton is tried when ADMM has slowed, and goes on while it gains more than ADMM would for that work.

    This takes the place of (3.20). A slow ADMM is taken to lower ‖F‖ as a power of its work.
    """

    def __init__(self, parameters: NewtonParameters) -> None:
        self._parameters = parameters
        self._next_trial = parameters.first_step
        self._admm_marks: list[_Mark] = []  # Since the last trial.
        self._newton_marks: list[_Mark] = []  # Those of the present trial, each with its least ‖F‖ so far.

    def wants_newton(self, admm: Admm, steps: int, may_begin: bool) -> bool:
        """Take note of the point after so many steps, and choose the next."""
        mark = _Mark(admm.point.residual_norm, admm.work)
        trial = self._newton_marks
        if trial:
            trial.append(_Mark(min(mark.residual_norm, trial[-1].residual_norm), mark.work))
            if self._has_lost():
                # A trial that lost at once was wasted, so the next waits longer.
                has_paid = trial[-1].gain_since(trial[0]) > self._admm_gain(trial[0], trial[-1])
                self._next_trial = steps + 1 if has_paid else 3 * steps
                self._newton_marks = []
                self._admm_marks.clear()
        else:
            self._admm_marks.append(mark)
            is_ready = may_begin and steps >= self._next_trial and mark.residual_norm > 0
            earlier = self._admm_marks[max(len(self._admm_marks) - _RECENT_STEPS, 0)]
            if is_ready and mark.gain_since(earlier) < log(self._parameters.slow):
                self._newton_marks = [mark]
        return bool(self._newton_marks)

    def _admm_gain(self, start: _Mark, end: _Mark) -> float:
        """What ADMM would have gained for the work between these.

        Its ‖F‖ swings with each new scale, so the last three quarters of its steps give the power.
        """
        first = self._admm_marks[len(self._admm_marks) // 4]
        last = self._admm_marks[-1]
        power = last.gain_since(first) / log(last.work / first.work) if first.work < last.work else 0.0
        return max(power, _LEAST_POWER) * log(end.work / start.work)

    def _has_lost(self) -> bool:
        """By the second half of the trial, and by no fewer than the ζ steps in which ‖F‖ need not fall."""
        trial = self._newton_marks
        if trial[-1].work < (1 + self._parameters.trial) * trial[0].work:
            return False
        middle = trial[max(min(len(trial) // 2, len(trial) - _ZETA - 1), 0)]
        return trial[-1].gain_since(middle) <= self._admm_gain(middle, trial[-1])
