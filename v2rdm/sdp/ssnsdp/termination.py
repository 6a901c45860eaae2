"""What a first-order step reports, and whether the steps go on."""

from math import inf, log

import numpy as np

from ..history import Report
from ..parameters import TerminationParameters
from ..solution import Status
from .fixed_point import State


def report(state: State, phase: str) -> Report:
    """The error is X·S, by which the objective differs from the Lagrangian, plus the Lagrangian's own error.

    The latter is at most ‖F‖ times the distance from Z to the solution, which has to be estimated.
    """
    problem, point, unit = state.problem, state.point, state.unit
    objective, residual = problem.offset + float(problem.b @ point.y), point.residual_norm
    gap, first_order = point.complementarity + float(point.imbalance @ point.y), abs(point.complementarity)
    distance = state.run.parameters.termination.distance * (point.norm * (point.x_norm + residual)) ** 0.5
    if not problem.has_bounds:  # no certifier will check this estimate
        first_order, distance = max(first_order, abs(gap)), point.norm
    parts = zip(state.packed, state.split(point.residual)[0], strict=False)
    (squared,) = state.comm.totals(sum(kind.unscaled_square(f) for kind, f in parts))
    ranks = [rank for own in point.projections for rank in own.ranks]
    waiting = len(problem.operators.blocks) if problem.operators and not state.operator else 0
    return Report(
        phase=phase,
        objective=objective,
        dual_objective=objective - unit * gap,
        x_infeasibility=unit * float(np.linalg.norm(point.imbalance)),
        s_infeasibility=squared**0.5 / state.sigma,
        error=unit * (first_order + residual * distance),
        ranks=ranks + [0] * waiting,
        iterate=state.snapshot(),
        is_provisional=problem.operators is not None and state.operator is None,
    )


class Termination:
    def __init__(self, rule: TerminationParameters, warm: bool) -> None:
        self._rule, self._trial_share = rule, rule.trial_share[warm]
        self._errors: list[float] = []  # in tolerances
        self._least: list[float] = []

    def estimate(self, state: State) -> float:
        """Take note of the latest step, and give its error in tolerances."""
        latest = state.run.history.latest
        self._errors.append(inf if latest.is_provisional else state.run.history.excess(latest))
        self._least.append(min([self._errors[-1], *self._least[-1:]]))
        needed = self._rule.confirmations if latest.phase == "admm" else 2
        return max(self._errors[-needed:]) if len(self._errors) >= needed else inf

    def gives_up(self, state: State) -> Status | None:
        run, point, least = state.run, state.point, self._least
        last_steps, most = run.parameters.certifier.reserve
        reserve = min(last_steps / state.steps, most) * run.limits.elapsed  # for the last lower bound
        if status := run.limits.reached(len(run.history.steps), reserve):
            return status
        if state.operator and state.comm.largest(run.spare_memory(point.projections[-1].ranks) < 0):
            return Status.MAX_MEMORY
        # No real gain over the second half of the run. At the level of rounding errors that shows early.
        patience = 100 if point.residual_norm <= 1e-12 * point.norm else self._rule.stall_steps
        stalled = len(least) >= patience and least[-1] >= self._rule.stall_share * least[len(least) // 2]
        return Status.STALLED if stalled and not run.plan.polishes else None

    def prefers_polish(self, state: State) -> bool:
        """ADMM goes on only while its rate would finish sooner."""
        run, least, step_cost = state.run, self._least, state.run.plan.polish_step_cost
        seconds = self._rule.polish_steps * step_cost * run.limits.elapsed / state.work
        # A polish that is cut short leaves a worse point than it was given.
        if not run.plan.polishes or run.limits.out_of_time(seconds):
            return False
        # The polish gains a factor of about 4 a step, and setting it up costs another two.
        polish_cost = step_cost * (2 + min(log(max(least[-1], 1.0), 4), 15))
        if state.work < self._trial_share * polish_cost:
            return False
        rate = log(max(least[2 * len(least) // 3], 1e-300) / max(least[-1], 1e-300)) / (state.work / 3)
        certifying_cost = self._rule.certifying_steps * state.work / state.steps
        remaining = log(max(least[-1], 1.0)) / rate + certifying_cost if rate > 0 else inf
        return remaining > polish_cost or state.work > 30 * step_cost
