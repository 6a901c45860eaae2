"""The course of SSNSDP: when to rescale, when to change between ADMM and Newton, and when to stop.

All choices rest on counted work, never on the clock, so that a run repeats.
"""

from collections import deque
from collections.abc import Iterator
from math import inf, log

from ..monitor import Monitor
from ..problem import Problem
from ..proof.certificates import ray_status
from ..solution import Status
from .attempts import RESTORING_STEPS, Proof
from .first_order import FirstOrder

_FIRST_RESCALE, _FIRST_RESCALE_WHEN_WARM, _RESCALE_GROWTH = 12, 100, 1.8
# σ is adapted after this many steps, or after this share of the run so far.
_SHORTEST_LEG, _LEG_SHARE = 15, 0.15
_NEWTON_FROM = 300
# ADMM counts as slow when its residual falls by less than this factor in 100 steps.
_SLOW = 3.0
# Newton may spend the work of this many ADMM steps before it is judged.
_NEWTON_TRIAL = 30
# The estimate has to stay within the tolerance for this many steps, since it oscillates.
_CONFIRMATIONS = 10
_TRIAL_SHARE, _TRIAL_SHARE_WHEN_WARM = 0.3, 0.1
_STALL_FROM = 4000
_POLISH_STEPS = 8


def _phases(method: FirstOrder, newton: bool, monitor: Monitor) -> Iterator[str]:
    """Take steps for ever, and name each."""
    steps, next_newton = 0, _NEWTON_FROM
    # A warm start's scale is already good.
    rescale_at = _FIRST_RESCALE_WHEN_WARM if method.warm else _FIRST_RESCALE
    while True:
        length = rescale_at - steps
        legs = max(1, round(length / max(_SHORTEST_LEG, _LEG_SHARE * steps)))
        for leg in range(legs):
            if leg:
                method.adapt_penalty()
            norm, work = method.point.residual_norm, method.work
            for _ in range(length // legs):
                method.admm_step()
                yield "admm"
        steps, rescale_at = rescale_at, int(rescale_at * _RESCALE_GROWTH)
        rate = _rate(norm, method.point.residual_norm, method.work - work)
        if newton and steps >= next_newton and 100 * rate * method.step_cost < log(_SLOW):
            taken = 0
            for _ in _newton_epoch(method, rate, monitor):
                taken += 1
                yield "newton"
            # A short epoch was a lost one, so the next waits longer.
            next_newton = steps if taken > 3 else 3 * steps
        method.rescale(adapt_sigma=steps > _FIRST_RESCALE)


def _newton_epoch(method: FirstOrder, admm_rate: float, monitor: Monitor) -> Iterator[None]:
    """Newton steps, for as long as the last three gain more per unit of work than ADMM did."""
    marks = deque([(method.point.residual_norm, method.work)], maxlen=4)
    while method.point.residual_norm > 0:
        method.newton_step(monitor.out_of_time)
        yield
        marks.append((method.point.residual_norm, method.work))
        norm, work = marks[0]
        on_trial = len(marks) < 4 and method.work - work < _NEWTON_TRIAL * method.step_cost
        rate = _rate(norm, method.point.residual_norm, method.work - work)
        if not on_trial and rate <= max(admm_rate, 0.0):
            return


def _rate(before: float, after: float, work: float) -> float:
    return log(max(before, 1e-300) / max(after, 1e-300)) / work


def run_first_order(
    problem: Problem,
    method: FirstOrder,
    monitor: Monitor,
    *,
    newton: bool,
    polish_step_cost: float | None,
) -> Status | None:
    """Step until a status is reached, or return None once the polish is the cheaper way on.

    Convergence rests on bounds where the problem allows them, and on the error estimate elsewhere.
    """
    errors: list[float] = []  # in units of the tolerance
    least: list[float] = []
    proof = Proof(method, monitor) if problem.fixed_traces else None
    for phase in _phases(method, newton, monitor):
        report = method.report(phase)
        monitor.record(report)
        errors.append(monitor.excess(report))
        least.append(min([errors[-1], *least[-1:]]))
        step, needed = len(errors), _CONFIRMATIONS if phase == "admm" else 2
        recent = max(errors[-needed:]) if step >= needed else inf
        if proof.holds(step, recent) if proof else recent <= 1:
            return Status.CONVERGED
        pace = monitor.elapsed / method.work  # seconds for an operation
        status = monitor.limit_reached(min(RESTORING_STEPS * method.step_cost * pace, 0.1 * monitor.elapsed))
        if status is None and polish_step_cost is not None:
            # A polish that is cut short leaves a worse point than it was given.
            in_time = not monitor.out_of_time(_POLISH_STEPS * polish_step_cost * pace)
            if in_time and _polish_is_cheaper(least, method, polish_step_cost):
                if proof:
                    proof.last_lower_bound(min(step // 4, RESTORING_STEPS) if monitor.is_limited else 0)
                return None
        elif status is None and _stalled(least, method):
            status = Status.STALLED
        if status is None and problem.interior is None and step % 50 == 0:
            status = ray_status(problem, *method.rays())
        if status is not None:
            if proof:
                proof.last_lower_bound(min(step // 4, RESTORING_STEPS))
            return status
    raise AssertionError("the phases never end")


def _stalled(least: list[float], method: FirstOrder) -> bool:
    """No real gain over the second half of the run. At the level of rounding errors that shows early."""
    at_rounding = method.point.residual_norm <= 1e-12 * method.point.norm
    return len(least) >= (100 if at_rounding else _STALL_FROM) and least[-1] >= 0.7 * least[len(least) // 2]


def _polish_is_cheaper(least: list[float], method: FirstOrder, step_cost: float) -> bool:
    """ADMM gets a share of the polish's cost to show its rate, and goes on only while that rate wins."""
    # The polish gains a factor of about 4 a step, and setting it up costs another two.
    polish_cost = step_cost * (2 + min(log(max(least[-1], 1.0), 4), 15))
    if method.work < (_TRIAL_SHARE_WHEN_WARM if method.warm else _TRIAL_SHARE) * polish_cost:
        return False
    rate = _rate(least[2 * len(least) // 3], least[-1], method.work / 3)
    proof_cost = 0.75 * RESTORING_STEPS * method.step_cost
    remaining = log(max(least[-1], 1.0)) / rate + proof_cost if rate > 0 else inf
    return remaining > polish_cost or method.work > 30 * step_cost
