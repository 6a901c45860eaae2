"""ADMM steps: the map's own iteration, over-relaxed and accelerated, and the ways to change the map."""

from dataclasses import replace

import numpy as np

from ..backend.scale import Floors
from ..blocks.collection import Blocks, Projections
from ..problem import Problem
from ..solution import Iterate
from .fixed_point import FixedPointMap, Point, times_x

# Where there is no solution ‖F‖ stays constant. A mixture may then not run away by more than this multiple.
_LONGEST_LEAP = 1e4
# The coupling is measured when ‖F‖ grows or σ changes, while it is strong, and once in so many steps.
_STABILITY_STEPS = 3
# From this strength on, G is stiffened along the last step.
_STRONG = 0.5
# So strong a coupling shows that G is too soft throughout.
_OVERWHELMING = 5.0
# The map is then damped by this factor at least.
_RETREAT = 0.6


class Admm:
    """A map and a point on it. Both are replaced as the steps go, and never changed."""

    map: FixedPointMap
    point: Point

    def __init__(self, fixed_point_map: FixedPointMap) -> None:
        self.map = fixed_point_map
        self.steps = 0
        self.work = 0.0  # The operations of a matrix product that take as long as those steps.
        self._mixing = fixed_point_map.blocks.new_mixing()
        self._is_unstable = False

    @classmethod
    def starting(cls, unscaled_map: FixedPointMap, start: Iterate, floors: Floors) -> "Admm":
        admm = cls(unscaled_map)
        admm._begin(start, floors, weights=None, followed=[])
        return admm

    def copy(self) -> "Admm":
        """Its steps go on from this point, and leave this object as it is."""
        twin = Admm(self.map)
        twin.point = self.point
        return twin

    def step(self) -> None:
        before = self.point
        pace = self.map.blocks.pace
        image = self._mixing.relaxed(before.vector, before.residual, pace.relaxation)
        mixture = self._mixing.next_point(image, before.sketch, before.y_change if pace.omits_y else None)
        trial = self._evaluate(mixture)
        is_near = trial.norm <= before.norm + _LONGEST_LEAP * before.residual_norm
        if is_near and trial.residual_norm <= self.map.parameters.safeguard * before.residual_norm:
            self.point = trial
        else:
            del trial, mixture  # The plain step needs their memory.
            self.plain_step()
        has_grown = self.point.residual_norm > before.residual_norm
        if has_grown or self._is_unstable or self.steps % _STABILITY_STEPS == 0:
            self._keep_stable(before.projections, before.residual_norm)

    def plain_step(self, exact: bool = False) -> None:
        self._mixing.reset()
        self.point = self._evaluate(self.point.vector - self.point.residual, exact)

    def move_to(self, vector: np.ndarray) -> None:
        """Any vector, however far from the point."""
        self._mixing.reset()
        self.point = self._evaluate(vector, exact=True)

    def _evaluate(self, vector: np.ndarray, exact: bool = False) -> Point:
        point = self.map.evaluate(vector, self.point, exact)
        self.steps += 1
        self.work += self.map.blocks.cost(point.projections)
        return point

    def _keep_stable(self, before: Projections, residual_norm: float) -> None:
        """After a step from these projections and this ‖F‖. As a rule only a few directions could diverge."""
        blocks = self.map.blocks
        noise = self.map.sigma * (0.1 * residual_norm) ** 2
        coupling = blocks.coupling(before, self.point.projections, noise)
        self._is_unstable = coupling.strength > _STRONG
        if not self._is_unstable:
            return
        has_room = len(blocks.stiffening) < self.map.parameters.stiff_directions
        if has_room and coupling.strength < _OVERWHELMING:
            self.map = replace(self.map, blocks=coupling.stiffened())
            self.point = self.map.complete(self.point.vector, self.point.projections)
        else:
            self.damp(min(_RETREAT, 1.5 / coupling.strength))
            self.plain_step()

    def damp(self, factor: float) -> None:
        self.map = replace(self.map, blocks=self.map.blocks.damped(factor))

    def magnify(self) -> None:
        """One step in a scale that pushes harder where S is violated, if the blocks have need of it."""
        magnified = self.map.blocks.magnified(self.point.projections, self.point.y)
        if magnified is not None:
            blocks, projections = magnified
            self.map = replace(self.map, blocks=blocks)
            self.point = replace(self.point, projections=projections)
            self.plain_step()

    def multiply_penalty(self, factor: float) -> None:
        """One step, in which y adapts before X moves (3.24).

        X and S stay, so L becomes X + factor (L − X).
        """
        blocks = self.map.blocks
        vector = self.point.vector.copy()
        parts = blocks.split(vector)
        parts.adjoint[:] += (factor - 1) * blocks.split(self.point.residual).adjoint
        projections = blocks.stretched(self.point.projections, parts.blocks, factor)
        # The step must be as exact as the last ones, though the jump itself makes ‖F‖ large.
        residual_norm = self.point.residual_norm
        norm = self.point.norm
        del self.point  # The next two points need its memory.
        self._mixing.reset()
        self.map = replace(self.map, sigma=factor * self.map.sigma)
        self.point = replace(self.map.complete(vector, projections), residual_norm=residual_norm, norm=norm)
        self.plain_step()
        self._keep_stable(projections, residual_norm)

    def set_margin(self, margin: float) -> None:
        self.map = replace(self.map, margin=margin)

    def rescale(
        self, floors: Floors, sigma: float, weights: np.ndarray | None = None, blocks: Blocks | None = None
    ) -> None:
        """One step from the same X, S and y, in the scale that suits them. Other `blocks` may take over."""
        start = replace(self.map.snapshot(self.point)(), sigma=sigma)
        followed = [projection.followed for projection in self.point.projections]
        del self.point  # The new scale needs its memory.
        self.map = replace(self.map, blocks=blocks or self.map.blocks, sigma=sigma)
        del blocks
        self._begin(start, floors, weights, followed)

    def _begin(self, start: Iterate, floors: Floors, weights: np.ndarray | None, followed: list) -> None:
        if weights is None:
            weights = np.ones(self.map.problem.cone.order)
        self._mixing = self.map.blocks.new_mixing()
        start = times_x(start, 1 / self.map.units.x)
        blocks, vector, projections = self.map.blocks.rescaled(start, floors, weights, followed)
        del start
        followed.clear()
        self.map = replace(self.map, blocks=blocks)
        self.point = self.map.complete(vector, projections)
        del vector, projections
        self.plain_step()

    def forget_steps(self) -> None:
        """Free the memory of the mixing, and of the X that it has mixed."""
        self._mixing = self.map.blocks.new_mixing()
        self.point = replace(self.point, projections=self.map.blocks.without_past(self.point.projections))

    def change_objective(self, problem: Problem) -> None:
        """Go on toward the optimum of a problem that differs in b alone."""
        self.map = replace(self.map, problem=problem)
        self.point = self.map.complete(self.point.vector, self.point.projections)
        self.work /= self.steps
        self.steps = 1
        self._mixing.shift()
