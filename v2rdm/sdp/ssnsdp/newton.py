"""Semismooth Newton steps on F, and when to take them. Numbers refer to Li, Wen, Yang and Yuan."""

from collections import deque
from itertools import islice
from math import log

import numpy as np

from ..linalg.conjugate_gradients import conjugate_gradients
from . import admm
from .fixed_point import State


def direction(state: State, mu: float, tolerance: float, most_steps: int) -> tuple[np.ndarray, int]:
    """Algorithm 1: the solution S of (J + μ) S = −F, and the count of CG steps.

    G takes the place of the paper's A Aᵀ = 1, and d lies in the null space of E. The vector also holds the
    unknowns that the kinds add, which make the system indefinite.
    """
    point, comm, rows, count = state.point, state.comm, state.problem.equalities.matrix, len(state.b)
    u, adjoint_f = state.split(point.vector)[1][0], state.split(point.residual)[1][1]
    pairs = zip(state.kinds, point.projections, strict=True)
    jacobians = [kind.jacobian(own, u, state.step_at(point), mu) for kind, own in pairs]
    edges = np.cumsum([count, *(own.unknowns for own in jacobians)])

    def apply_t(vector: np.ndarray, with_f: bool = False) -> np.ndarray:  # (3.15)
        d, *unknowns = np.split(vector, edges[:-1])
        images, equations = zip(
            *(t.apply(d, v, with_f) for t, v in zip(jacobians, unknowns, strict=True)), strict=True
        )
        state.work += comm.totals(sum(own.cost for own in jacobians))[0] + state.solve_cost
        return np.concatenate([comm.sum(np.sum(images, axis=0)), *equations])

    def product(vector: np.ndarray, g_times_vector: np.ndarray) -> np.ndarray:  # (3.14)
        image = apply_t(vector)
        image[:count] += mu**2 / (2 * mu + 1) * g_times_vector[:count]
        return image

    def precondition(vector: np.ndarray) -> np.ndarray:
        d, *unknowns = np.split(vector, edges[:-1])
        solved, nu = state.factor.solve(d, np.zeros(rows.shape[0]))
        d -= rows.T @ nu  # or rounding errors along the rows of E grow
        return np.concatenate(
            [solved, *(t.precondition(v) for t, v in zip(jacobians, unknowns, strict=True))]
        )

    def dot(left: np.ndarray, right: np.ndarray) -> float:
        return left[:count] @ right[:count] + comm.totals(left[count:] @ right[count:])[0]

    # Line 1.
    a = -apply_t(np.zeros(edges[-1]), with_f=True)
    a[:count] -= mu / (2 * mu + 1) * (adjoint_f + (mu + 1) * point.pull[1])
    # Line 2. The residual (3.11) is this multiple of the reduced one.
    amplification, best, steps = (2 * mu + 1) / (mu * (mu + 1)), None, 0
    for steps, found in enumerate(islice(conjugate_gradients(product, precondition, a, dot), most_steps + 1)):  # noqa: B007
        best = found if best is None or state.operator is None or found.overlap < best.overlap else best
        if amplification**2 * found.overlap <= tolerance**2 or state.run.limits.out_of_time():
            break
    # Line 3.
    assert best is not None
    d, *unknowns = np.split(best.solution, edges[:-1])
    adjoint_change = (apply_t(best.solution, with_f=True)[:count] - mu * adjoint_f) / (mu * (mu + 1))
    parts = [t.direction(d, v) for t, v in zip(jacobians, unknowns, strict=True)]
    return np.concatenate([*parts, -d / ((mu + 1) * state.sigma), adjoint_change]), steps


class Newton:
    """It is tried when ADMM has slowed, and goes on while it gains more for each operation than ADMM did."""

    def __init__(self, state: State) -> None:
        self._rule, self._kappa = state.run.parameters.newton, 0.0
        self._next_trial = self._rule.first_step if state.run.plan.newton else np.inf
        self._admm_marks: deque[tuple[float, float]] = deque(maxlen=50)
        self._marks: list[tuple[float, float]] = []  # ‖F‖ and the work, for each step of the present epoch
        self._recent_norms: deque[float] = deque(maxlen=self._rule.zeta)

    def is_wanted(self, state: State, may_begin: bool) -> bool:
        steps, mark = len(state.run.history.steps), (state.point.residual_norm, state.work)
        self._recent_norms.append(mark[0])
        (self._marks or self._admm_marks).append(mark)
        admm_rate, step_cost = _rate(self._admm_marks[0], self._admm_marks[-1]), state.work / state.steps
        if not self._marks:
            is_slow = 100 * admm_rate * step_cost < log(self._rule.slow)  # in place of (3.20)
            self._marks = [mark] if may_begin and is_slow and steps >= self._next_trial and mark[0] else []
            return bool(self._marks)
        is_judged = len(self._marks) > 3 or mark[1] - self._marks[0][1] > self._rule.trial * step_cost
        if is_judged and _rate(self._marks[-4:][0], mark) <= max(admm_rate, 0.0):
            # A short epoch was a lost one, so the next waits longer.
            self._next_trial, self._marks = (steps + 1 if len(self._marks) > 4 else 3 * steps), []
            self._admm_marks = deque([mark], self._admm_marks.maxlen)
        return bool(self._marks)

    def step(self, state: State) -> State:
        rule, point, trial = self._rule, state.point, state.fork()
        norm = point.residual_norm
        mu = float(np.clip(self._kappa * norm or rule.mu, 1e-6, 1.0))  # (3.9)
        s, steps = direction(trial, mu, rule.tau * norm * state.sigma**0.5, rule.cg_steps)  # (3.10)
        trial.point = trial.evaluate(point.vector + s, exact=True)
        f, moved = (
            np.concatenate(state.split(part)[0][: len(state.packed)]) for part in (trial.point.residual, s)
        )
        overlap, squared = state.comm.totals(f @ moved, moved @ moved)
        rho = -overlap / (mu * squared) if squared else 0.0  # (3.17), over μ: 1 where the linear model holds
        for _ in range(3):  # the model's error lies mostly where ADMM is fast
            admm.plain_step(trial, exact=True)
        accepted = trial.point.residual_norm <= rule.nu * max(self._recent_norms)  # (3.16)
        quality = 2 if not accepted or rho < rule.eta[0] else int(rho < rule.eta[1] or steps >= rule.cg_steps)
        self._kappa = rule.gamma[quality] * mu / norm  # (3.19)
        state.work, trial.steps = trial.work, state.steps
        for kind in trial.kinds:
            kind.stretch(0.0)
        return trial if accepted else state  # (3.18)


def _rate(before: tuple[float, float], after: tuple[float, float]) -> float:
    return log(max(before[0], 1e-300) / max(after[0], 1e-300)) / (after[1] - before[1] or 1.0)
