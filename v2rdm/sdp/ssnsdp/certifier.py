"""Bounds from a first-order point, by restoring the feasibility of y or of X on a copy of the state.

X's infeasibility is the penalty times the drift of S, and y's is the drift of X over the penalty. So the
penalty falls, or rises, stage by stage. A single jump would freeze the errors that a slow change removes.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, islice, repeat
from math import inf

import numpy as np

from ..certify.bracket import AIM
from ..run import Run
from ..solution import Multiplier
from . import admm
from .definite import are_definite
from .fixed_point import State


class Certifier:
    """Distances are in tolerances, from the latest point."""

    def __init__(self, run: Run) -> None:
        self._run, parameters = run, run.parameters
        self._rule = parameters.operator_certifier if run.problem.operators else parameters.certifier
        self._rested_at, self._overdue_at, self._next_estimate = 0, 0.0, inf
        self._steps = self._failures = 0

    def is_due(self, estimate: float) -> bool:
        history, rule, steps = self._run.history, self._rule, len(self._run.history.steps)
        changed = estimate < self._next_estimate or steps >= self._overdue_at
        if not (self._run.proves and changed and steps >= self._rested_at):
            return False
        recent = history.steps[-1 - int(rule.settled_share * steps) :]
        settled = (
            estimate <= rule.earliest[1] and np.ptp([own.objective for own in recent]) < history.tolerance
        )
        return bool(settled or estimate <= np.clip(steps / rule.steps_per_tolerance, *rule.earliest))

    def tighten(self, state: State, estimate: float) -> None:
        """Improve the run's bracket. After a failure the stages are longer, and the upper bound farther."""
        run, rule, steps, self._steps = self._run, self._rule, len(self._run.history.steps), 0
        stage = max(rule.stage * min(1 + self._failures, 3), int(rule.stage_share * steps))
        # An infeasible point lies below the optimum, by about −X·S.
        shortfall = max(-state.unit * state.point.complementarity / run.history.tolerance, 0.0)
        attempt = self._lower_then_upper if state.operator else self._upper_then_lower
        excess = attempt(state, stage, shortfall)
        run.lower_lags.append(-self._above(run.bracket.lower))
        # Attempts that fail may not crowd out the steps.
        self._rested_at, self._overdue_at = steps + min(self._steps // 2, steps // 3), 1.2 * steps + 50
        self._next_estimate = estimate / float(np.clip(excess, *rule.progress))
        self._failures += 1

    def _upper_then_lower(self, state: State, stage: int, shortfall: float) -> float:
        """Returns how far the lower bound has missed, as the factor by which the estimate should fall."""
        run, rule = self._run, self._rule
        reach = rule.reach + rule.reach_growth * self._failures
        self._lower_the_upper(state, stage, shortfall, reach)
        if self._above(run.bracket.upper) - shortfall > reach:
            return 1.0
        # The lower bound's last tenths are the dearest steps of all, so longer stages try to leave it room.
        nearer = self._above(run.bracket.upper) - shortfall - rule.second_gain
        if self._above(run.bracket.upper) > rule.second_try and nearer > 0:
            self._lower_the_upper(state, 2 * stage, shortfall, nearer)
        room = min(2 * AIM - self._above(run.bracket.upper), AIM + rule.largest_descent)
        self._raise_the_lower(state, room, stage, rule.stages)
        return 1 - room - self._above(run.bracket.lower)

    def _lower_then_upper(self, state: State, stage: int, shortfall: float) -> float:
        """The test of operator blocks is the dearest part, so it waits for a lower bound that it can meet."""
        run, rule, (least, ample) = self._run, self._rule, self._rule.operator_reach

        def reach() -> float:
            return min(2 * AIM + self._above(run.bracket.lower) - shortfall, rule.reach)

        if reach() < ample:
            self._raise_the_lower(
                state, rule.operator_room - shortfall, stage, rule.stages, rule.gradual_stages
            )
        if reach() >= least:
            self._lower_the_upper(state, stage, shortfall, reach())
        return ample - reach()

    def _lower_the_upper(self, state: State, stage: int, shortfall: float, reach: float) -> None:
        run = self._run
        if self._above(run.bracket.upper) - shortfall > min(1 + self._rule.margin_cost, reach):
            with run.doing("proving an upper bound"):
                run.bracket = run.bracket.with_upper(*self._upper_bound(state, stage, shortfall, reach))

    def last_lower_bound(self, state: State, thorough: bool) -> None:
        """For a run that ends without convergence, or goes on to the polish."""
        run, rule = self._run, self._rule
        if not run.proves:
            return
        run.bracket = run.bracket.with_lower(*self._lower_bound(state, _operator_part(state)))
        affordable = len(run.history.steps) // (rule.steps_per_last_step * rule.stage)
        stages, is_gradual = (
            thorough * min(affordable, rule.last_stages),
            rule.ends_gradually or state.operator,
        )
        self._raise_the_lower(state, 1.0, rule.stage, stages, stages if is_gradual else 0)

    def _above(self, objective: float) -> float:
        return (objective - self._run.history.latest.objective) / self._run.history.tolerance

    def _stage(self, state: State, factor: float, steps: int) -> None:
        """Steps under a multiple of the penalty."""
        if self._run.limits.out_of_time():
            return
        if state.operator:  # these steps are dear
            steps = max(self._rule.stage, steps // 2)
            state.operator.follow_penalty(factor)
        if factor != 1:
            admm.multiply_penalty(state, factor)
        for _ in range(steps - 1):
            if not self._run.limits.out_of_time():
                admm.step(state)
        self._steps += steps if state.operator or not state.problem.operators else steps // 4

    def _upper_bound(
        self, original: State, stage: int, shortfall: float, reach: float
    ) -> tuple[float, np.ndarray | None]:
        """The steps ask S for a margin of a small cost, so they need not converge to become feasible."""
        run, rule, problem, state = self._run, self._rule, self._run.problem, original.fork()
        cost, least = rule.margin_cost * min(reach, 1.0) * run.history.tolerance / state.unit, -inf
        state.margin = rule.largest_margin
        for index, factor in enumerate(_schedule(rule.rise, rule.stages)):
            pairs = zip(state.kinds, state.point.projections, strict=True)
            (price,) = state.comm.totals(sum(kind.margin_cost(own) for kind, own in pairs))
            if not index or not 0 < state.margin * price < 1.5 * cost:  # X may still grow
                state.margin = min(cost / (price + 1e-30), rule.largest_margin)
            self._stage(state, factor, stage)
            # The objective is the best bound to expect. It can overshoot for one stage.
            before, least = least, self._above(problem.offset + problem.b @ state.point.y) - shortfall
            is_last = index == rule.stages - 1
            if min(before, least) > reach or run.limits.out_of_time():
                break
            if not index or (least - before > rule.settled_rise and not is_last):
                continue
            lift = float(np.clip(0.9 * (reach - least), 0.0, rule.centre_cost))
            upper = run.bounds.upper(y := run.bounds.feasible(state.point.y, lift * run.history.tolerance))
            wanted = reach if is_last else min(max(least + lift + 0.15, 1.0), reach)
            is_near = self._above(upper) - shortfall <= wanted
            if y is not None and is_near and (state.operator is None or are_definite(state.operator, y, run)):
                return upper, y
        return inf, None

    def _raise_the_lower(
        self, original: State, room: float, stage: int, stages: int, gradual: int = 0
    ) -> None:
        distances: list[float] = []

        def stands_still(over: int = 1) -> bool:
            share = self._rule.standstill
            return len(distances) > over + 1 and min(distances[-over:]) > share * min(distances[:-over])

        def is_done() -> bool:
            near = -self._above(self._run.bracket.lower) <= (room if stands_still() else min(room, 1.0))
            return near or stands_still(self._rule.still_stages) or self._run.limits.out_of_time()

        with self._run.doing("proving a lower bound"):
            bounds = self._lower_bounds(original, stage, gradual, stands_still)
            for bound, multiplier in islice(bounds, 0 if is_done() else stages):
                self._run.bracket = self._run.bracket.with_lower(bound, multiplier)
                distances.append(-self._above(bound) - min(room, 0.0))
                if is_done():
                    break

    def _lower_bounds(
        self, original: State, stage: int, gradual: int, stands_still: Callable[[], bool]
    ) -> Iterator[tuple[float, Multiplier]]:
        """One for each stage but the `gradual` ones, which come first and keep the run's own scale.

        The bounds stand still while y crosses a flat valley. A tiny σ hastens that.
        """
        rule, state, sigma = self._rule, original.fork(), original.sigma
        limits, reserve = self._run.limits, self._run.limits.seconds_left / 2
        for factor in _schedule(rule.gradual_fall, gradual):
            self._stage(state, factor, stage)
            imbalance = state.unit * np.linalg.norm(state.point.imbalance) / self._run.history.tolerance
            is_balanced = (
                state.comm.largest(imbalance) <= rule.imbalance and state.sigma <= rule.balanced_sigma
            )
            if is_balanced or limits.out_of_time(reserve):
                break
        if limits.out_of_time():
            return
        latest, fixed = state.snapshot()(), _operator_part(state)
        if state.operator:  # with their X fixed, the operator blocks are a part of the objective
            state.b = state.b - state.comm.sum(np.array(fixed.adjoint)) / state.unit
            state.use_operator(None)
        else:
            vars(original).pop("factor", None)  # it is soon made again, and the new one needs its memory
        state.sigma, factor = min(rule.fall[0] * sigma, rule.fall[1] * state.sigma), 1.0
        admm.rescale(state, latest, state.floors(0.0)._replace(s=rule.s_floor))
        del latest
        while True:
            self._stage(state, factor, stage)
            yield self._lower_bound(state, fixed)
            factor = rule.plunge if stands_still() else rule.fall[1]

    def _lower_bound(self, state: State, fixed: Multiplier) -> tuple[float, Multiplier]:
        """From the state's X, made semidefinite to double precision."""
        pairs = zip(state.packed, state.point.projections, strict=False)
        step = state.step_at(state.point)
        x = np.concatenate([kind.scale.apply(kind.definite_part(own.z, step)) for kind, own in pairs])
        x *= state.unit
        return self._run.bounds.lower(replace(fixed, x=x))


def _schedule(factors: tuple[float, ...], stages: int) -> Iterator[float]:
    return islice(chain(factors, repeat(factors[-1])), stages)


def _operator_part(state: State) -> Multiplier:
    if state.operator is None:
        return Multiplier(np.zeros(0))
    scaled = state.operator.unscaled(state.point.projections[-1], state.sigma)().factors
    factors = tuple(state.unit**0.5 * factor for factor in scaled)
    return Multiplier(np.zeros(0), factors, *state.operator.operators.adjoint(factors))
