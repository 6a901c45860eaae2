"""ADMM steps: the map's own iteration, over-relaxed and accelerated, and the ways to begin it anew."""

from dataclasses import replace

import numpy as np

from ..blocks.operator import OperatorKind
from ..linalg.scale import Floors
from ..parallel.workers import PASS_COST
from ..solution import Iterate
from .fixed_point import Point, State


def step(state: State) -> None:
    point, workers, image = state.point, state.run.workers, np.empty_like(state.point.vector)
    rule, norm = state.run.parameters.admm, point.residual_norm
    # A longer step would keep every earlier X in the L of the operator blocks.
    rho = 1.0 if state.operator else rule.relaxation

    def relax(piece: slice) -> None:
        np.multiply(point.residual[piece], -rho, out=image[piece])
        image[piece] += point.vector[piece]

    workers.each(relax, workers.pieces(len(image), 3.0 * PASS_COST * len(image)))
    bookmarks = [kind.bookmark() for kind in state.kinds]
    trial = state.evaluate(
        state.anderson.next_point(image, point.sketch, point.pull if state.operator else None)
    )
    # Where there is no solution the residual stays constant, and extrapolation would run to overflow.
    if trial.residual_norm <= rule.safeguard * norm and trial.norm <= point.norm + 1e4 * norm:
        state.point = trial
    else:
        is_wild = not trial.residual_norm <= rule.wild * norm
        del trial  # the plain step needs its memory
        for kind, go_back in zip(state.kinds, bookmarks, strict=True):
            kind.stretch(0.0)
            if is_wild:
                go_back()
        plain_step(state)
    if state.operator:
        _keep_stable(state, state.operator, point)


def _keep_stable(state: State, kind: OperatorKind, before: Point) -> None:
    """The coupling is how strongly the last change of the operator blocks' X moves y."""
    rule, first, last = state.run.parameters.operator, before.projections[-1], state.point.projections[-1]
    has_grown = state.point.residual_norm > rule.suspect_growth * before.residual_norm
    if state.steps % 3 and not (state.unstable_steps or has_grown):
        return
    change = state.comm.sum(last.adjoint - first.adjoint)
    moved = kind.boost * change @ state.factor.solve(change, np.zeros_like(before.multipliers))[0]
    (squared,) = state.comm.totals(kind.squared_distance(first, last))
    noise = state.sigma * (0.1 * before.residual_norm) ** 2  # so small a change may be rounding
    coupling = moved / (squared + noise or 1.0)
    state.unstable_steps = state.unstable_steps + 1 if coupling > rule.unstable else 0
    if state.unstable_steps == rule.unstable_steps:
        kind.boost, state.unstable_steps = min(rule.retreat, 1.5 / coupling) * kind.boost, 0
        plain_step(state)


def plain_step(state: State, exact: bool = False) -> None:
    state.anderson.reset()
    state.point = state.evaluate(state.point.vector - state.point.residual, exact)


def multiply_penalty(state: State, factor: float) -> None:
    """One step, in which y adapts before X moves (3.24). X and S stay, so L becomes X + factor (L − X)."""
    point, vector, projections = state.point, state.point.vector.copy(), []
    state.sigma *= factor
    parts, tail = state.split(vector)
    tail[1] += (factor - 1) * state.split(point.residual)[1][1]
    for kind, z, projection in zip(state.kinds, parts, point.projections, strict=True):
        z += (factor - 1) * (z - projection.x)
        projections.append(replace(projection, z=z))
        kind.stretch(factor)
    residual_norm, norm = point.residual_norm, point.norm
    del point, state.point  # the next two points need its memory
    state.anderson.reset()
    state.point = replace(state.complete(vector, projections), residual_norm=residual_norm, norm=norm)
    plain_step(state)


def rescale(state: State, start: Iterate, floors: Floors, weights: np.ndarray | None = None) -> None:
    state.rescale(start, floors, np.ones(state.problem.cone.order) if weights is None else weights)
    plain_step(state)


def begin(state: State, start: Iterate | None) -> None:
    """The first step, from an earlier solution or from what the problem knows."""
    problem, run, rule = state.problem, state.run, state.run.parameters.admm
    if start is not None:
        state.sigma = start.sigma
        if state.comm.largest(any(factor.size for factor in start.factors)):
            state.use_operator(OperatorKind(problem, run.parameters, run.workers, warm=True))
        return rescale(state, start, state.floors(rule.warm_residual if state.operator else 0.0))
    y = np.zeros(len(problem.b)) if problem.interior is None else problem.interior
    if problem.guess is not None:
        share = 0.0 if problem.x_guess else rule.interior_share
        y = problem.guess + share * (y - problem.guess)
    s, floors = problem.a @ y + problem.c, state.floors(rule.cold_residual)
    if problem.guess is None:  # this S says nothing about the solution's, so let the floors set the scale
        floors = Floors(1e6, 1e6 * run.natural_sizes[1] * state.sigma)
    x = problem.x_guess() if problem.x_guess else np.zeros_like(s)
    return rescale(state, Iterate(y, x, s, state.sigma, False), floors)
