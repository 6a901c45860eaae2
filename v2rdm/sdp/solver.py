"""The solver's entry point: SSNSDP, then the polish where it fits."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .certify.bracket import Bracket
from .history import Observer, Report
from .linalg.tiles import TiledMatrix
from .parallel.mpi import communicator_of
from .parallel.workers import blas_threads, thread_pool
from .parameters import DEFAULTS, FOR_TILES, Parameters
from .polish.loop import polish
from .polish.starts import smoothed_pair
from .polish.step import InteriorPoint
from .presolve.elimination import independent_rows
from .presolve.hidden_blocks import Split, split_blocks
from .problem import Problem
from .run import Run
from .settings import Settings
from .solution import Iterate, Solution, Status
from .ssnsdp.fixed_point import State
from .ssnsdp.loop import Continuation, ssnsdp

_FEASIBLE = 1e-7  # the tolerance of the search for a feasible point


def solve(
    problem: Problem,
    *,
    find_blocks: bool = True,
    start: Iterate | None = None,
    observer: Observer | None = None,
    threads: int | None = None,
    comm: Any = None,
    **settings: Any,
) -> Solution:
    """Solve a semidefinite program.

    Args:
        find_blocks: Look for blocks that a reordering reveals, and solve the smaller problem.
        start: The `iterate` of a solution with the same constraints.
        observer: Called after each step with its `Step` and a function that returns its `Iterate`.
        threads: The default is BLAS's thread count.
        comm: An mpi4py communicator. Rank 0 solves its problem, and every rank gets the solution.
        **settings: `conv_tol`, on the objective; `max_cycle`; `max_time`, in seconds; `max_memory`, in MB;
            `solver`, "ssnsdp" or "admm"; and `polish`. Without `conv_tol` the tolerance is 1e-6 with the
            polish and 1e-4 without, times the objective where that exceeds 1.

    Returns:
        The best point that was found, and why the solver stopped.
    """
    communicator = communicator_of(comm)
    with communicator.together():
        checked = Settings(**settings)
        return communicator.on_first(
            lambda: solve_with(problem, checked, find_blocks, start, observer, threads)
        )


def solve_with(
    problem: Problem,
    settings: Settings,
    find_blocks: bool = False,
    start: Iterate | None = None,
    observer: Observer | None = None,
    threads: int | None = None,
    parameters: Parameters | None = None,
    watch: Callable[[Run], None] | None = None,
    continuation: Continuation | None = None,
    proves: bool = True,
) -> Solution:
    """`watch` is shown each run as it begins. A paused `continuation` takes the place of `start`."""
    _check_input(problem, start)
    parameters = parameters or (FOR_TILES if isinstance(problem.a, TiledMatrix) else DEFAULTS)
    split = split_blocks(problem) if find_blocks and problem.operators is None else None
    with thread_pool(threads or blas_threads(), continuation.workers if continuation else None) as workers:

        def new_run(problem: Problem, settings: Settings, observer: Observer | None = None) -> Run:
            run = Run(problem, settings, workers, observer, parameters, proves)
            if watch:
                watch(run)
            return run

        if split is None or split.problem is problem:
            return _solve(problem, settings, start, observer, new_run, continuation)
        if start is not None:
            x, s = start.x[split.positions], start.s[split.positions]
            start = replace(start, y=start.y[split.variables], x=x, s=s)
        lifting = observer and (
            lambda step, iterate: observer(step, lambda: _lifted(problem, split, iterate()))
        )
        solution = _solve(split.problem, settings, start, lifting, new_run)
        return replace(solution, iterate=_lifted(problem, split, solution.iterate), _multiplier=None)


def _check_input(problem: Problem, start: Iterate | None) -> None:
    rows = problem.equalities.matrix
    if problem.derived("rank", lambda: independent_rows(rows).shape[0]) < rows.shape[0]:
        raise ValueError("the equalities depend on each other: leave out the redundant rows")
    if start is not None and (start.y.shape, start.x.shape) != (problem.b.shape, problem.c.shape):
        raise ValueError("start is the iterate of a problem of another size")


def _lifted(problem: Problem, split: Split, iterate: Iterate) -> Iterate:
    y, x = np.zeros(len(problem.b)), np.zeros(problem.cone.length)
    y[split.variables], x[split.positions] = iterate.y, iterate.x
    s = problem.a @ y + problem.c
    s[split.positions] = iterate.s
    return replace(iterate, y=y, x=x, s=s)


def _solve(
    problem: Problem,
    settings: Settings,
    start: Iterate | None,
    observer: Observer | None,
    new_run: Callable[..., Run],
    continuation: Continuation | None = None,
) -> Solution:
    """An improving ray proves unboundedness only beside a feasible point, so one is then looked for."""
    solution = _run_phases(
        new_run(problem, settings, observer=observer), start, continuation or Continuation()
    )
    if solution.status is not Status.UNBOUNDED:
        return solution
    cycles, seconds = settings.max_cycle, settings.max_time
    remaining = replace(
        settings,
        conv_tol=_FEASIBLE,
        max_cycle=cycles and max(cycles - len(solution.history), 1),
        max_time=seconds and max(seconds - solution.history[-1].time, 1e-9),
    )
    aimless = replace(problem, b=np.zeros_like(problem.b), offset=0.0)
    search = _run_phases(new_run(aimless, remaining), None, Continuation())
    if search.status is Status.INFEASIBLE:
        return replace(solution, status=search.status, iterate=search.iterate)
    return solution if search.converged else replace(solution, status=search.status)


def _run_phases(run: Run, start: Iterate | None, continuation: Continuation) -> Solution:
    run.check_memory()
    if run.plan.polishes and start is not None and start.interior:
        return _polished(run, InteriorPoint(start.y, start.x, start.s), start.sigma)
    if run.plan.skips_admm and start is None:
        return _polished(run, None, run.parameters.penalty.initial)
    state = ssnsdp(run, start, continuation)
    if isinstance(state, Status):
        return run.solution(state)
    point = _smoothed_start(state, warm=start is not None)
    sigma = state.sigma
    continuation.paused = None
    del state  # the polish needs its memory
    return _polished(run, point, sigma)


def _smoothed_start(state: State, warm: bool) -> InteriorPoint:
    """A point of the central path near the first-order iterate, without that iterate's scale."""
    cone = state.problem.cone
    z = state.point.vector[: cone.length]
    residual_norm = state.sigma**0.5 * state.point.residual_norm
    x, s = smoothed_pair(cone, z, residual_norm, warm, state.run.workers)
    for kind in state.packed:
        x[kind.span] = kind.scale.apply(x[kind.span])
        s[kind.span] = kind.scale.undo(s[kind.span])
    return InteriorPoint(state.point.y, state.unit * x, s / state.sigma)


def _polished(run: Run, start: InteriorPoint | None, sigma: float) -> Solution:
    def record(report: Report, bracket: Bracket) -> None:
        run.bracket = bracket
        run.history.record(report)

    outcome = polish(
        run.problem,
        start,
        sigma=sigma,
        tolerance_at=run.plan.tolerance_at,
        bounds=run.bounds,
        bracket=run.bracket,
        limits=run.limits,
        steps_taken=len(run.history.steps),
        record=record,
        workers=run.workers,
    )
    run.bracket = outcome.bracket
    run.answer = outcome.answer
    return run.solution(outcome.status)
