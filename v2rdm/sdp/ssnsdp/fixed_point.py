"""The map whose fixed points solve the SDP.

With L a mixture of earlier X, u the same mixture of earlier y, and all blocks in their scale,

    X = (L − σ S(u))₊,      σ G (y − u) + Eᵀ ν = Aᵀ (2 X − L) − b,      E y = e.

The image of (L, u) is (X, y), and F is their difference. For G = AᵀA this is the paper's Douglas–Rachford map
in Z = L − σ S(u). Any other G has the same fixed points. Aᵀ L is mixed along, and so never computed.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

import numpy as np

from ..blocks.collection import Blocks, Projections
from ..blocks.interface import StepSettings
from ..parameters import StepParameters
from ..problem import Problem
from ..solution import Iterate, Multiplier
from .units import Units


@dataclass(frozen=True)
class Point:
    """An argument of the map, and all that follows from it. Norms are as if σ were part of the scale."""

    vector: np.ndarray  # The flat Z of each kind, u, and Aᵀ L.
    residual: np.ndarray  # F, in the same form.
    sketch: np.ndarray  # Of the blocks' part of F.
    y_change: np.ndarray  # The rows σ (y − u), and G times that.
    projections: Projections
    y: np.ndarray
    imbalance: np.ndarray  # b − Aᵀ X − Eᵀ λ.
    multipliers: np.ndarray  # λ.
    residual_norm: float
    norm: float  # Of Z.
    x_norm: float
    complementarity: float  # X·S(y).


@dataclass(frozen=True)
class FixedPointMap:
    """It takes b and X in `units`, and asks S for a least eigenvalue of `margin`."""

    problem: Problem
    blocks: Blocks
    units: Units
    parameters: StepParameters
    sigma: float
    margin: float = 0.0

    @cached_property
    def _b(self) -> np.ndarray:
        return self.blocks.device.put(self.problem.b)

    def step_after(self, point: Point, exact: bool = False) -> StepSettings:
        """Only bounds allow an inexact projection. Without them the residual judges convergence."""
        is_rough = point.residual_norm > self.parameters.single_precision * (point.norm or inf)
        allowance = 0.0
        if self.problem.has_bounds and not exact:
            allowance = self.parameters.inexactness * point.residual_norm * self.sigma**0.5
        return StepSettings(self.sigma, self.margin, np.float32 if is_rough else np.float64, allowance)

    def evaluate(self, vector: np.ndarray, before: Point, exact: bool = False) -> Point:
        """The point of a vector. Its projections start from those of a point near it."""
        projections = self.blocks.project(vector, self.step_after(before, exact), before.projections)
        return self.complete(vector, projections)

    def complete(self, vector: np.ndarray, projections: Projections) -> Point:
        """The point of a vector whose X is known."""
        blocks = self.blocks
        sigma = self.sigma
        given = blocks.split(vector)
        residual = np.empty_like(vector)
        parts = blocks.split(residual)

        adjoint = blocks.adjoint(projections)
        np.subtract(given.adjoint, adjoint, out=parts.adjoint)
        imbalance = self._b / self.units.x - adjoint
        force = -imbalance - parts.adjoint  # Aᵀ (2 X − L) − b.
        change, nu = blocks.solve(force, sigma * blocks.shortfall(given.u))
        np.divide(change, -sigma, out=parts.u)
        y = given.u - parts.u
        reaction = blocks.reaction(nu)
        imbalance += reaction
        force -= reaction
        y_change = np.stack([change, force])

        sketch, sums = blocks.residual(projections, y, StepSettings(sigma, self.margin), parts.blocks)
        f_squared = sums.f_squared
        if blocks.pace.omits_y:
            f_squared += abs(blocks.device.dot(*y_change))
        return Point(
            vector=vector,
            residual=residual,
            sketch=sketch,
            y_change=y_change,
            projections=projections,
            y=y,
            imbalance=imbalance,
            multipliers=-nu,
            residual_norm=float(f_squared / sigma) ** 0.5,
            norm=(sums.z_squared / sigma) ** 0.5,
            x_norm=(sums.x_squared / sigma) ** 0.5,
            complementarity=sums.complementarity,
        )

    def objective(self, point: Point) -> float:
        return self.problem.offset + self.blocks.device.dot(self._b, point.y)

    def imbalance(self, point: Point) -> float:
        """The norm of the point's, in the problem's own terms."""
        return self.units.x * self.blocks.device.dot(point.imbalance, point.imbalance) ** 0.5

    def snapshot(self, point: Point) -> Callable[[], Iterate]:
        """A function that makes the point in the problem's own terms. It holds little memory."""
        make_share = self.blocks.unscaled(point.projections, self.sigma)
        get = self.blocks.device.get
        y = point.y
        sigma = self.sigma
        unit = self.units.x

        def iterate() -> Iterate:
            share = make_share()
            return times_x(Iterate(get(y), share.x, share.s, sigma, False, share.factors), unit)

        return iterate

    def multiplier(self, point: Point) -> Multiplier:
        """An X near the point's that is semidefinite to double precision, in the problem's own terms."""
        scaled = self.blocks.multiplier(point.projections, self.step_after(point))
        unit = self.units.x
        factors = tuple(unit**0.5 * factor for factor in scaled.factors)
        return Multiplier(unit * scaled.x, factors, unit * scaled.adjoint, unit * scaled.constant)


def times_x(iterate: Iterate, multiple: float) -> Iterate:
    """The iterate with a multiple of its X."""
    factors = tuple(multiple**0.5 * factor for factor in iterate.factors)
    return replace(iterate, x=multiple * iterate.x, factors=factors)
