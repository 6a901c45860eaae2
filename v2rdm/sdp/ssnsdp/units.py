"""Typical sizes of X and S, so that the steps do not depend on the problem's units."""

from typing import NamedTuple

import numpy as np

from ..backend.scale import Floors
from ..certify.bounds import Bounds
from ..parameters import ScaleParameters, StepParameters
from ..problem import Problem


class Units(NamedTuple):
    x: float
    s: float

    @classmethod
    def of(cls, problem: Problem, bounds: Bounds, parameters: StepParameters) -> "Units":
        if problem.has_bounds:
            return cls(x=parameters.x_unit * bounds.typical_multiplier() or 1.0, s=1.0)
        columns = np.sqrt(problem.sparse_a.power(2).sum(axis=0))
        x = np.abs(problem.b[columns > 0] / columns[columns > 0]).max(initial=0.0)
        s = np.abs(problem.c).max(initial=0.0)
        return cls(x=float(x) or 1.0, s=float(s) or 1.0)

    def floors(self, residual_norm: float, parameters: ScaleParameters) -> Floors:
        """What counts as zero for the scale of a point with this ‖F‖."""
        uncertainty = self.s**0.5 * parameters.s_uncertainty * residual_norm
        return Floors(x=parameters.x_floor, s=self.s * parameters.s_floor + uncertainty)
