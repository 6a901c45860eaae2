"""The solver's entry point. It checks the input, finds hidden blocks, and confirms unboundedness."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .device_choice import check_device
from .history import Observer
from .parallel.mpi import communicator_of
from .parallel.workers import blas_threads, thread_pool
from .parameters import DEFAULTS, Parameters
from .phases import Continuation, Phases
from .presolve.elimination import independent_rows
from .presolve.hidden_blocks import Split, split_blocks
from .problem import Problem
from .progress import Progress
from .settings import Settings
from .solution import Iterate, Multiplier, Solution, Status, Step

# The tolerance of the search for a feasible point.
_FEASIBLE = 1e-7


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
            `solver`, "ssnsdp" or "admm"; `polish`; and `device`, "cpu" or "gpu". Without `conv_tol` the
            tolerance is 1e-6 with the polish and 1e-4 without, times the objective where that exceeds 1.

    Returns:
        The best point that was found, and why the solver stopped.
    """
    communicator = communicator_of(comm)
    with communicator.together():
        checked = Settings(**settings)
        check_device(checked.device, communicator.size)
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
    watch: Callable[[Progress], None] | None = None,
    continuation: Continuation | None = None,
    proves: bool = True,
    proof: Multiplier | None = None,
) -> Solution:
    """`watch` is shown the progress of each run as it begins. A paused `continuation` replaces `start`.

    `proof` is the X of an earlier lower bound.
    """
    _check_input(problem, start)
    continuation = continuation or Continuation()
    split = split_blocks(problem) if find_blocks and problem.operators is None else None
    if split is not None and split.problem is not problem:
        smaller_start = start and _restricted(split, start)
        smaller_observer = observer and _lifting(problem, split, observer)
        solution = solve_with(
            split.problem,
            settings,
            start=smaller_start,
            observer=smaller_observer,
            threads=threads,
            parameters=parameters,
            watch=watch,
            proves=proves,
        )
        return replace(solution, iterate=_lifted(problem, split, solution.iterate), _multiplier=None)

    with thread_pool(threads or blas_threads(), continuation.workers) as workers:

        def phases_of(problem: Problem, settings: Settings, observer: Observer | None) -> Phases:
            phases = Phases(problem, settings, parameters or DEFAULTS, workers, observer, proves)
            if watch:
                watch(phases.progress)
            return phases

        solution = phases_of(problem, settings, observer).solve(start, continuation, proof)
        if solution.status is not Status.UNBOUNDED:
            return solution
        # An improving ray proves unboundedness only beside a feasible point.
        aimless = replace(problem, b=np.zeros_like(problem.b), offset=0.0)
        search = phases_of(aimless, _remaining(settings, solution), None).solve(None, Continuation())
    if search.status is Status.INFEASIBLE:
        return replace(solution, status=search.status, iterate=search.iterate)
    return solution if search.converged else replace(solution, status=search.status)


def _check_input(problem: Problem, start: Iterate | None) -> None:
    rows = problem.equalities.matrix
    if problem.derived("rank", lambda: independent_rows(rows).shape[0]) < rows.shape[0]:
        raise ValueError("the equalities depend on each other: leave out the redundant rows")
    if start is not None and (start.y.shape, start.x.shape) != (problem.b.shape, problem.c.shape):
        raise ValueError("start is the iterate of a problem of another size")


def _remaining(settings: Settings, solution: Solution) -> Settings:
    """For the search for a feasible point, with the steps and the time that the solution has left."""
    return replace(
        settings,
        conv_tol=_FEASIBLE,
        max_cycle=settings.max_cycle and max(settings.max_cycle - len(solution.history), 1),
        max_time=settings.max_time and max(settings.max_time - solution.history[-1].time, 1e-9),
    )


def _restricted(split: Split, iterate: Iterate) -> Iterate:
    y = iterate.y[split.variables]
    return replace(iterate, y=y, x=iterate.x[split.positions], s=iterate.s[split.positions])


def _lifted(problem: Problem, split: Split, iterate: Iterate) -> Iterate:
    y = np.zeros(len(problem.b))
    y[split.variables] = iterate.y
    x = np.zeros(problem.cone.length)
    x[split.positions] = iterate.x
    s = problem.a @ y + problem.c
    s[split.positions] = iterate.s
    return replace(iterate, y=y, x=x, s=s)


def _lifting(problem: Problem, split: Split, observer: Observer) -> Observer:
    def observe(step: Step, iterate: Callable[[], Iterate]) -> None:
        observer(step, lambda: _lifted(problem, split, iterate()))

    return observe
