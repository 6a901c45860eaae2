"""Semidefinite blocks that are only ever applied to vectors, with X = R Rᵀ of low rank.

The kind keeps its last few X in a ring. Its flat Z holds their weights in L, and u completes it.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..backend.folding import Folding
from ..backend.matrix_free.definite import prove_definite
from ..backend.matrix_free.leading import (
    Followed,
    Mixture,
    PositivePart,
    Target,
    first_vectors,
    positive_part,
)
from ..backend.matrix_free.magnifier import Magnifier
from ..backend.matrix_free.products import GatheredTerm
from ..backend.matrix_free.stack import ScaledStack, Stacks
from ..backend.matrix_free.violations import Violations, measured_violations
from ..backend.normal_equations import GramPart
from ..backend.scale import Floors
from ..device import Device
from ..footprint import Dimensions
from ..parameters import OperatorParameters
from ..problem import Problem
from ..solution import Iterate, Multiplier
from .held import HeldKind
from .interface import BlockKind, Pace, Projection, Share, Start, StepSettings, Sums, Travel

# The rounding error of a product in single precision, over the size of its terms.
_SINGLE_ROUNDING = 1e-6
# A new scale takes about as long as Davidson's steps with so many columns.
_SCALE_COLUMNS = 50
# A coupling that is too weak by a smaller factor is not worth a column of the scale.
_LEAST_LACK = 2.0

Factors = tuple[np.ndarray, ...]  # The R of each stack.


class _Memory(NamedTuple):
    """What one projection leaves to the next."""

    followed: tuple[Followed, ...]  # For each stack.
    ring: tuple[Factors, ...]
    newest: int  # The place of the last X in the ring.


@dataclass(frozen=True)
class _LowRankProjection(Projection):
    factors: Factors
    sketch: np.ndarray  # Of L − X.
    constant: float  # X·S(0).


class OperatorKind(BlockKind):
    """Their penalty exceeds what G allows for by a ratio, since X meets only a little of a change of M."""

    def __init__(
        self, problem: Problem, parameters: OperatorParameters, device: Device, max_memory: float
    ) -> None:
        assert problem.operators is not None
        self._operators = problem.operators
        self._cores = device.cores(problem.operators)
        self._stacks = Stacks(problem.operators.blocks, device, device.embeddings)
        self._folded = Folding(sum(stack.sketch.size for stack in self._stacks), device)
        self._scaled: list[ScaledStack] = []
        self._parameters = parameters
        self._device = device
        self._comm = problem.comm
        self._dimensions = Dimensions.of(problem)
        self._max_memory = max_memory
        rows = self._comm.largest(max(self._operators.sizes, default=1))
        ratio = parameters.penalty_ratio * max(rows / parameters.large_block, 1.0)
        self._penalty_ratio = min(ratio, rows**parameters.ratio_exponent)
        # The largest factor that the scale puts on a rounding error of the cores.
        self._error_growth = 1.0
        self.length = parameters.memory + 3
        self.couplings = self._operators.couplings
        self.exchanges = self._comm.size > 1
        self.pace = Pace(
            relaxation=1.0,  # A longer step would keep every earlier X in L.
            memory=parameters.memory,
            least_advance=parameters.least_advance,
            penalty_jump=parameters.penalty_jump,
            first_dip=parameters.first_dip,
            margin_budget=parameters.margin_budget,
            steps_per_tolerance=parameters.steps_per_tolerance,
            omits_y=True,
        )

    def held_at_zero(self) -> HeldKind:
        return self._held_at(tuple(np.zeros((size, 0)) for size in self._operators.sizes))

    def held(self, projection: Projection) -> HeldKind:
        return self._held_at(self.unscaled(projection, 1.0)().factors)

    def _held_at(self, factors: tuple[np.ndarray, ...]) -> HeldKind:
        return HeldKind(self, self._multiplier_of(factors), self._device)

    def multiplier(self, projection: Projection, step: StepSettings) -> Multiplier:
        return self._multiplier_of(self.unscaled(projection, step.sigma)().factors)

    def _multiplier_of(self, factors: tuple[np.ndarray, ...]) -> Multiplier:
        return Multiplier(np.zeros(0), factors, *self._operators.adjoint(factors, self._device.host_workers))

    def rescaled(
        self, point: Iterate, floors: Floors, weights: np.ndarray, followed: _Memory | None
    ) -> Start:
        cores = self._cores.at(self._device.put(point.y))
        weight = self._parameters.penalty / self._penalty_ratio

        def rescale(index: int) -> tuple[ScaledStack, PositivePart, list[GatheredTerm]]:
            stack = self._stacks[index]
            factors = self._stacks.select(point.factors, index)
            factor = stack.joined(factors)
            scaled = ScaledStack(stack, factor, cores, floors, weight)
            if followed is None:
                vectors = first_vectors(scaled, factor, self._parameters.spare)
            else:
                vectors = followed.followed[index].moved(self._scaled[index], scaled)
            ranks = [factor.shape[1] for factor in factors]
            sketch = self._device.zeros(stack.sketch.size)
            part = PositivePart(scaled.scaled_factor(factor), ranks, sketch, vectors)
            return scaled, part, scaled.gathered_terms(part.factor, np.float64)

        costs = [stack.cost(_SCALE_COLUMNS) for stack in self._stacks]
        outcomes = self._stacks.each(rescale, costs, on_host=True)
        kind = copy.copy(self)
        kind._scaled = [scaled for scaled, _, _ in outcomes]
        largest = max((scaled.scale.diagonal().max() for scaled in kind._scaled), default=0.0)
        kind._error_growth = self._comm.largest(largest)
        empty = _Memory(followed=(), ring=((),) * self.length, newest=0)
        projection = kind._projection([outcome[1:] for outcome in outcomes], empty)
        return Start(kind, projection, projection.adjoint)

    def gram(self) -> list[GramPart]:
        weights = [scaled.scale.sparse_square(self._parameters.correlation) for scaled in self._scaled]
        return self._device.operator_gram(self._cores, self._stacks, weights, self._comm)

    def unscaled(self, projection: Projection, sigma: float) -> Callable[[], Share]:
        assert isinstance(projection, _LowRankProjection)
        stacks = self._stacks
        unscalers = [scaled.unscaler() for scaled in self._scaled]
        factors = projection.factors

        def share() -> Share:
            parts = zip(stacks, unscalers, factors, strict=True)
            by_stack = [stack.parted(unscale(factor)) for stack, unscale, factor in parts]
            return Share(factors=tuple(stacks.by_block(by_stack)))

        return share

    def project(self, z: np.ndarray, u: np.ndarray, step: StepSettings, followed: _Memory) -> Projection:
        target = self._target(u, step)
        mixed = self._device.get(z)
        weights = np.where(np.abs(mixed) > _SINGLE_ROUNDING, mixed, 0.0)
        weights[np.argmax(mixed)] += 1 - weights.sum()  # Or the mixing's rounding would scale all of L.

        def project(index: int) -> tuple[PositivePart, list[GatheredTerm]]:
            scaled = self._scaled[index]
            mixture: Mixture = [(weights[i], followed.ring[i][index]) for i in np.flatnonzero(weights)]
            part = positive_part(scaled, followed.followed[index], mixture, target)
            return part, scaled.gathered_terms(part.factor, target.cores.dtype)

        outcomes = self._stacks.each(project, self._costs(followed.followed))
        return replace(self._projection(outcomes, followed), z=z)

    def _target(self, u: np.ndarray, step: StepSettings) -> Target:
        sigma = self._penalty_ratio * step.sigma
        allowance = step.allowance * self._penalty_ratio**0.5
        is_rounding_harmless = _SINGLE_ROUNDING * sigma * self._error_growth < allowance
        cores = self._cores.at(u, step.precision if is_rounding_harmless else np.float64)
        return Target(
            cores=cores,
            rounded_cores=cores.astype(step.precision, copy=False),
            sigma=sigma,
            margin=self._parameters.margin_share * step.margin,
            negligible=self._parameters.negligible * allowance,
            corrections=self._parameters.corrections,
            keeps_trend=self._parameters.keeps_trend,
        )

    def _costs(self, followed: Sequence[Followed]) -> list[float]:
        columns = self._parameters.corrections + 2
        pairs = zip(self._stacks, followed, strict=True)
        return [stack.cost(columns * known.width) for stack, known in pairs]

    def _projection(
        self, outcomes: Sequence[tuple[PositivePart, list[GatheredTerm]]], memory: _Memory
    ) -> _LowRankProjection:
        """That of Z = X. The new X takes the place of the oldest, and X·S leaves out the null space."""
        parts = [part for part, _ in outcomes]
        adjoint, constant = self._cores.affine_form(chain(*(gathered for _, gathered in outcomes)))
        factors = tuple(part.factor for part in parts)
        newest = (memory.newest + 1) % self.length
        ring = (*memory.ring[:newest], factors, *memory.ring[newest + 1 :])
        x = self._device.put(np.eye(self.length)[newest])
        return _LowRankProjection(
            z=x,
            x=x,
            adjoint=adjoint,
            ranks=self._stacks.by_block([part.ranks for part in parts]),
            cost=sum(self._costs([part.followed for part in parts])),
            followed=_Memory(tuple(part.followed for part in parts), ring, newest),
            factors=factors,
            sketch=self._folded(np.concatenate([x[:0], *(part.sketch for part in parts)], dtype=np.float32)),
            constant=constant,
        )

    def residual(
        self, projection: Projection, y: np.ndarray, step: StepSettings, out: np.ndarray
    ) -> tuple[np.ndarray, Sums]:
        """The sketch and the sums leave out A (y − u), for which the solver has G."""
        assert isinstance(projection, _LowRankProjection)
        out[:] = projection.z - projection.x
        sketch = projection.sketch / self._penalty_ratio**0.5
        complementarity = self._device.dot(projection.adjoint, y) + projection.constant
        if step.margin:
            complementarity -= step.margin * self.margin_cost(projection)
        return sketch, Sums(f_squared=self._device.dot(sketch, sketch), complementarity=complementarity)

    def without_past(self, projection: Projection) -> Projection:
        assert isinstance(projection, _LowRankProjection)
        memory: _Memory = projection.followed
        ring = tuple(projection.factors if place == memory.newest else () for place in range(self.length))
        return replace(projection, followed=memory._replace(ring=ring))

    def travel(self, before: Projection, after: Projection) -> Travel:
        assert isinstance(before, _LowRankProjection) and isinstance(after, _LowRankProjection)
        parts = zip(self._stacks, before.factors, after.factors, strict=True)
        squared = sum(stack.squared_distance(first, last) for stack, first, last in parts)
        return Travel(x=squared / self._penalty_ratio)

    def overreach(self, before: Projection, after: Projection) -> np.ndarray:
        return after.adjoint - before.adjoint

    def damped(self, factor: float) -> "OperatorKind":
        kind = copy.copy(self)
        kind._penalty_ratio *= factor
        return kind

    def magnified(
        self, projection: Projection, y: np.ndarray, response: Callable[[np.ndarray], float]
    ) -> tuple[BlockKind, Projection] | None:
        assert isinstance(projection, _LowRankProjection)
        memory: _Memory = projection.followed
        count = self._parameters.magnified
        if not count:
            return None
        found = measured_violations(
            self._stacks, self._scaled, memory.followed, self._cores, y, count, response, self._comm
        )
        kind = copy.copy(self)
        kind._scaled = list(self._scaled)
        factors = list(projection.factors)
        followed = list(memory.followed)
        for index, violations in enumerate(found):
            directions, gains = self._gains(violations)
            if gains.size:
                kind._scaled[index] = self._scaled[index].magnified(directions, gains)
                inverse = Magnifier(self._stacks[index].products).followed_by(directions, 1 / gains)
                factors[index] = inverse.times(factors[index])
                followed[index] = replace(followed[index], trend=None)
        if not self._comm.largest(kind._scaled != self._scaled):
            return None
        memory = memory._replace(followed=tuple(followed))
        return kind, self.without_past(replace(projection, factors=tuple(factors), followed=memory))

    def _gains(self, violations: Violations) -> tuple[np.ndarray, np.ndarray]:
        """The directions that are too weak, and their gains. A coupling grows with their fourth power."""
        parameters = self._parameters
        couplings = self._penalty_ratio * violations.responses
        lack = parameters.wanted_coupling / np.maximum(couplings, parameters.weakest_coupling)
        gains = np.where(lack > _LEAST_LACK, lack**0.25, 1.0)
        count = np.max(np.nonzero(gains > 1)[1] + 1, initial=0)
        return violations.directions[:, :, :count], gains[:, :count]

    def spare_memory(self, projection: Projection) -> float:
        on_device = self._device.spare_memory(self._dimensions, projection.ranks)
        return min(self._spare_memory_at(projection.ranks), on_device)

    def _spare_memory_at(self, ranks: Sequence[int]) -> float:
        return self._max_memory - self._dimensions.low_rank(ranks, self._comm.size)

    def margin_cost(self, projection: Projection) -> float:
        assert isinstance(projection, _LowRankProjection)
        trace = sum(float(np.sum(factor**2)) for factor in projection.factors)
        return self._parameters.margin_share * trace

    def prove_definite(
        self, projection: Projection, y: np.ndarray, gives_up: Callable[[], bool]
    ) -> tuple[bool, Projection]:
        memory: _Memory = projection.followed
        pairs = zip(self._stacks, memory.followed, strict=True)
        widths = self._stacks.by_block([[known.width] * len(stack.blocks) for stack, known in pairs])
        is_definite, followed = prove_definite(
            self._stacks,
            self._scaled,
            memory.followed,
            self._cores.at(self._device.put(y)),
            spare_memory=self._spare_memory_at(widths),
            seed=int.from_bytes(y.tobytes()[:: max(len(y) // 8, 1) * 8], "little"),
            gives_up=gives_up,
            comm=self._comm,
        )
        return is_definite, replace(projection, followed=memory._replace(followed=followed))
