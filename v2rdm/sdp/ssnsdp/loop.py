"""SSNSDP: Algorithm 2 of Li, Wen, Yang and Yuan. Its choices rest on counted work, so that a run repeats."""

from typing import NamedTuple

from ..history import History, Report
from ..limits import Limits
from ..parameters import NewtonParameters
from ..plan import Plan
from ..progress import Progress
from ..solution import Status
from .admm import Admm
from .certifier import Certifier
from .estimate import Errors, report
from .newton import Newton, Switch
from .penalty import Penalty
from .termination import RaySearch, has_stalled, prefers_polish

# Newton's steps do not begin at an error estimate of fewer tolerances.
_NEAR = 10.0
# A run that is cut short takes at most so many steps for each part of a last lower bound.
_LAST_STEPS = 50


class Ending(NamedTuple):
    status: Status | None  # None where the polish is the cheaper way on.
    answer: Report | None = None  # The point that has converged.


def ssnsdp(
    admm: Admm,
    penalty: Penalty,
    certifier: Certifier | None,
    *,
    plan: Plan,
    limits: Limits,
    history: History,
    progress: Progress,
    newton_parameters: NewtonParameters,
    is_warm: bool,
) -> Ending:
    """Without a certifier, the error estimate decides convergence."""
    problem = admm.map.problem
    errors = Errors()
    switch = Switch(newton_parameters)
    newton = Newton(newton_parameters, limits.out_of_time)
    rays = RaySearch(admm) if problem.interior is None else None
    while True:
        may_begin = plan.newton and admm.map.blocks.have_jacobian and penalty.is_scale_due
        takes_newton = switch.wants_newton(admm, len(history.steps), may_begin and errors.estimate > _NEAR)
        if takes_newton:
            newton.step(admm)
        else:
            admm.step()
        history.record(report(admm.map, admm.point, "newton" if takes_newton else "admm"))
        errors.add(history.latest, history.tolerance)
        steps = len(history.steps)

        if certifier is None:
            if errors.estimate <= 1:
                return Ending(Status.CONVERGED)
        else:
            if not penalty.dips.is_under_way and certifier.is_due(admm, errors.estimate, steps):
                admm.forget_steps()
                dip = certifier.attempt(admm, errors.estimate, steps, history.tolerance)
                if dip is not None:
                    penalty.dips.begin(admm, dip)
            answer = progress.bracket.enclosed(problem, history.latest, history.tolerance)
            if answer is not None:
                return Ending(Status.CONVERGED, answer)

        last_steps = min(admm.map.blocks.pace.last_share * steps, _LAST_STEPS)
        status = limits.reached(steps, last_steps / admm.steps * limits.elapsed)
        if status is None and not admm.map.blocks.fit_in_memory(admm.point.projections):
            status = Status.MAX_MEMORY
        if status is None and not plan.polishes and has_stalled(errors.least, admm):
            status = Status.STALLED
        if status is None and rays is not None:
            status = rays.status(admm)
        step_cost = plan.polish_step_cost
        if status or (plan.polishes and prefers_polish(errors.least, admm, step_cost, limits, is_warm)):
            if certifier is not None:
                admm.forget_steps()
                # A polish that no limit can cut short proves its own bound.
                needs_bound = status is not None or limits.are_set
                certifier.last_lower_bound(admm, int(last_steps) if needs_bound else 0, history.tolerance)
            return Ending(status)

        if not takes_newton:
            penalty.update(admm, errors.estimate, history.tolerance, limits, progress)
