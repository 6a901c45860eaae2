"""The first step of a run, from an earlier solution or from what the problem knows."""

import numpy as np

from ..backend.scale import Floors
from ..blocks.collection import Blocks
from ..parameters import Parameters
from ..problem import Problem
from ..solution import Iterate
from .admm import Admm
from .fixed_point import FixedPointMap
from .units import Units

# Floors of this many units outweigh any first point.
_DOMINANT = 1e6


def warm_start(
    problem: Problem, blocks: Blocks, units: Units, parameters: Parameters, start: Iterate
) -> Admm:
    unscaled_map = FixedPointMap(problem, blocks.suited_to(start), units, parameters.step, start.sigma)
    return Admm.starting(unscaled_map, start, units.floors(0.0, parameters.scale))


def cold_start(problem: Problem, blocks: Blocks, units: Units, parameters: Parameters) -> Admm:
    sigma = blocks.pace.usual_penalty
    y = np.zeros(len(problem.b)) if problem.interior is None else problem.interior
    if problem.guess is None:
        # This S says nothing about the solution's, so the floors alone set the scale.
        floors = Floors(x=_DOMINANT, s=_DOMINANT * units.s * sigma)
    else:
        floors = units.floors(parameters.scale.cold_residual, parameters.scale)
        # The solution of a relaxation, which comes with its X, is correlated already.
        interior_share = 0.0 if problem.x_guess else parameters.step.interior_share
        y = problem.guess + interior_share * (y - problem.guess)
    s = problem.a @ y + problem.c
    x = problem.x_guess() if problem.x_guess else np.zeros_like(s)
    unscaled_map = FixedPointMap(problem, blocks, units, parameters.step, sigma)
    return Admm.starting(unscaled_map, Iterate(y, x, s, sigma, interior=False), floors)
