"""The course of the polish: where it starts, how far it is from the optimum, and when it stops."""

from functools import partial

import numpy as np
from scipy.linalg.lapack import dsytrf
from scipy.sparse.linalg import lsqr

from ..cone import pack
from ..linalg.projection import eigen_costs, spectrum
from ..monitor import Monitor, Report
from ..problem import Problem
from ..proof.certificates import ray_status
from ..solution import Iterate, Status
from ..splitting.first_order import FirstOrder
from .step import InteriorPoint, Polish

_PATIENCE, _ROUGH_PATIENCE = 8, 3
_PROOF_FROM = 10  # tolerances of X·S, above which bounds cannot pass and the error is an estimate
# The starting gap over ‖F‖ ‖Z‖. With less the first steps jam, but a neighbour's solution needs less room.
_ROOM, _ROOM_WHEN_WARM = 0.6, 0.2
_CENTRAL_GAP = 2.0  # over the objective's slope


def smoothed_start(problem: Problem, method: FirstOrder) -> InteriorPoint:
    """A perfectly centred point near SSNSDP's: each eigenvalue λ of Z becomes x − s, with x s = τ."""
    cone, point, scaling = problem.cone, method.point, method.splitting.scaling
    room = _ROOM_WHEN_WARM if method.warm else _ROOM
    tau = max(room * point.residual_norm * point.norm, 1e-11 * point.norm**2, 1e-30) / cone.order

    def split(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        larger = (np.abs(values) + np.sqrt(values**2 + 4 * tau)) / 2
        return np.where(values > 0, larger, tau / larger), np.where(values > 0, tau / larger, larger)

    def smooth(block: int) -> list[np.ndarray]:
        eigen = spectrum(point.z[cone.span(block)], cone.sizes[block])
        return [pack(eigen.vectors.T * values @ eigen.vectors) for values in split(eigen.values)]

    parts = [*method.splitting.workers.map(smooth, eigen_costs(cone)), split(point.z[cone.scalar_span])]
    x, s = (np.concatenate(side) for side in zip(*parts, strict=True))
    return InteriorPoint(point.y, scaling.apply(x), scaling.undo(s))


def central_start(problem: Problem, polish: Polish) -> InteriorPoint | None:
    """The problem's interior point, with a multiple of S⁻¹ for X. None if there is no such point."""
    if problem.interior is None:
        return None
    s = problem.a @ problem.interior + problem.c
    if not polish.is_inside(s):
        return None
    parts = [panel.pack(np.linalg.inv(panel.unpack(s))) for panel in polish.panels]
    inverse = np.concatenate([*parts, 1 / s[problem.cone.scalar_span]])
    gap = _CENTRAL_GAP * float(np.linalg.norm(polish.x_residual(np.zeros_like(s)))) or 1.0
    return InteriorPoint(problem.interior, gap / problem.cone.order * inverse, s)


def cold_start(problem: Problem, polish: Polish) -> InteriorPoint:
    """Multiples of the identity, large enough to dominate the data, as infeasible starts need."""
    columns = np.sqrt(problem.a.power(2).sum(axis=0))
    size = max(problem.cone.sizes, default=1)
    x = max(10.0, size * np.max((1 + np.abs(problem.b)) / (1 + columns), initial=0.0))
    s = max(10.0, columns.max(initial=0.0), float(np.linalg.norm(problem.c)))
    return InteriorPoint(polish.space.origin, x * problem.cone.identity(), s * problem.cone.identity())


def run_polish(
    problem: Problem, polish: Polish, point: InteriorPoint, sigma: float, monitor: Monitor
) -> tuple[Status, float]:
    """Step until the error is half the tolerance. Returns the status, and the least error in tolerances.

    A run that can get no further may still be within the tolerance.
    """
    errors: list[float] = []
    best, status = None, None
    while status is None:
        before = monitor.elapsed
        try:
            point = polish.step(point, monitor.tolerance / 10)
            report = _report(problem, polish, point, sigma, monitor)
        except np.linalg.LinAlgError:
            break
        if not np.isfinite(report.error):
            break
        monitor.record(report)
        errors.append(monitor.excess(report))
        best = min(report, best or report, key=monitor.excess)
        should_fall = problem.interior is not None or min(errors) < 1e3
        if errors[-1] <= 0.5 or _stalled(errors, should_fall):
            break
        if _gains_little(errors, _ROUGH_PATIENCE):
            polish.keep_to_double_precision()
        if problem.interior is None:
            multipliers = lsqr(problem.equalities.matrix.T, -(problem.a.T @ point.x), atol=0, btol=0)[0]
            status = ray_status(problem, point.y, point.s, point.x, multipliers)
        status = status or monitor.limit_reached(1.5 * (monitor.elapsed - before))
    if best is not None and min(errors) > 1:
        monitor.prove(best.iterate().x)
    if best is not None and min(errors) <= 1:
        monitor.latest, status = best, Status.CONVERGED
    return status or Status.STALLED, min(errors, default=np.inf)


def _stalled(errors: list[float], should_fall: bool) -> bool:
    """An infeasible start can wander for long before its error falls."""
    return _gains_little(errors, _PATIENCE if should_fall else 5 * _PATIENCE)


def _gains_little(errors: list[float], patience: int) -> bool:
    return len(errors) > patience and min(errors[-patience:]) > 0.8 * min(errors[:-patience])


def _report(problem: Problem, polish: Polish, point: InteriorPoint, sigma: float, monitor: Monitor) -> Report:
    x_residual, s_residual = polish.x_residual(point.x), polish.s_residual(point)
    x_infeasibility, s_infeasibility = float(np.linalg.norm(x_residual)), float(np.linalg.norm(s_residual))
    objective = problem.offset + float(problem.b @ point.y)
    shares = x_residual * point.y[polish.space.free]
    dual = objective - float(point.x @ (point.s + s_residual) + shares.sum())
    error = float(point.x @ point.s + np.abs(shares).sum() + np.abs(point.x) @ np.abs(s_residual))
    if problem.fixed_traces:
        if point.x @ point.s <= _PROOF_FROM * monitor.tolerance:
            error = _proven_error(point, objective, s_infeasibility, monitor)
    else:
        relative = (
            x_infeasibility / (1 + np.linalg.norm(problem.b)),
            s_infeasibility / (1 + np.linalg.norm(problem.c)),
        )
        error = max(error, float(max(relative)) * (1 + abs(objective)))
    iterate = partial(Iterate, point.y, point.x, point.s, sigma, interior=True)
    return Report(
        "polish", objective, dual, x_infeasibility, s_infeasibility, error, _ranks(problem, point), iterate
    )


def _proven_error(point: InteriorPoint, objective: float, s_infeasibility: float, monitor: Monitor) -> float:
    """The optimum lies above the lower bound, and below the objective but for what S's residual can gain."""
    monitor.prove(point.x)
    error = max(objective - monitor.lower_bound, float(np.linalg.norm(point.x)) * s_infeasibility)
    if error <= monitor.tolerance:
        monitor.prove_upper(point.y)
        error = max(error, monitor.upper_bound - objective)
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
