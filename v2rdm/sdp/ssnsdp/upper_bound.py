"""An upper bound from a first-order point, by steps that make its y feasible."""

from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from ..certify.bounds import Bounds
from ..parameters import ProofParameters
from .admm import Admm
from .stages import Aim, Stages

# A larger margin may leave no feasible point.
_LARGEST_MARGIN = 1e-3
# Beyond this many stages σ rises more slowly, or rounding errors would swamp the steps.
_STEEP_STAGES = 4
# The bound is given up after so many stages.
_MOST_STAGES = 12


class UpperBound(NamedTuple):
    value: float = inf
    feasible: np.ndarray | None = None


def upper_bound(
    original: Admm, allowed_gap: float, bounds: Bounds, stages: Stages, aim: Aim, parameters: ProofParameters
) -> UpperBound:
    """A bound at most `allowed_gap` above the aim, from a copy of the point under a rising penalty.

    The steps ask S for a margin of a small cost, so they need not converge to become feasible.
    """
    admm = original.copy()
    pace = admm.map.blocks.pace
    cost = pace.margin_budget * min(allowed_gap, 1.0) * aim.tolerance / admm.map.units.x
    factor = min(parameters.jump, pace.penalty_jump)
    distance = -inf
    interior_cost = parameters.interior_cost
    for stage in range(1, _MOST_STAGES + 1):
        _keep_margin_at(admm, cost)
        admm.magnify()
        stages.take(admm, factor)
        factor = parameters.factor if stage <= _STEEP_STAGES else parameters.factor**0.5
        # The objective is the best bound to expect. It can overshoot for one stage.
        before = distance
        distance = aim.distance(admm.map.objective(admm.point))
        fits = admm.map.blocks.fit_in_memory(admm.point.projections)
        if min(before, distance) > allowed_gap or stages.limits.out_of_time() or not fits:
            return UpperBound()
        if distance - before > parameters.settled_rise and stage < _MOST_STAGES:
            continue
        # A share of the interior point raises the rows where S is tiny.
        interior_shift = float(np.clip(0.9 * (allowed_gap - distance), 0.0, interior_cost))
        y = bounds.feasible(admm.map.blocks.device.get(admm.point.y), interior_shift * aim.tolerance)
        bound = bounds.upper(y)
        if y is None or not aim.distance(bound) <= allowed_gap:
            continue
        if _is_definite(admm, y, stages):
            return UpperBound(bound, y)
        # The margin acts only where the steps have looked, and the interior point everywhere.
        interior_cost *= 2
    return UpperBound()


def _keep_margin_at(admm: Admm, cost: float) -> None:
    """X may still grow, and the margin's price with it."""
    price = admm.map.blocks.margin_cost(admm.point.projections)
    if not 0 < admm.map.margin * price < 1.5 * cost:
        admm.set_margin(min(cost / (price + 1e-30), _LARGEST_MARGIN))


def _is_definite(admm: Admm, y: np.ndarray, stages: Stages) -> bool:
    """A failure gives the steps the directions that they had missed."""
    is_definite, projections = admm.map.blocks.prove_definite(
        admm.point.projections, y, gives_up=lambda: stages.limits.seconds_left <= 0
    )
    admm.point = replace(admm.point, projections=projections)
    return is_definite
