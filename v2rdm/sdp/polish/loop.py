"""The polish's loop: where it starts, how far it is from the optimum, and when it stops."""

from functools import partial

import numpy as np
from scipy.linalg.lapack import dsytrf
from scipy.sparse.linalg import lsqr

from ..certify.infeasibility import ray_status
from ..cone import pack
from ..history import Report
from ..linalg.projection import eigen_costs, spectrum
from ..problem import Problem
from ..run import Run
from ..solution import Iterate, Multiplier, Status
from ..ssnsdp.fixed_point import State
from .step import InteriorPoint, Polish

_PATIENCE, _ROUGH_PATIENCE = 8, 3
_PROOF_FROM = 10  # tolerances of X·S, above which bounds cannot pass and the error is an estimate
# The starting gap over ‖F‖ ‖Z‖. With less the first steps jam, but a neighbour's solution needs less room.
_ROOM, _ROOM_WHEN_WARM = 0.6, 0.2
_CENTRAL_GAP = 2.0  # over the objective's slope


def smoothed_start(state: State, warm: bool) -> InteriorPoint:
    """A perfectly centred point near SSNSDP's: each eigenvalue λ of Z becomes x − s, with x s = τ."""
    cone, point, room = state.problem.cone, state.point, _ROOM_WHEN_WARM if warm else _ROOM
    tau = (
        state.sigma * max(room * point.residual_norm * point.norm, 1e-11 * point.norm**2, 1e-30) / cone.order
    )

    def split(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        larger = (np.abs(values) + np.sqrt(values**2 + 4 * tau)) / 2
        return np.where(values > 0, larger, tau / larger), np.where(values > 0, tau / larger, larger)

    def smooth(block: int) -> list[np.ndarray]:
        eigen = spectrum(point.vector[cone.span(block)], cone.sizes[block])
        return [pack(eigen.vectors.T * values @ eigen.vectors) for values in split(eigen.values)]

    parts = [*state.run.workers.map(smooth, eigen_costs(cone)), split(point.vector[cone.scalar_span])]
    x, s = (np.concatenate(side) for side in zip(*parts, strict=True))
    for kind in state.packed:
        x[kind.span], s[kind.span] = kind.scale.apply(x[kind.span]), kind.scale.undo(s[kind.span])
    return InteriorPoint(point.y, state.unit * x, s / state.sigma)


def central_start(problem: Problem, polish: Polish) -> InteriorPoint | None:
    """The problem's interior point, with a multiple of S⁻¹ for X. None if there is no such point."""
    if problem.interior is None:
        return None
    s = problem.sparse_a @ problem.interior + problem.c
    if not polish.is_inside(s):
        return None
    parts = [panel.pack(np.linalg.inv(panel.unpack(s))) for panel in polish.panels]
    inverse = np.concatenate([*parts, 1 / s[problem.cone.scalar_span]])
    gap = _CENTRAL_GAP * float(np.linalg.norm(polish.x_residual(np.zeros_like(s)))) or 1.0
    return InteriorPoint(problem.interior, gap / problem.cone.order * inverse, s)


def cold_start(problem: Problem, polish: Polish) -> InteriorPoint:
    """Multiples of the identity, large enough to dominate the data, as infeasible starts need."""
    columns = np.sqrt(problem.sparse_a.power(2).sum(axis=0))
    size = max(problem.cone.sizes, default=1)
    x = max(10.0, size * np.max((1 + np.abs(problem.b)) / (1 + columns), initial=0.0))
    s = max(10.0, columns.max(initial=0.0), float(np.linalg.norm(problem.c)))
    return InteriorPoint(polish.space.origin, x * problem.cone.identity(), s * problem.cone.identity())


def run_polish(run: Run, polish: Polish, point: InteriorPoint, sigma: float) -> tuple[Status, float]:
    """Step until the error is half the tolerance. Returns the status, and the least error in tolerances.

    A run that can get no further may still be within the tolerance.
    """
    errors: list[float] = []
    problem, history, best, status, least_gap = run.problem, run.history, None, None, 0.1
    while status is None:
        before = run.limits.elapsed
        try:
            point = polish.step(point, least_gap * history.tolerance)
            report = _report(run, polish, point, sigma)
        except np.linalg.LinAlgError:
            report = None
        if report is None or not np.isfinite(report.error):
            if best is None or min(errors) > _PROOF_FROM or least_gap > 0.7:
                break
            # Rounding has used up the interior just short of the aim. A wider gap leaves more of it.
            point, least_gap = InteriorPoint((own := best.iterate()).y, own.x, own.s), least_gap + 0.35
            continue
        history.record(report)
        errors.append(history.excess(report))
        best = min(report, best or report, key=history.excess)
        should_fall = problem.interior is not None or min(errors) < 1e3
        if errors[-1] <= 0.5 or _stalled(errors, should_fall):
            break
        if _gains_little(errors, _ROUGH_PATIENCE):
            polish.keep_to_double_precision()
        if problem.interior is None:
            multipliers = lsqr(problem.equalities.matrix.T, -(problem.sparse_a.T @ point.x), atol=0, btol=0)[
                0
            ]
            status = ray_status(problem, point.y, point.s, point.x, multipliers)
        status = status or run.limits.reached(len(history.steps), 1.5 * (run.limits.elapsed - before))
    if best is not None and min(errors) > 1:
        run.bracket = run.bracket.with_lower(*run.bounds.lower(Multiplier(best.iterate().x)))
    if best is not None and min(errors) <= 1:
        run.answer, status = best, Status.CONVERGED
    return status or Status.STALLED, min(errors, default=np.inf)


def _stalled(errors: list[float], should_fall: bool) -> bool:
    """An infeasible start can wander for long before its error falls."""
    return _gains_little(errors, _PATIENCE if should_fall else 5 * _PATIENCE)


def _gains_little(errors: list[float], patience: int) -> bool:
    return len(errors) > patience and min(errors[-patience:]) > 0.8 * min(errors[:-patience])


def _report(run: Run, polish: Polish, point: InteriorPoint, sigma: float) -> Report:
    problem, x_residual, s_residual = run.problem, polish.x_residual(point.x), polish.s_residual(point)
    x_infeasibility, s_infeasibility = float(np.linalg.norm(x_residual)), float(np.linalg.norm(s_residual))
    objective = problem.offset + float(problem.b @ point.y)
    shares = x_residual * point.y[polish.space.free]
    dual = objective - float(point.x @ (point.s + s_residual) + shares.sum())
    error = float(point.x @ point.s + np.abs(shares).sum() + np.abs(point.x) @ np.abs(s_residual))
    if problem.has_bounds:
        if point.x @ point.s <= _PROOF_FROM * run.history.tolerance:
            error = _proven_error(point, objective, s_infeasibility, run)
    else:
        s_error = s_infeasibility * (1 + abs(objective)) / (1 + float(np.linalg.norm(problem.c)))
        error = max(error, polish.x_error(point, x_residual), s_error)
    iterate = partial(Iterate, point.y, point.x, point.s, sigma, interior=True)
    return Report(
        "polish", objective, dual, x_infeasibility, s_infeasibility, error, _ranks(problem, point), iterate
    )


def _proven_error(point: InteriorPoint, objective: float, s_infeasibility: float, run: Run) -> float:
    """The optimum lies above the lower bound, and below the objective but for what S's residual can gain."""
    run.bracket = run.bracket.with_lower(*run.bounds.lower(Multiplier(point.x)))
    error = max(objective - run.bracket.lower, float(np.linalg.norm(point.x)) * s_infeasibility)
    if error <= run.history.tolerance:
        feasible = run.bounds.feasible(point.y)
        run.bracket = run.bracket.with_upper(run.bounds.upper(feasible), feasible)
        error = max(error, run.bracket.upper - objective)
    return error


def _ranks(problem: Problem, point: InteriorPoint) -> list[int]:
    """In how many directions X exceeds S, which is its rank in the limit. Only the largest blocks count."""
    cone, z = problem.cone, point.x - point.s
    ranks = [0] * len(cone.sizes)
    for block in sorted(range(len(ranks)), key=lambda block: -cone.sizes[block])[:4]:
        factor, pivots, _ = dsytrf(cone.matrix(z, block).T, lwork=64 * cone.sizes[block], overwrite_a=True)
        # A 2 × 2 pivot has one eigenvalue of each sign.
        ranks[block] = int(np.sum(factor.diagonal()[pivots > 0] > 0) + np.sum(pivots < 0) // 2)
    return ranks
