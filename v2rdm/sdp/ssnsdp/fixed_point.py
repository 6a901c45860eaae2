"""The map whose fixed points solve the SDP, and the solver's place on it.

With L a mixture of earlier X, u the same mixture of earlier y, and all blocks in their scale,

    X = (L − σ S(u))₊,      σ G (y − u) + Eᵀ ν = Aᵀ (2 X − L) − b,      E y = e.

The image of (L, u) is (X, y), and F is their difference. For G = AᵀA this is the paper's Douglas–Rachford map
in Z = L − σ S(u). Any other G has the same fixed points. Aᵀ L is mixed along, and so never computed.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..blocks.interface import BlockKind, Projection, StepSettings
from ..blocks.nonnegative import NonnegativeKind
from ..blocks.operator import OperatorKind
from ..blocks.packed import PackedKind
from ..blocks.stored import StoredKind
from ..linalg.normal_equations import Factor, NormalEquations
from ..linalg.scale import Floors
from ..parallel.workers import PASS_COST, TASK_COST
from ..run import Run
from ..solution import Iterate
from .anderson import Anderson


@dataclass(frozen=True)
class Point:
    """An argument of the map, and all that follows from it. Norms are as if σ were part of the scale."""

    vector: np.ndarray  # the flat Z of each kind, u, and Aᵀ L
    residual: np.ndarray  # F, in the same form
    sketch: np.ndarray  # of the blocks' part of F
    pull: np.ndarray  # the rows σ (y − u) and G times that
    projections: list[Projection]
    y: np.ndarray
    imbalance: np.ndarray  # b − Aᵀ X − Eᵀ λ
    multipliers: np.ndarray  # λ
    residual_norm: float
    norm: float  # of Z
    x_norm: float
    complementarity: float  # X·S(y)


class State:
    """b and X are in units of `unit`. `work` counts operations that take as long as all steps so far."""

    def __init__(self, run: Run) -> None:
        self.run, self.problem, self.comm = run, run.problem, run.problem.comm
        self.unit, self._s_unit = run.natural_sizes
        self.b, self.sigma, self.margin = self.problem.b / self.unit, run.parameters.penalty.initial, 0.0
        self.packed: list[PackedKind] = [StoredKind(self.problem, run.parameters.admm, run.workers)]
        self.packed += [NonnegativeKind(self.problem, run.workers)] if self.problem.cone.scalars else []
        self.work, self.steps, self.unstable_steps = 0.0, 0, 0
        self.use_operator(None)
        self.point: Point

    def continue_in(self, run: Run) -> None:
        """Go on toward the optimum of another b."""
        self.run, self.problem, self.b = run, run.problem, run.problem.b / self.unit
        self.work, self.steps = self.work / self.steps, 1
        self.point = self.complete(self.point.vector, self.point.projections)
        self.anderson.shift()

    def use_operator(self, kind: OperatorKind | None) -> None:
        """From the next `rescale` on."""
        self.operator, run = kind, self.run
        self.kinds: list[BlockKind] = [*self.packed, *([kind] if kind else [])]
        self._edges = np.cumsum([own.length for own in self.kinds])
        couplings = [own.couplings for own in self.kinds]
        self.equations = NormalEquations(couplings, self.problem.equalities.matrix, self.comm, self.problem.a)
        entries = self.comm.totals(self.problem.cone.length)[0]
        memory = run.parameters.operator.memory if kind else run.parameters.admm.memory_for(entries)
        least_advance = run.parameters.operator.least_advance if kind else -np.inf
        self.anderson = Anderson(memory, run.workers, self.comm, least_advance)

    @cached_property
    def factor(self) -> Factor:
        """Of G and the equalities."""
        with self.run.doing("forming the normal equations"):
            parts = [part for kind in self.kinds for part in kind.gram()]
            # Without bounds G may be singular, and y would drift by rounding errors over the ridge.
            ridge = 1e-14 if self.problem.has_bounds else 1e-9
            return self.equations.factor(parts, self.run.workers, ridge, self.packed[0].scale.entry_factors)

    def split(self, vector: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """Views of each kind's part, and of the last two parts as rows."""
        *parts, tail = np.split(vector, self._edges)
        return parts, tail.reshape(2, -1)

    def floors(self, residual_norm: float) -> Floors:
        rule, unit = self.run.parameters.penalty, self._s_unit
        slope = rule.s_floor_slope[self.operator is not None]
        return Floors(rule.x_floor, unit * rule.s_floor + unit**0.5 * slope * residual_norm)

    def rescale(self, start: Iterate, floors: Floors, weights: np.ndarray) -> None:
        """Go on from a point without a scale, in the scale that suits it."""
        for name in ("point", "factor"):  # the new scale needs their memory
            vars(self).pop(name, None)
        start, self.anderson = _times(start, 1 / self.unit), self.anderson.fresh()
        for kind in self.kinds:
            kind.rescale(start, floors, weights)
        projections, adjoints = zip(*(kind.start(start, self.sigma) for kind in self.kinds), strict=True)
        vector = np.concatenate(
            [*(own.z for own in projections), start.y, self.comm.sum(np.sum(adjoints, axis=0))]
        )
        self.point = self.complete(vector, list(projections))

    def step_at(self, point: Point, exact: bool = False) -> StepSettings:
        """Only bounds allow an inexact projection. Without them the residual judges convergence."""
        inexactness = self.run.parameters.admm.inexactness * (self.problem.has_bounds and not exact)
        allowance = inexactness * point.residual_norm * (self.sigma / self.comm.size) ** 0.5
        return StepSettings(self.sigma, self.margin, point.residual_norm / (point.norm or np.inf), allowance)

    def evaluate(self, vector: np.ndarray, exact: bool = False) -> Point:
        (parts, tail), step = self.split(vector), self.step_at(self.point, exact)
        # Each process rounds the mixture in its own way, and they must agree on y to the last bit.
        tail[:] = self.comm.on_first(lambda: tail)
        projections = [kind.project(z, tail[0], step) for kind, z in zip(self.kinds, parts, strict=True)]
        self.steps += 1
        self.work += self.comm.totals(sum(own.cost for own in projections))[0] + self.solve_cost
        return self.complete(vector, projections)

    @property
    def solve_cost(self) -> float:
        return PASS_COST * self.equations.storage + 10 * TASK_COST

    def complete(self, vector: np.ndarray, projections: list[Projection]) -> Point:
        """The point of a vector whose X is known."""
        sigma, equalities, residual = self.sigma, self.problem.equalities, np.empty_like(vector)
        (u, earlier), (parts, tail) = self.split(vector)[1], self.split(residual)
        adjoint = self.comm.sum(np.sum([own.adjoint for own in projections], axis=0))
        force = 2 * adjoint - earlier - self.b
        change, nu = self.factor.solve(force, sigma * (equalities.rhs - equalities.matrix @ u))
        y, held, step = u + change / sigma, equalities.matrix.T @ nu, StepSettings(sigma, self.margin)
        tail[0], tail[1] = u - y, earlier - adjoint
        triples = zip(self.kinds, projections, parts, strict=True)
        sketches, shares = zip(*(kind.residual(own, y, step, out) for kind, own, out in triples), strict=True)
        *squares, complementarity = self.comm.totals(*np.sum(shares, axis=0))
        pull = np.array([change, force - held])
        # The change of y stands in for its part of the operator blocks' residual.
        squares[0] += abs(pull[0] @ pull[1]) if self.operator else 0.0
        f_norm, z_norm, x_norm = np.sqrt(np.array(squares) / sigma).tolist()
        sums = f_norm, z_norm, x_norm, complementarity
        sketch, imbalance = np.concatenate(sketches, dtype=np.float32), self.b - adjoint + held
        return Point(vector, residual, sketch, pull, projections, y, imbalance, -nu, *sums)

    def snapshot(self) -> Callable[[], Iterate]:
        """A function for the point without its scale, which later steps do not affect."""
        y, sigma, unit, operators = self.point.y, self.sigma, self.unit, self.problem.operators
        pairs = zip(self.kinds, self.point.projections, strict=True)
        shares = [kind.unscaled(own, sigma) for kind, own in pairs]

        def iterate() -> Iterate:
            x, s, factors = zip(*(share() for share in shares), strict=True)
            waiting = tuple(np.zeros((size, 0)) for size in operators.sizes) if operators else ()
            return _times(
                Iterate(y, np.concatenate(x), np.concatenate(s), sigma, False, factors[-1] or waiting), unit
            )

        return iterate

    def fork(self) -> "State":
        """A copy whose steps leave this point as it is. The mixing begins anew, to spare its memory."""
        twin = copy.copy(self)
        twin.kinds = [kind.fork() for kind in self.kinds]
        twin.packed = [kind for kind in twin.kinds if isinstance(kind, PackedKind)]
        twin.operator = next((kind for kind in twin.kinds if isinstance(kind, OperatorKind)), None)
        self.anderson, twin.anderson = self.anderson.fresh(), self.anderson.fresh()
        return twin


def _times(iterate: Iterate, unit: float) -> Iterate:
    return replace(iterate, x=unit * iterate.x, factors=tuple(unit**0.5 * r for r in iterate.factors))
