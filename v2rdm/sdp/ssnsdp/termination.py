"""When the first-order steps end without having converged."""

from collections.abc import Sequence
from math import log

from ..certify.infeasibility import travel_status
from ..limits import Limits
from ..solution import Status
from .admm import Admm

# From this step on, the second half of a run must bring its error below a share of the first half's.
_STALL_STEPS = 4000
_STALL_SHARE = 0.7
# The steps between looks for a ray.
_RAY_INTERVAL = 50
# The share of the polish's cost that ADMM may spend before it is judged, from a cold and from a warm start.
_COLD_TRIAL = 0.3
_WARM_TRIAL = 0.1
# The steps of a typical proof.
_PROOF_STEPS = 40
# The polish is not begun with time for fewer steps. If it is cut short, its point is worse than ADMM's.
_LEAST_POLISH_STEPS = 8


def has_stalled(least_errors: Sequence[float], admm: Admm) -> bool:
    """At the level of rounding errors that shows early."""
    is_rounding = admm.point.residual_norm <= 1e-12 * admm.point.norm
    if len(least_errors) < (100 if is_rounding else _STALL_STEPS):
        return False
    return least_errors[-1] >= _STALL_SHARE * least_errors[len(least_errors) // 2]


def prefers_polish(
    least_errors: Sequence[float], admm: Admm, polish_step_cost: float, limits: Limits, is_warm: bool
) -> bool:
    """ADMM goes on only while its rate would finish sooner."""
    if limits.out_of_time(_LEAST_POLISH_STEPS * polish_step_cost * limits.elapsed / admm.work):
        return False
    error = max(least_errors[-1], 1e-300)
    needed_fall = log(max(error, 1.0))
    # The polish gains a factor of about 4 a step, and setting it up costs another two.
    polish_cost = polish_step_cost * (2 + min(needed_fall / log(4), 15))
    if admm.work < (_WARM_TRIAL if is_warm else _COLD_TRIAL) * polish_cost:
        return False
    last_third_fall = log(max(least_errors[2 * len(least_errors) // 3], error) / error)
    if not last_third_fall > 0:
        return True
    admm_cost = needed_fall / last_third_fall * admm.work / 3 + _PROOF_STEPS * admm.work / admm.steps
    return admm_cost > polish_cost or admm.work > 30 * polish_step_cost


class RaySearch:
    """Where there is no solution, the travel under one penalty is a ray that proves it."""

    def __init__(self, admm: Admm) -> None:
        self._mark(admm)

    def _mark(self, admm: Admm) -> None:
        self._map = admm.map
        self._make_iterate = admm.map.snapshot(admm.point)
        self._multipliers = admm.point.multipliers
        self._steps = admm.steps

    def status(self, admm: Admm) -> Status | None:
        """After each step."""
        if admm.map is not self._map:
            self._mark(admm)
        if admm.steps % _RAY_INTERVAL or admm.steps == self._steps:
            return None
        change = admm.map.blocks.device.get(admm.point.multipliers - self._multipliers)
        multipliers = admm.map.units.x * change
        end = admm.map.snapshot(admm.point)()
        return travel_status(admm.map.problem, self._make_iterate(), end, multipliers)
