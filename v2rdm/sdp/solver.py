"""The solver's entry point: SSNSDP, then the polish where it fits."""

from dataclasses import replace
from typing import Any

import numpy as np

from .cycles.course import Cycles
from .footprint import Dimensions
from .linalg.projection import eigen_costs
from .monitor import Monitor, Observer
from .parallel.mpi import ranks_of
from .parallel.workers import TASK_COST, Workers, blas_threads, thread_pool
from .polish.course import central_start, cold_start, run_polish, smoothed_start
from .polish.step import InteriorPoint, Polish
from .presolve.elimination import independent_rows
from .presolve.hidden_blocks import Split, split_blocks
from .problem import Problem
from .settings import Settings
from .solution import Iterate, Solution, Status
from .splitting.first_order import INITIAL_SIGMA, FirstOrder
from .splitting.ssnsdp import run_first_order

# A polish whose step costs less than this, in operations and in ADMM steps, needs no first-order phase.
_CHEAP_STEP, _CHEAP_RATIO = 3e10, 15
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
    """
    ranks = ranks_of(comm)
    with ranks.together():
        checked = Settings(**settings)
        return ranks.on_first(lambda: _solve_split(problem, checked, find_blocks, start, observer, threads))


def _solve_split(
    problem: Problem,
    checked: Settings,
    find_blocks: bool,
    start: Iterate | None,
    observer: Observer | None,
    threads: int | None,
) -> Solution:
    _check_input(problem, start)
    split = split_blocks(problem) if find_blocks and problem.operators is None else None
    with thread_pool(threads or blas_threads()) as workers:
        if split is None or split.problem is problem:
            return _solve(problem, checked, start, observer, workers)
        if start is not None:
            x, s = start.x[split.positions], start.s[split.positions]
            start = replace(start, y=start.y[split.variables], x=x, s=s)
        lifting = observer and (
            lambda step, iterate: observer(step, lambda: _lifted(problem, split, iterate()))
        )
        solution = _solve(split.problem, checked, start, lifting, workers)
        return replace(solution, iterate=_lifted(problem, split, solution.iterate))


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
    problem: Problem, settings: Settings, start: Iterate | None, observer: Observer | None, workers: Workers
) -> Solution:
    """An improving ray proves unboundedness only beside a feasible point, so one is then looked for."""
    solution = _run_phases(problem, settings, start, observer, workers)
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
    search = _run_phases(aimless, remaining, None, None, workers)
    if search.status is Status.INFEASIBLE:
        return replace(solution, status=search.status, iterate=search.iterate)
    return solution if search.converged else replace(solution, status=search.status)


def _run_phases(
    problem: Problem, settings: Settings, start: Iterate | None, observer: Observer | None, workers: Workers
) -> Solution:
    polishes = problem.ranks.size == 1 and Dimensions.of(problem).polishes(settings)
    if problem.operators is not None:
        monitor = Monitor(problem, settings, polishes, workers, observer)
        return monitor.solution(Cycles(problem, settings, monitor, workers).run(start))
    _check_memory(Dimensions.of(problem), settings)
    monitor = Monitor(problem, settings, polishes, workers, observer)
    polish = None
    if polishes and start is not None and start.interior:
        point, sigma = InteriorPoint(start.y, start.x, start.s), start.sigma
    elif polishes and start is None and _starts_at_centre(problem):
        polish = Polish(problem, workers)
        point, sigma = central_start(problem, polish) or cold_start(problem, polish), INITIAL_SIGMA
    else:
        method = FirstOrder(problem, start, workers)
        _check_memory(Dimensions.of(problem, method.coupled), settings)
        method.begin()
        status = run_first_order(
            problem,
            method,
            monitor,
            newton=settings.solver == "ssnsdp",
            polish_step_cost=_polish_step_cost(problem) if polishes else None,
        )
        if status is not None:
            return monitor.solution(status)
        point, sigma = smoothed_start(problem, method), method.sigma
        del method  # the polish needs its memory
    polish = polish or Polish(problem, workers)
    status, excess = run_polish(problem, polish, point, sigma, monitor)
    jammed = status is Status.STALLED and (excess > 30 or problem.interior is None)
    if jammed and not monitor.limit_reached():
        # A start too near the boundary can jam. A cold one is slower, but sure.
        polish.keep_to_double_precision()
        status, _ = run_polish(problem, polish, cold_start(problem, polish), sigma, monitor)
    return monitor.solution(status)


def _check_memory(dimensions: Dimensions, settings: Settings) -> None:
    needed = dimensions.first_order()
    if settings.max_memory is not None and needed > settings.max_memory:
        raise MemoryError(
            f"the SDP needs about {needed:,.0f} MB, and max_memory is {settings.max_memory:,.0f} MB"
        )


def _starts_at_centre(problem: Problem) -> bool:
    """Whether ADMM's first steps would cost more than the three or four of the polish that they save."""
    admm_step = sum(eigen_costs(problem.cone)) + TASK_COST * (10 + len(problem.cone.sizes))
    return bool(problem.fixed_traces) and _polish_step_cost(problem) < min(
        _CHEAP_STEP, _CHEAP_RATIO * admm_step
    )


def _polish_step_cost(problem: Problem) -> float:
    """Floating-point operations that take as long as one step of the polish."""
    variables, cone = Dimensions.of(problem).variables, problem.cone
    blocks = 10 * sum(eigen_costs(cone)) + 7 * TASK_COST * len(cone.sizes)
    return variables**3 / 6 + 1500.0 * variables**2 + blocks
