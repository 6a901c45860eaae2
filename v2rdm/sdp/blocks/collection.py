"""All kinds of block together, and their normal equations.

The steps see the blocks only through `Blocks`. It alone sums over the kinds and over the processes, so every
number and every vector of the length of y that it returns is the same in all processes.
Vectors are on the `device`. An `Iterate`, a `Multiplier` and the y of a proof are on the host.
"""

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from ..backend.anderson import Anderson
from ..backend.normal_equations import Factor, NormalEquations
from ..backend.scale import Floors
from ..backend.stiffening import Stiffening
from ..backend.tiles import TiledMatrix
from ..device import Device
from ..parallel.workers import PASS_COST, TASK_COST, Workers
from ..parameters import Parameters
from ..problem import Problem
from ..solution import Iterate, Multiplier
from .interface import BlockKind, Jacobian, Pace, Projection, Share, StepSettings, Sums, Travel
from .nonnegative import NonnegativeKind
from .operator import OperatorKind
from .stored import StoredKind, TiledKind

# A row that has moved by less than this share of the mean counts as still.
_IDLE_ROW = 0.1

# One projection for each kind.
Projections = tuple[Projection, ...]


class Parts(NamedTuple):
    """Views of a vector on which the solver's map acts."""

    blocks: list[np.ndarray]  # The flat Z of each kind.
    u: np.ndarray
    adjoint: np.ndarray  # Aᵀ L.


class Coupling(NamedTuple):
    """How strongly a change of X has moved y. Steps along that change diverge from a strength of 4/3 on."""

    strength: float
    stiffened: Callable[[], "Blocks"]  # Makes blocks whose G allows for this change in full.


class Blocks:
    """Like its kinds, it never changes."""

    _factor: Callable[[], Factor]  # Of the normal equations. It is set by `rescaled`.

    def __init__(self, problem: Problem, kinds: Sequence[BlockKind], pace: Pace, device: Device) -> None:
        self._problem = problem
        self._kinds = tuple(kinds)
        self.device = device
        self._equality_rows = device.sparse_matrix(problem.equalities.matrix)
        self._equality_rhs = device.put(problem.equalities.rhs)
        self._comm = problem.comm
        self._base_pace = pace
        self._edges = np.cumsum([kind.length for kind in kinds]).tolist()
        couplings = [kind.couplings for kind in kinds]
        self._equations = device.normal_equations(couplings, problem)
        self.stiffening = Stiffening(device)
        self.pace = reduce(Pace.joined, (kind.pace for kind in kinds), pace)
        self.are_held = any(kind.is_held for kind in kinds)
        self.have_jacobian = all(kind.has_jacobian for kind in kinds)
        self.coupled_entries = self._equations.entries  # Of the normal equations' dense systems.
        self.solve_cost = PASS_COST * self._equations.entries + 10 * TASK_COST

    @classmethod
    def of(cls, problem: Problem, parameters: Parameters, device: Device, max_memory: float) -> "Blocks":
        """Without a scale yet, and with any operator blocks held at X = 0."""
        kinds: list[BlockKind] = []
        if isinstance(problem.a, TiledMatrix):
            kinds.append(TiledKind(problem, parameters.tile, device))
        else:
            kinds.append(StoredKind(problem, device))
        if problem.cone.scalars:
            kinds.append(NonnegativeKind(problem, device))
        if problem.operators is not None:
            kinds.append(OperatorKind(problem, parameters.operator, device, max_memory).held_at_zero())
        (entries,) = problem.comm.totals(problem.cone.length)
        pace = Pace(
            relaxation=parameters.step.relaxation,
            memory=Anderson.affordable_memory(parameters.step.memory, entries),
            usual_penalty=parameters.penalty.usual,
            margin_budget=parameters.proof.margin_budget,
            steps_per_tolerance=parameters.proof.steps_per_tolerance,
        )
        return cls(problem, kinds, pace, device)

    def _with_like_kinds(self, kinds: Sequence[BlockKind]) -> "Blocks":
        """For kinds whose normal equations have the same layout. G is no longer stiffened."""
        blocks = copy.copy(self)
        blocks._kinds = tuple(kinds)
        blocks.stiffening = Stiffening(self.device)
        return blocks

    def _each(self, projections: Projections) -> list[tuple[BlockKind, Projection]]:
        return list(zip(self._kinds, projections, strict=True))

    # Vectors.

    def split(self, vector: np.ndarray) -> Parts:
        *blocks, tail = np.split(vector, self._edges)
        return Parts(blocks, *tail.reshape(2, -1))

    def dot(self, first: np.ndarray, second: np.ndarray) -> float:
        """Over the blocks' parts of two vectors."""
        blocks = slice(self._edges[-1])
        return self._comm.totals(self.device.dot(first[blocks], second[blocks]))[0]

    def new_mixing(self) -> Anderson:
        return Anderson(int(self.pace.memory), self.device, self._comm, self.pace.least_advance)

    # The scale and the normal equations.

    def rescaled(
        self, point: Iterate, floors: Floors, weights: np.ndarray, followed: Sequence[Any] | None
    ) -> tuple["Blocks", np.ndarray, Projections]:
        """The blocks in the scale that suits this point, and the point's vector and projections in it."""
        pairs = zip(self._kinds, followed or [None] * len(self._kinds), strict=True)
        starts = [kind.rescaled(point, floors, weights, known) for kind, known in pairs]
        blocks = self._with_like_kinds([start.kind for start in starts])
        # It is made on first use, when the old scale has given up its memory.
        workers = self.device.host_workers
        blocks._factor = cache(partial(_factor, blocks._kinds, self._equations, self._problem, workers))
        projections = tuple(start.projection for start in starts)
        mixed_adjoint = self._comm.sum(_total(start.mixed_adjoint for start in starts))
        y = self.device.put(point.y)
        vector = np.concatenate([*(projection.z for projection in projections), y, mixed_adjoint])
        return blocks, vector, projections

    def solve(self, f: np.ndarray, g: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The y and ν with G y + Eᵀ ν = f and E y = g, which is zero by default."""
        g = np.zeros_like(self._equality_rhs) if g is None else g
        return self.stiffening.corrected(f, g, *self._factor().solve(f, g))

    def shortfall(self, y: np.ndarray) -> np.ndarray:
        """e − E y."""
        return self._equality_rhs - self._equality_rows @ y

    def reaction(self, nu: np.ndarray) -> np.ndarray:
        """Eᵀ ν."""
        return self._equality_rows.T @ nu

    def unscaled(self, projections: Projections, sigma: float) -> Callable[[], Share]:
        """A function that makes this process's X and S without the scale."""
        makers = [kind.unscaled(projection, sigma) for kind, projection in self._each(projections)]

        def whole() -> Share:
            shares = [make() for make in makers]
            return Share(
                x=np.concatenate([share.x for share in shares]),
                s=np.concatenate([share.s for share in shares]),
                factors=tuple(factor for share in shares for factor in share.factors),
            )

        return whole

    def unscaled_pair(self, projections: Projections, x: np.ndarray, s: np.ndarray, sigma: float) -> Share:
        """The same for another flat X and σ S."""
        triples = zip(projections, np.split(x, self._edges[:-1]), np.split(s, self._edges[:-1]), strict=True)
        return self.unscaled(tuple(replace(old, x=x, z=x - s) for old, x, s in triples), sigma)()

    # The steps.

    def project(self, vector: np.ndarray, step: StepSettings, before: Projections) -> Projections:
        # Each process rounds a mixture in its own way, and they must agree on y to the last bit.
        shared = vector[self._edges[-1] :]
        shared[:] = self._comm.on_first(lambda: shared)
        parts = self.split(vector)
        step = replace(step, allowance=step.allowance / self._comm.size**0.5)

        def project(index: int) -> Projection:
            return self._kinds[index].project(parts.blocks[index], parts.u, step, before[index].followed)

        are_kept = [kind.exchanges for kind in self._kinds]
        return tuple(self.device.workers.run(project, [earlier.cost for earlier in before], are_kept))

    def cost(self, projections: Projections) -> float:
        """Of the step that has made them."""
        return self._comm.totals(sum(projection.cost for projection in projections))[0] + self.solve_cost

    def adjoint(self, projections: Projections) -> np.ndarray:
        """Aᵀ X."""
        return self._comm.sum(_total(projection.adjoint for projection in projections))

    def residual(
        self, projections: Projections, y: np.ndarray, step: StepSettings, out: list[np.ndarray]
    ) -> tuple[np.ndarray, Sums]:
        """Set each kind's part of F. Returns this process's sketch of them, and their sums."""
        triples = zip(self._kinds, projections, out, strict=True)
        residuals = [kind.residual(projection, y, step, part) for kind, projection, part in triples]
        sketch = np.concatenate([sketch for sketch, _ in residuals], dtype=np.float32)
        return sketch, Sums(*self._comm.totals(*np.sum([sums for _, sums in residuals], axis=0)))

    def stretched(self, projections: Projections, parts: list[np.ndarray], factor: float) -> Projections:
        """Multiply the negative part of each Z in `parts`, of which these are the projections."""
        stretched = []
        for kind, projection, z in zip(self._kinds, projections, parts, strict=True):
            z += (factor - 1) * (z - projection.x)
            stretched.append(kind.stretched(projection, z, factor))
        return tuple(stretched)

    def without_past(self, projections: Projections) -> Projections:
        return tuple(kind.without_past(projection) for kind, projection in self._each(projections))

    def travel(self, before: Projections, after: Projections) -> Travel:
        """That of the kind whose X, or S, has moved farthest."""
        triples = zip(self._kinds, before, after, strict=True)
        travels = self._comm.sum(np.array([kind.travel(first, last) for kind, first, last in triples]))
        return Travel(*travels.max(axis=0).tolist())

    def row_ratios(self, before: Projections, after: Projections) -> np.ndarray:
        """For each row of this process's cone, its share of X's travel over its share of S's."""
        triples = zip(self._kinds, before, after, strict=True)
        x, s = np.hstack([kind.row_travel(first, last) for kind, first, last in triples])
        x_total, s_total, rows = self._comm.totals(x.sum(), s.sum(), len(x))
        floor = _IDLE_ROW / rows
        return (x / (x_total or 1.0) + floor) / (s / (s_total or 1.0) + floor)

    def slack_error(self, residual: np.ndarray) -> float:
        """The norm that F has as a change of σ S without the scale."""
        pairs = zip(self._kinds, self.split(residual).blocks, strict=True)
        return self._comm.totals(sum(kind.slack_error(part) for kind, part in pairs))[0] ** 0.5

    def fit_in_memory(self, projections: Projections) -> bool:
        spare = min(kind.spare_memory(projection) for kind, projection in self._each(projections))
        return self._comm.largest(-spare) <= 0

    def coupling(self, before: Projections, after: Projections, noise: float) -> Coupling:
        """The strongest of any kind. A squared change of X as small as `noise` may be rounding."""
        strongest = Coupling(0.0, lambda: self)
        for kind, first, last in zip(self._kinds, before, after, strict=True):
            change = kind.overreach(first, last)
            if change is not None:
                change = self._comm.sum(change)
                travel = self._comm.totals(kind.travel(first, last).x)[0] + noise or 1.0
                y, nu = self.solve(change)
                squared = self.device.dot(change, y)
                if squared / travel > strongest.strength:
                    strongest = Coupling(squared / travel, partial(self._stiffened, y, nu, travel + squared))
        return strongest

    def _stiffened(self, y: np.ndarray, nu: np.ndarray, denominator: float) -> "Blocks":
        blocks = copy.copy(self)
        blocks.stiffening = self.stiffening.with_term(y, nu, denominator)
        return blocks

    def damped(self, factor: float) -> "Blocks":
        return self._with_like_kinds([kind.damped(factor) for kind in self._kinds])

    def magnified(self, projections: Projections, y: np.ndarray) -> tuple["Blocks", Projections] | None:
        """In a scale that pushes harder where S(y) is violated, if any kind has need of it. G stays."""

        def response(share: np.ndarray) -> float:
            adjoint = self._comm.sum(share)
            return self.device.dot(adjoint, self._factor().solve(adjoint, 0 * self._equality_rhs)[0])

        pairs = self._each(projections)
        changes = [kind.magnified(projection, y, response) for kind, projection in pairs]
        if not any(changes):
            return None
        blocks = copy.copy(self)
        changed = (change or pair for change, pair in zip(changes, pairs, strict=True))
        blocks._kinds, projections = zip(*changed, strict=True)
        return blocks, projections

    def jacobian(self, projections: Projections, u: np.ndarray, step: StepSettings, mu: float) -> Jacobian:
        parts = [kind.jacobian(projection, u, step, mu) for kind, projection in self._each(projections)]
        (cost,) = self._comm.totals(sum(part.cost for part in parts))
        return _JointJacobian(parts, self._comm.sum, cost + self.solve_cost)

    # The proofs.

    def multiplier(self, projections: Projections, step: StepSettings) -> Multiplier:
        parts = [kind.multiplier(projection, step) for kind, projection in self._each(projections)]
        return Multiplier(
            x=np.concatenate([part.x for part in parts]),
            factors=tuple(factor for part in parts for factor in part.factors),
            adjoint=sum(part.adjoint for part in parts),
            constant=sum(part.constant for part in parts),
        )

    def margin_cost(self, projections: Projections) -> float:
        cost = sum(kind.margin_cost(projection) for kind, projection in self._each(projections))
        return self._comm.totals(cost)[0]

    def prove_definite(
        self, projections: Projections, y: np.ndarray, gives_up: Callable[[], bool]
    ) -> tuple[bool, Projections]:
        """Whether S(y) is definite in the blocks that `Bounds` cannot see, and what a failure has taught."""
        tests = [kind.prove_definite(projection, y, gives_up) for kind, projection in self._each(projections)]
        return all(is_definite for is_definite, _ in tests), tuple(taught for _, taught in tests)

    def held(self, projections: Projections) -> "Blocks":
        """With X fixed in the kinds that could not follow a jump of σ. They need a new scale."""
        return self._with_kinds([kind.held(projection) for kind, projection in self._each(projections)])

    def released(self) -> "Blocks":
        """The inverse of `held`."""
        return self._with_kinds([kind.released() for kind in self._kinds])

    def suited_to(self, start: Iterate) -> "Blocks":
        """Released, unless the earlier run had not come so far."""
        return self.released() if self._comm.largest(any(r.size for r in start.factors)) else self

    def _with_kinds(self, kinds: Sequence[BlockKind]) -> "Blocks":
        if tuple(kinds) == self._kinds:
            return self
        return Blocks(self._problem, kinds, self._base_pace, self.device)


def _total(vectors: Iterable[np.ndarray]) -> np.ndarray:
    """A new array, even for one of them."""
    first, *others = vectors
    return reduce(np.add, others, first) if others else first.copy()


def _factor(
    kinds: Sequence[BlockKind], equations: NormalEquations, problem: Problem, workers: Workers
) -> Factor:
    parts = [part for kind in kinds for part in kind.gram()]
    # Without bounds G may be singular, and y would drift by rounding errors over the ridge.
    ridge = 1e-14 if problem.has_bounds else 1e-9
    stored = kinds[0]
    assert isinstance(stored, StoredKind)
    return equations.factor(parts, workers, ridge, stored.scale.entry_factors)


class _JointJacobian(Jacobian):
    def __init__(self, parts: list[Jacobian], total: Callable[[np.ndarray], np.ndarray], cost: float) -> None:
        self._parts = parts
        self._total = total
        self.cost = cost

    def apply(self, d: np.ndarray, with_f: bool) -> np.ndarray:
        return self._total(_total(part.apply(d, with_f) for part in self._parts))

    def direction(self, d: np.ndarray) -> np.ndarray:
        return np.concatenate([part.direction(d) for part in self._parts])
