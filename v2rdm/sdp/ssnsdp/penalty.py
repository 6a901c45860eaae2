"""When the penalty and the scale change. σ makes the scaled X and S travel equally far, row by row too."""

from itertools import pairwise

import numpy as np

from ..blocks.operator import OperatorKind
from ..certify.infeasibility import ray_status
from ..linalg.projection import project
from ..run import Run
from ..solution import Status
from . import admm
from .fixed_point import State

_Travels = list[tuple[np.ndarray, np.ndarray]]


class Penalty:
    def __init__(self, state: State, warm: bool) -> None:
        self._rule, self._weights = state.run.parameters.penalty, np.ones(state.problem.cone.order)
        self._operator_rule, self._steps, self._joined = state.run.parameters.operator, 0, 0
        self._depth = 1.0  # of the present dip
        self._dip_steps, self._changes, self._rescale_seconds = 0, 0, state.run.limits.elapsed
        warm = warm and not _waits_for_operator(state)
        self._plan(self._rule.first_warm_rescale if warm else self._rule.first_rescale)
        self._mark(state)

    def _plan(self, rescale_at: int) -> None:
        """The steps at which σ changes. The scale does at the last of them."""
        length = rescale_at - self._steps
        count = max(1, round(length / max(self._rule.interval, self._rule.interval_share * self._steps)))
        self._due = [self._steps + length * (index + 1) // count for index in range(count)]

    def _mark(self, state: State) -> None:
        self._anchor, self._anchor_multipliers = state.point.projections, state.point.multipliers
        self._anchor_iterate = state.snapshot()

    @property
    def is_due_to_rescale(self) -> bool:
        return self._due == [self._steps + 1] and not self.is_in_dip

    @property
    def is_in_dip(self) -> bool:
        return self._dip_steps > 0

    def update(self, state: State) -> None:
        """After each ADMM step. Those of a dip do not count toward the next change."""
        if self.is_in_dip:
            self._dip_steps -= 1
            if not self.is_in_dip:
                admm.multiply_penalty(state, 1 / self._depth)
                self._mark(state)
            return
        self._steps += 1
        if self._steps >= self._due[0]:
            self._adapt(state)
            self._mark(state)
            self._changes += 1
            if state.operator and self._steps >= self._operator_rule.first_dip:
                self._dip(state)

    def _dip(self, state: State) -> None:
        rule, creeps = self._operator_rule, _creeps(state)
        if creeps or self._changes % 2 == 0:
            self._depth = rule.deep_dip if creeps and _is_stuck(state.run) else rule.dip
            admm.multiply_penalty(state, self._depth)
            self._dip_steps = int(rule.long_dip * self._steps) if creeps else rule.dip_steps

    def _adapt(self, state: State) -> None:
        del self._due[0]
        travels = self._travels(state)
        adapts = self._steps > self._rule.first_rescale and min(self._squares(state, travels)) > 0
        factor = self._factor(state, travels) if adapts else 1.0
        if state.operator or (not self._due and self._joins(state)):
            rule = self._operator_rule
            factor = min(factor, rule.largest_sigma(self._steps) / state.sigma)
            if _creeps(state):
                factor = min(factor, max(rule.lagging_fall, self._rule.usual / state.sigma))
        if not self._due:
            self._weights = self._row_weights(state, travels) if adapts else self._weights
            del travels
            self._rescale_in_time(state, factor)
            self._plan(self._next_rescale(state))
        elif max(factor, 1 / factor) > self._rule.least_change:
            admm.multiply_penalty(state, factor)

    def _joins(self, state: State) -> bool:
        return _waits_for_operator(state) and self._steps >= self._operator_rule.warm_up

    def _next_rescale(self, state: State) -> int:
        if state.operator is None:
            return int(self._steps * self._rule.rescale_growth)
        rule = self._operator_rule
        return self._joined + max(rule.first_rescale, int((self._steps - self._joined) * rule.rescale_growth))

    def _rescale_in_time(self, state: State, factor: float) -> None:
        """A new scale cannot be broken off, so none is begun that would outlast `max_time`."""
        limits, growth = state.run.limits, self._operator_rule.rescale_cost if self._joins(state) else 1.0
        if not limits.out_of_time(growth * self._rescale_seconds):
            started = limits.elapsed
            self._rescale(state, factor)
            self._rescale_seconds = limits.elapsed - started

    def _rescale(self, state: State, factor: float) -> None:
        latest, residual, run = state.snapshot()(), state.point.residual_norm, state.run
        del self._anchor, self._anchor_iterate  # the new scale needs their memory
        if self._joins(state):
            state.use_operator(OperatorKind(state.problem, run.parameters, run.workers))
            residual, self._joined = max(residual, run.parameters.admm.cold_residual), self._steps
        state.sigma *= factor
        admm.rescale(state, latest, state.floors(residual), self._weights)

    def _travels(self, state: State) -> _Travels:
        """How X and σ S have moved in the packed blocks."""
        pairs = list(zip(self._anchor, state.point.projections, strict=True))[: len(state.packed)]
        return [(moved := end.x - start.x, moved - end.z + start.z) for start, end in pairs]

    def _squares(self, state: State, travels: _Travels) -> list[float]:
        return state.comm.totals(*np.sum([[x @ x, s @ s] for x, s in travels], axis=0))

    def _factor(self, state: State, travels: _Travels) -> float:
        x, s = self._squares(state, travels)
        if kind := state.operator:  # late in a run, their X travels far while the others' stands still
            (moved,) = state.comm.totals(kind.squared_distance(self._anchor[-1], state.point.projections[-1]))
            x = max(x, moved / kind.boost)
        # Only a problem with bounds has a natural size for S, and so a usual σ.
        pull = (self._rule.usual / state.sigma) ** (self._rule.pull * state.problem.has_bounds)
        return float(np.clip((pull * (x / s) ** 0.5) ** self._rule.exponent, 0.5, 2))

    def _row_weights(self, state: State, travels: _Travels) -> np.ndarray:
        """Each row's multiple of σ. A row's ratio is noisy, so its old weight fades."""
        x, s = np.hstack(
            [list(map(kind.row_squares, own)) for kind, own in zip(state.packed, travels, strict=True)]
        )
        x_total, s_total, rows = state.comm.totals(x.sum(), s.sum(), len(x))
        ratio = (x / x_total + (floor := self._rule.row_floor / rows)) / (s / s_total + floor)
        return self._weights**self._rule.row_memory * np.clip(ratio, 1e-2, 1e2) ** self._rule.row_exponent

    def ray_status(self, state: State) -> Status | None:
        """Where there is no solution, the travel since σ last changed is a ray that proves it."""
        start, end, problem = self._anchor_iterate(), state.snapshot()(), state.problem
        s, x = (
            project(problem.cone, part, state.run.workers)[0] for part in (end.s - start.s, end.x - start.x)
        )
        multipliers = state.unit * (state.point.multipliers - self._anchor_multipliers)
        return ray_status(problem, end.y - start.y, s, x, multipliers)


def _creeps(state: State) -> bool:
    """An energy that stays beyond the tolerance of its lower bound is creeping down a flat valley.

    One that has risen since the bound was found is not.
    """
    run = state.run
    lagged = bool(run.lower_lags) and run.lower_lags[-1] > 1
    return lagged and run.history.tolerance < run.history.latest.objective - run.bracket.lower < np.inf


def _is_stuck(run: Run) -> bool:
    """Whether dips of the usual depth have failed to bring the lower bound nearer."""
    share = run.parameters.operator_certifier.standstill
    return any(lag > max(share * last, 2) for last, lag in pairwise(run.lower_lags))


def _waits_for_operator(state: State) -> bool:
    return state.problem.operators is not None and state.operator is None
