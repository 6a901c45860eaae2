"""Lower bounds from a first-order point, by steps that make its X feasible."""

from collections.abc import Iterator, Sequence
from math import inf
from typing import NamedTuple

from ..backend.scale import Floors
from ..certify.bounds import Bounds
from ..parameters import Parameters, ProofParameters
from ..solution import Multiplier
from .admm import Admm
from .stages import Aim, Stages

# A stage that leaves more than this share of an error has stood still.
_STANDSTILL = 0.8
# The bound is given up once it has stood still for so many stages.
_PATIENCE = 6
# X meets its equations once their error is this share of the tolerance. A lower σ then gains nothing.
_BALANCED = 1e-3
# The first stages of a descent, which show whether it is too early.
_PROBING_STAGES = 3


class Descent(NamedTuple):
    """What a falling σ has shown."""

    valley_sigma: float | None = None  # The σ under which the objective had fallen by a tolerance, if it did.
    is_abandoned: bool = False


def balance_gradually(
    admm: Admm, stages: Stages, aim: Aim, parameters: ProofParameters, most_stages: int, probes: bool = False
) -> Descent:
    """Let σ fall in the run's own scale, until X meets its equations to within the tolerance.

    Along a flat valley their error is its slope, whatever σ. There a low σ is kept until y is at the end.
    If it `probes`, the descent is abandoned where the objective falls steeply from the start.
    """
    reserve = stages.limits.seconds_left / 2
    valley_sigma = None
    imbalance = inf
    factor = 1 / parameters.factor
    for stage in range(most_stages):
        stages.take(admm, factor)
        fall = -aim.distance(admm.map.objective(admm.point))
        if valley_sigma is None and fall > 1:
            valley_sigma = admm.map.sigma
        if probes and stage < _PROBING_STAGES and fall > parameters.steep_fall:
            return Descent(valley_sigma, is_abandoned=True)
        before = imbalance
        imbalance = admm.map.imbalance(admm.point)
        is_low = admm.map.sigma <= parameters.low_penalty
        if (is_low and imbalance <= aim.tolerance) or stages.limits.out_of_time(reserve):
            break
        is_in_valley = is_low and imbalance > _STANDSTILL * before
        factor = 1.0 if is_in_valley else 1 / parameters.factor
    return Descent(valley_sigma)


class LowerBound(NamedTuple):
    value: float
    multiplier: Multiplier
    stands_still: bool
    gain: float  # In tolerances, over the last stage's.


def lower_bounds(
    admm: Admm, sigma: float, bounds: Bounds, stages: Stages, aim: Aim, parameters: Parameters
) -> Iterator[LowerBound]:
    """One for each stage, while they gain. σ jumps to `sigma`, so blocks that could not follow keep their X.

    The bound also stands still while y crosses a valley. σ then falls twice as fast, which hastens that.
    """
    floors = Floors(x=parameters.scale.x_floor, s=parameters.proof.s_floor)
    admm.rescale(floors, sigma, blocks=admm.map.blocks.held(admm.point.projections))
    distances: list[float] = []
    factor = 1.0
    while not _stand_still(distances, _PATIENCE):
        stages.take(admm, factor)
        value, multiplier = bounds.lower(admm.map.multiplier(admm.point))
        distances.append(-aim.distance(value))
        stands_still = _stand_still(distances, 1)
        gain = distances[-2] - distances[-1] if len(distances) > 1 else inf
        yield LowerBound(value, multiplier, stands_still, gain)
        if admm.map.imbalance(admm.point) <= _BALANCED * aim.tolerance:
            return
        factor = parameters.proof.factor ** (-2 if stands_still else -1)


def _stand_still(distances: Sequence[float], stages: int) -> bool:
    """Whether the last so many bounds have gained little."""
    return len(distances) > stages + 1 and min(distances[-stages:]) > _STANDSTILL * min(distances[:-stages])
