"""What a first-order step reports, and the estimate of its error."""

from math import inf

from ..history import Report
from .fixed_point import FixedPointMap, Point

# This share of √(‖X‖ ‖Z‖) stands in for the distance to the solution.
_DISTANCE = 0.4
# The error of ADMM's steps oscillates, so the largest over this many counts.
_CONFIRMATIONS = 10


def report(fixed_point_map: FixedPointMap, point: Point, phase: str) -> Report:
    """The error is X·S, by which the objective differs from the Lagrangian, plus the Lagrangian's own error.

    The latter is at most ‖F‖ times the distance from Z to the solution, which has to be estimated.
    """
    unit = fixed_point_map.units.x
    objective = fixed_point_map.objective(point)
    gap = point.complementarity + fixed_point_map.blocks.device.dot(point.imbalance, point.y)
    if fixed_point_map.problem.has_bounds:
        first_order = abs(point.complementarity)
        distance = _DISTANCE * (point.norm * (point.x_norm + point.residual_norm)) ** 0.5
    else:  # No proof will check this estimate.
        first_order = max(abs(point.complementarity), abs(gap))
        distance = point.norm
    return Report(
        phase=phase,
        objective=objective,
        dual_objective=objective - unit * gap,
        x_infeasibility=fixed_point_map.imbalance(point),
        s_infeasibility=fixed_point_map.blocks.slack_error(point.residual) / fixed_point_map.sigma,
        error=unit * (first_order + point.residual_norm * distance),
        ranks=[rank for projection in point.projections for rank in projection.ranks],
        iterate=fixed_point_map.snapshot(point),
        is_provisional=fixed_point_map.blocks.are_held,
    )


class Errors:
    """The estimated error of each step, in tolerances."""

    def __init__(self) -> None:
        self._errors: list[float] = []
        self.least: list[float] = []  # Up to each step.
        self.estimate = inf  # The largest of the last few.

    def add(self, report: Report, tolerance: float) -> None:
        error = inf if report.is_provisional else report.error / tolerance
        self._errors.append(error)
        self.least.append(min([error, *self.least[-1:]]))
        needed = _CONFIRMATIONS if report.phase == "admm" else 2
        self.estimate = max(self._errors[-needed:]) if len(self._errors) >= needed else inf
