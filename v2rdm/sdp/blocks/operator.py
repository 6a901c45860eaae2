"""Semidefinite blocks that are only ever applied to vectors, with X = R Rᵀ of low rank.

The kind keeps its last few X. Its flat Z holds their weights in L, and u completes it.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from ..linalg.davidson import overlaps
from ..linalg.normal_equations import GramPart
from ..linalg.scale import Floors
from ..matrix_free.derivative import Derivative
from ..matrix_free.gram import gram_parts
from ..matrix_free.stack import Mixture, Stack, Target, stackable
from ..parallel.workers import Workers
from ..parameters import Parameters
from ..problem import Problem
from ..solution import Iterate
from .interface import BlockKind, Jacobian, Projection, Residual, Share, StepSettings

Factors = tuple[np.ndarray, ...]
_Outcome = tuple[np.ndarray, np.ndarray, np.ndarray]  # as `Stack.project` returns it


@dataclass(frozen=True)
class LowRankProjection(Projection):
    factors: Factors  # of each stack
    sketch: np.ndarray  # of L − X
    constant: float  # X·S(0)


class OperatorKind(BlockKind):
    """Their penalty is `boost` times σ, though G allows for less: X meets only a little of a change of M."""

    def __init__(
        self, problem: Problem, parameters: Parameters, workers: Workers, warm: bool = False
    ) -> None:
        assert problem.operators is not None
        self.operators, self.comm, self._workers = problem.operators.on(workers), problem.comm, workers
        self._parameters, rows = parameters, self.comm.largest(max(self.operators.sizes, default=1))
        rule = parameters.operator
        self.boost = min(rule.boost, rows**rule.small_boost * (rule.warm_boost if warm else 1.0))
        self._members = stackable(self.operators.blocks)
        self.stacks = [Stack(self._of(self.operators.blocks, i), rule) for i in range(len(self._members))]
        self.length, self.couplings = rule.memory + 8, self.operators.couplings
        self._kept: list[Factors] = [()] * self.length
        self._count = 0

    def _of(self, by_block: Sequence, stack: int) -> list:
        return [by_block[block] for block in self._members[stack]]

    def by_block(self, by_stack: Sequence[Sequence]) -> list:
        found = dict(zip(chain(*self._members), chain(*by_stack), strict=True))
        return [found[block] for block in range(len(found))]

    def each(self, task: Callable[[int, Stack], Any]) -> list:
        """Stacks that processes share go first, in order, and so does one that outweighs the others."""
        costs, workers = [stack.cost for stack in self.stacks], self._workers
        is_first = [s.comm.size > 1 or s.cost > 1.3 * sum(costs) / workers.count for s in self.stacks]
        for stack, first in zip(self.stacks, is_first, strict=True):
            stack.workers = workers if first else Workers()
        return workers.run([partial(task, *numbered) for numbered in enumerate(self.stacks)], costs, is_first)

    def keep(self, factors: Sequence[np.ndarray]) -> np.ndarray:
        """The flat form of this X. The oldest one is given up."""
        self._count += 1
        self._kept[self._count % self.length] = tuple(factors)
        return np.eye(self.length)[self._count % self.length]

    def mixture(self, z: np.ndarray, stack: int) -> Mixture:
        weights = np.where(np.abs(z) > 1e-6, z, 0.0)
        weights[np.argmax(z)] += 1 - weights.sum()  # or the mixing's rounding would scale all of L
        return [(weights[i], self._kept[i][stack]) for i in np.flatnonzero(weights)]

    def rescale(self, point: Iterate, floors: Floors, weights: np.ndarray) -> None:
        cores, weight = self.operators.cores(point.y), self._parameters.operator.penalty / self.boost
        self.each(lambda i, stack: stack.rescale(self._of(point.factors, i), cores, floors, weight))
        largest = max((stack.scale.diagonal().max() for stack in self.stacks), default=0.0)
        self._magnification = self.comm.largest(largest)  # of the cores' rounding

    def gram(self) -> list[GramPart]:
        weights = [stack.scale.sparse_square(self._parameters.operator.correlation) for stack in self.stacks]
        return gram_parts(
            self.operators, [own.block for own in self.stacks], weights, self._workers, self.comm
        )

    def start(self, point: Iterate, sigma: float) -> tuple[Projection, np.ndarray]:
        def scaled(index: int, stack: Stack) -> _Outcome:
            factors = self._of(point.factors, index)
            return stack.scaled(factors), np.array([r.shape[1] for r in factors]), np.zeros(stack.sketch.size)

        projection = self._projection(None, scaled, np.float64)
        return projection, projection.adjoint

    def project(self, z: np.ndarray, u: np.ndarray, step: StepSettings) -> Projection:
        rule, sigma = self._parameters.operator, self.boost * step.sigma
        allowance = step.allowance * self.boost**0.5
        rough = np.float32 if step.residual > self._parameters.admm.single_precision else np.float64
        exact = rough if allowance > rule.single_precision * sigma * self._magnification else np.float64
        cores = self.operators.cores(u, exact)
        target = Target(
            cores=cores,
            rounded=cores.astype(rough, copy=False),
            sigma=sigma,
            margin=rule.margin * step.margin,
            # Steps toward an upper bound must answer every violation, however small.
            negligible=0.0 if step.margin else rule.negligible * allowance,
            is_stiff=step.margin > 0 or step.sigma > rule.trend_sigma,
        )

        def projected(index: int, stack: Stack) -> _Outcome:
            mixture = self.mixture(z, index)
            if (self._count + index) % rule.idle_steps and not any(factor.shape[2] for _, factor in mixture):
                return mixture[0][1], np.zeros(len(stack.blocks), int), np.zeros(stack.sketch.size)
            return stack.project(mixture, target)

        return self._projection(z, projected, exact)

    def _projection(
        self, z: np.ndarray | None, find: Callable[[int, Stack], _Outcome], dtype: type
    ) -> Projection:
        """X·S leaves out X's small part in the null space."""

        def with_adjoint(index: int, stack: Stack) -> tuple:
            return *(outcome := find(index, stack)), stack.adjoint(outcome[0], dtype)

        outcomes = self.each(with_adjoint)
        factors, ranks, sketches, parts = ([outcome[i] for outcome in outcomes] for i in range(4))
        x, (adjoint, constant) = self.keep(factors), self.operators.affine_form(chain(*parts))
        ranks, cost = list(map(int, self.by_block(ranks))), sum(stack.cost for stack in self.stacks)
        sketch = np.concatenate([np.zeros(0), *sketches], dtype=np.float32)
        return LowRankProjection(
            x if z is None else z, x, adjoint, ranks, cost, tuple(factors), sketch, constant
        )

    def residual(
        self, projection: Projection, y: np.ndarray, step: StepSettings, out: np.ndarray
    ) -> Residual:
        """The sketch and the norms leave out A (y − u), for which the solver has G."""
        assert isinstance(projection, LowRankProjection)
        out[:], sketch = projection.z - projection.x, projection.sketch / self.boost**0.5
        value = projection.adjoint @ y + projection.constant - step.margin * self.margin_cost(projection)
        return Residual(sketch, np.array([sketch @ sketch, 0.0, 0.0, value]))

    def margin_cost(self, projection: Projection) -> float:
        assert isinstance(projection, LowRankProjection)
        return self._parameters.operator.margin * float(
            sum(np.sum(factor**2) for factor in projection.factors)
        )

    def follow_penalty(self, factor: float) -> None:
        """σ is about to be multiplied. The larger it is, the less of a change of M does X meet."""
        exponent = self._parameters.operator.boost_exponents[factor > 1]
        self.boost = max(self.boost * factor**exponent, min(self.boost, 1.0))

    def squared_distance(self, first: Projection, second: Projection) -> float:
        """This process's share of ‖X − X′‖²."""
        assert isinstance(first, LowRankProjection) and isinstance(second, LowRankProjection)

        def distance(index: int, stack: Stack) -> float:
            one, other = (own.factors[index].astype(float) for own in (first, second))
            squares = [
                np.sum(overlaps(*pair, stack.comm) ** 2)
                for pair in ((one, one), (one, other), (other, other))
            ]
            return float(np.dot([1, -2, 1], squares)) / stack.comm.size

        return sum(self.each(distance))

    def jacobian(self, projection: Projection, u: np.ndarray, step: StepSettings, mu: float) -> Jacobian:
        assert isinstance(projection, LowRankProjection)
        return _OperatorJacobian(self, projection, self.operators.cores(u), self.boost * step.sigma, mu)

    def unscaled(self, projection: Projection, sigma: float) -> Callable[[], Share]:
        assert isinstance(projection, LowRankProjection)
        parts = [stack.unscaled(r) for stack, r in zip(self.stacks, projection.factors, strict=True)]
        return lambda: Share(factors=tuple(self.by_block([part() for part in parts])))

    def bookmark(self) -> Callable[[], None]:
        followed = [stack.vectors for stack in self.stacks]

        def go_back() -> None:
            for stack, vectors in zip(self.stacks, followed, strict=True):
                stack.return_to(vectors)

        return go_back

    def fork(self) -> "OperatorKind":
        twin = copy.copy(self)
        twin.stacks, twin._kept = list(map(copy.copy, self.stacks)), list(self._kept)
        return twin


class _OperatorJacobian(Jacobian):
    def __init__(
        self, kind: OperatorKind, projection: LowRankProjection, cores: np.ndarray, sigma: float, mu: float
    ) -> None:
        self._kind, self._projection, self._mu, self.cost = kind, projection, mu, 2 * projection.cost
        self._blocks: list[Derivative] = kind.each(
            lambda i, own: Derivative(
                own, kind.mixture(projection.z, i), projection.factors[i], cores, sigma, mu
            )
        )
        self._edges = np.cumsum([0, *(factor.size for factor in projection.factors)])
        self.unknowns = int(self._edges[-1])

    def _images(self, d: np.ndarray, v: np.ndarray, with_f: bool) -> tuple[list, list, np.ndarray]:
        """T H as the difference of two X, and the residual of v's equations."""
        cores, parts = self._kind.operators.entries @ (self._kind.boost * d), np.split(v, self._edges[1:-1])
        images = self._kind.each(lambda i, _: self._blocks[i].apply(cores, parts[i], with_f))
        plus, minus, equations = ([image[part] for image in images] for part in range(3))
        return plus, minus, np.concatenate([v[:0], *equations])

    def apply(self, d: np.ndarray, v: np.ndarray, with_f: bool) -> tuple[np.ndarray, np.ndarray]:
        plus, minus, equations = self._images(d, v, with_f)
        parts = self._kind.each(lambda i, stack: [stack.adjoint(own[i], np.float64) for own in (plus, minus)])
        added, taken = (
            self._kind.operators.affine_form(chain(*(part[i] for part in parts)))[0] for i in (0, 1)
        )
        return added - taken, equations

    def direction(self, d: np.ndarray, v: np.ndarray) -> np.ndarray:
        (plus, minus, _), mu = self._images(d, v, True), self._mu
        f = self._projection.z - self._projection.x
        return (self._kind.keep(plus) - self._kind.keep(minus) - mu * f) / (mu * (mu + 1))

    def precondition(self, v: np.ndarray) -> np.ndarray:
        parts = np.split(v, self._edges[1:-1])
        return np.concatenate([v[:0], *self._kind.each(lambda i, _: self._blocks[i].precondition(parts[i]))])
