"""SSNSDP: Algorithm 2 of Li, Wen, Yang and Yuan. Its choices rest on counted work, so that a run repeats."""

from dataclasses import dataclass, field
from math import inf

from ..parallel.workers import Workers
from ..run import Run
from ..solution import Iterate, Status
from . import admm
from .certifier import Certifier
from .fixed_point import State
from .newton import Newton
from .penalty import Penalty
from .termination import Termination, report


@dataclass
class Continuation:
    """What a run leaves to that of a slightly different b: its point, scale, penalty and eigenvectors."""

    workers: Workers = field(default_factory=Workers)
    paused: tuple[State, Penalty] | None = None

    def begin(self, run: Run, start: Iterate | None) -> tuple[State, Penalty]:
        if self.paused:
            self.paused[0].continue_in(run)
        else:
            state = State(run)
            run.check_memory(state.equations.storage)
            admm.begin(state, start)
            self.paused = state, Penalty(state, warm=start is not None)
        return self.paused


def ssnsdp(run: Run, start: Iterate | None, continuation: Continuation) -> Status | State:
    """How the run has ended, or the state from which the polish is the cheaper way on."""
    state, penalty = continuation.begin(run, start)
    rule, near, estimate = run.parameters.termination, run.parameters.newton.near, inf
    newton, certifier, termination = Newton(state), Certifier(run), Termination(rule, warm=start is not None)
    while True:
        if takes_newton := newton.is_wanted(state, may_begin=penalty.is_due_to_rescale and estimate > near):
            state = newton.step(state)
            continuation.paused = state, penalty
        else:
            admm.step(state)
        run.history.record(report(state, "newton" if takes_newton else "admm"))

        estimate = termination.estimate(state)
        if not penalty.is_in_dip and certifier.is_due(estimate):
            certifier.tighten(state, estimate)
        if run.has_converged(estimate):
            return Status.CONVERGED
        status = termination.gives_up(state)
        if status is None and run.problem.interior is None and state.steps % rule.ray_interval == 0:
            status = penalty.ray_status(state)
        if status or termination.prefers_polish(state):
            certifier.last_lower_bound(state, thorough=bool(status) or run.limits.are_set)
            return status or state

        if not takes_newton:
            penalty.update(state)
