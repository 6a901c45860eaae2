"""The work of a solve, counted in floating-point operations, so that a repeat gives the same figure."""

import time
import warnings
from collections import Counter
from collections.abc import Callable
from unittest.mock import patch

from records import Figures

from v2rdm.sdp import solver
from v2rdm.sdp.parameters import DEFAULTS, Parameters
from v2rdm.sdp.ssnsdp import newton
from v2rdm.sdp.ssnsdp.fixed_point import FixedPointMap


def counted(solve: Callable[[], object], parameters: Parameters = DEFAULTS) -> Figures:
    """All projections count, those of the proofs too, and Newton's linear systems. New scales do not."""
    work = 0.0
    evaluate = FixedPointMap.evaluate
    direction = newton.direction

    def counting_evaluate(fixed_point_map, *arguments):
        nonlocal work
        point = evaluate(fixed_point_map, *arguments)
        work += fixed_point_map.blocks.cost(point.projections)
        return point

    def counting_direction(*arguments):
        nonlocal work
        found = direction(*arguments)
        work += found.work
        return found

    with (
        patch.object(FixedPointMap, "evaluate", counting_evaluate),
        patch.object(newton, "direction", counting_direction),
        patch.object(solver, "DEFAULTS", parameters),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", RuntimeWarning)  # The status says it.
        started = time.process_time()
        result = solve()
        seconds = time.process_time() - started
    phases = Counter(step.phase for step in result.history)
    return {
        "converged": result.converged,
        "steps": len(result.history),
        "newton": phases["newton"],
        "work": round(work / 1e9, 3),
        "cpu": round(seconds, 2),
        "error": float(f"{result.history[-1].error:.2g}"),
    }
