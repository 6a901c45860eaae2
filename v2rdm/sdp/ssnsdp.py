"""The course of SSNSDP: when to rescale, when to change between ADMM and Newton, and when to stop.

All choices rest on counted work, never on the clock, so that a run repeats.
"""

from collections.abc import Iterator
from itertools import count
from math import inf, log

from .certificates import ray_status
from .first_order import FirstOrder
from .monitor import Monitor
from .problem import Problem
from .solution import Status

_FIRST_RESCALE, _RESCALE_GROWTH = 15, 1.4
_ADAPT_SIGMA_FROM = 100
NEWTON_FROM = 300
# ADMM counts as slow when its residual falls by less than this factor in 100 steps.
_SLOW = 3.0
_FAILED_NEWTON_STEPS = 2
# The estimate has to stay within the tolerance for this many steps, since it oscillates.
_CONFIRMATIONS = 10
_STALL_FROM = 4000


def _phases(method: FirstOrder, newton: bool, warm: bool) -> Iterator[str]:
    """Take steps for ever, and name each."""
    steps, next_newton = 0, NEWTON_FROM
    # A warm start's scale is already good.
    rescale_at = _ADAPT_SIGMA_FROM if warm else _FIRST_RESCALE
    while True:
        length = rescale_at - steps
        for step in range(length):
            if step == length // 2:
                norm, work = method.point.residual_norm, method.work
            method.admm_step()
            yield "admm"
        steps, rescale_at = rescale_at, int(rescale_at * _RESCALE_GROWTH)
        rate = _rate(norm, method.point.residual_norm, method.work - work)
        if newton and steps >= next_newton and 100 * rate * method.step_cost < log(_SLOW):
            taken = 0
            for _ in _newton_epoch(method, rate):
                taken += 1
                yield "newton"
            # A short epoch was a lost one, so the next waits longer.
            next_newton = steps if taken > 4 else 2 * steps
        method.rescale(adapt_sigma=steps >= _ADAPT_SIGMA_FROM)


def _newton_epoch(method: FirstOrder, admm_rate: float) -> Iterator[None]:
    """Newton steps, for as long as the last three gain more per unit of work than ADMM did."""
    marks = [(method.point.residual_norm, method.work)]
    failures = 0
    while failures < _FAILED_NEWTON_STEPS and method.point.residual_norm > 0:
        failures = 0 if method.newton_step() else failures + 1
        yield
        marks.append((method.point.residual_norm, method.work))
        if len(marks) > 3:
            norm, work = marks[-4]
            if _rate(norm, method.point.residual_norm, method.work - work) <= max(admm_rate, 0.0):
                return


def _rate(before: float, after: float, work: float) -> float:
    return log(max(before, 1e-300) / max(after, 1e-300)) / work


def run_first_order(
    problem: Problem, method: FirstOrder, monitor: Monitor, *, newton: bool, warm: bool, polish_cost: float | None
) -> Status | None:
    """Step until a status is reached, or return None once the polish is the cheaper way on.

    Where the polish stands by, convergence must also be proven by the lower bound.
    """
    errors: list[float] = []
    least: list[float] = []
    next_proof = 0
    for step, phase in zip(count(1), _phases(method, newton, warm)):
        report = method.report(phase)
        monitor.record(report)
        errors.append(report.error)
        least.append(min([report.error, *least[-1:]]))
        needed = _CONFIRMATIONS if phase == "admm" else 2
        if step >= max(needed, next_proof) and max(errors[-needed:]) <= monitor.tolerance:
            if polish_cost is None or not problem.fixed_traces:
                return Status.CONVERGED
            if report.objective - monitor.prove(method.semidefinite_x()) <= monitor.tolerance:
                return Status.CONVERGED
            next_proof = step + _CONFIRMATIONS
        if status := monitor.limit_reached():
            return status
        if polish_cost is not None and _polish_is_cheaper(least, monitor.tolerance, method, polish_cost):
            return None
        if problem.interior is None and step % 50 == 0 and (status := ray_status(problem, *method.rays())):
            return status
        if step >= _STALL_FROM and least[-1] > 0.8 * least[step // 2]:
            return Status.STALLED
    raise AssertionError("the phases never end")


def _polish_is_cheaper(least: list[float], tolerance: float, method: FirstOrder, polish_cost: float) -> bool:
    """ADMM gets a share of the polish's cost to show its rate, and then goes on only if that rate would win."""
    if method.work < SHARE * polish_cost:
        return False
    rate = _rate(least[2 * len(least) // 3], least[-1], method.work / 3)
    # The lower bound trails the estimate.
    remaining = log(max(30 * least[-1] / tolerance, 3.0)) / rate if rate > 0 else inf
    return remaining > 0.5 * polish_cost or method.work > 1.5 * polish_cost


SHARE = 0.2
