"""What the kinds share that hold Z entry by entry, packed as `Cone` describes."""

import copy
from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..backend.arrays import Arrays
from ..backend.folding import Folding
from ..backend.normal_equations import GramPart, coupled_variables
from ..backend.packed_scale import PackedScale, Strip, group_entries
from ..backend.projector import Operator, PositivePart
from ..backend.scale import Floors, Scale, row_groups
from ..backend.tiles import TiledMatrix
from ..cone import Cone
from ..device import Device
from ..parallel.workers import PASS_COST
from ..problem import Problem
from ..solution import Iterate, Multiplier
from .interface import BlockKind, Jacobian, Projection, Share, Start, StepSettings, Sums, Travel


class PackedKind(BlockKind):
    """`span` and `rows` place the kind's `cone` within the problem's."""

    has_jacobian = True
    scale: PackedScale  # It is set by `rescaled`.

    def __init__(self, problem: Problem, cone: Cone, span: slice, rows: slice, device: Device) -> None:
        self.cone = cone
        self.length = cone.length
        self._device = device
        self._span = span
        self._rows = rows
        self._c = device.put(problem.c[span])
        self._diagonal = device.put(cone.diagonal)
        self._matrix = TiledMatrix.of(problem.a if cone == problem.cone else problem.a[span])
        self._a = device.products(self._matrix)
        self._labels = np.arange(cone.order) if problem.row_groups is None else problem.row_groups[rows]
        self._groups = row_groups(self._labels)
        self._strips = Strip.all_of(cone, self._labels)
        self.couplings = coupled_variables(self._matrix.upper, map(Strip.links, self._strips))
        self.pass_cost = PASS_COST * (3.0 * self._matrix.upper.nnz + 8 * cone.length)
        self.pass_cost += 2 * sum(tile.cost for tile in self._matrix.tiles)
        self._sketch = Folding(cone.length, device)

    @abstractmethod
    def positive_part(self, z: np.ndarray, step: StepSettings, followed: Any) -> PositivePart: ...

    @abstractmethod
    def derivative(self, z: np.ndarray, step: StepSettings, mu: float) -> tuple[Operator, float]:
        """T, and the cost of a product with it."""

    def definite_part(self, projection: Projection, step: StepSettings) -> np.ndarray:
        """An X near Z₊ that is semidefinite to double precision."""
        return projection.x

    def rescaled(self, point: Iterate, floors: Floors, weights: np.ndarray, followed: Any) -> Start:
        x = point.x[self._span]
        s = point.s[self._span]
        scale = Scale.balancing(
            self._groups,
            partial(group_entries, self.cone, x),
            partial(group_entries, self.cone, s),
            floors,
            weights[self._rows],
            self._device.host_workers,
        )
        kind = copy.copy(self)
        kind._take_scale(scale)
        put = self._device.put
        x = kind.scale.undo(put(x))
        z = x - point.sigma * kind.scale.apply(put(s))
        projection = Projection(z, x, kind.adjoint(x), ranks=[], cost=0.0, followed=None)
        return Start(kind, projection, kind.adjoint(z + point.sigma * kind.slack(put(point.y))))

    def _take_scale(self, scale: Scale) -> None:
        self.scale = PackedScale(self.cone, self._strips, scale, self._device)
        constant = self.scale.apply(self._c)
        self._constant_rows = np.flatnonzero(constant)  # As a rule there are few.
        self._constants = constant[self._constant_rows]

    def gram(self) -> list[GramPart]:
        return self._device.stored_gram(self._a, self.scale)

    def unscaled(self, projection: Projection, sigma: float) -> Callable[[], Share]:
        return partial(_unscaled, self._device, self.scale, projection.x, projection.z, sigma)

    def forward(self, y: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return self.scale.forward(self._a, y, out)

    def adjoint(self, packed: np.ndarray) -> np.ndarray:
        return self.scale.adjoint(self._a, packed)

    def slack(self, y: np.ndarray, margin: float = 0.0, out: np.ndarray | None = None) -> np.ndarray:
        """S(y)."""
        slack = self.forward(y, out)
        slack[self._constant_rows] += self._constants
        if margin:
            slack[self._diagonal] -= margin
        return slack

    def project(self, z: np.ndarray, u: np.ndarray, step: StepSettings, followed: Any) -> Projection:
        part = self.positive_part(z, step, followed)
        cost = part.cost + self.pass_cost
        return Projection(z, part.x, self.adjoint(part.x), part.ranks, cost, part.followed)

    def residual(
        self, projection: Projection, y: np.ndarray, step: StepSettings, out: np.ndarray
    ) -> tuple[np.ndarray, Sums]:
        dot = self._device.dot

        def turn_slack_into_residual(piece: slice) -> Sums:
            f = out[piece]
            z = projection.z[piece]
            x = projection.x[piece].astype(float, copy=False)
            complementarity = dot(x, f)
            f *= step.sigma
            f += z
            f -= x
            return Sums(dot(f, f), dot(z, z), dot(x, x), complementarity)

        self.slack(y, step.margin, out)
        sums = self._device.workers.each(turn_slack_into_residual, self._a.rows)
        return self._sketch(out), Sums(*np.sum([Sums(), *sums], axis=0))  # A process may have no rows.

    def travel(self, before: Projection, after: Projection) -> Travel:
        x, s = _moves(before, after)
        return Travel(self._device.dot(x, x), self._device.dot(s, s))

    def row_travel(self, before: Projection, after: Projection) -> np.ndarray:
        return np.array([self._row_squares(move) for move in _moves(before, after)])

    def _row_squares(self, packed: np.ndarray) -> np.ndarray:
        """For each row, the mean over its group of the rows' squared norms."""
        sums = np.bincount(self._labels, self._device.row_squares(self.cone, packed))
        return sums[self._labels] / np.bincount(self._labels)[self._labels]

    def slack_error(self, residual: np.ndarray) -> float:
        return self.scale.undone_square(self._a, residual)

    def jacobian(self, projection: Projection, u: np.ndarray, step: StepSettings, mu: float) -> Jacobian:
        f = projection.z + step.sigma * self.slack(u, step.margin) - projection.x
        t, cost = self.derivative(projection.z, step, mu)
        return _PackedJacobian(self, t, f, mu, cost + self.pass_cost)

    def multiplier(self, projection: Projection, step: StepSettings) -> Multiplier:
        return Multiplier(self._device.get(self.scale.apply(self.definite_part(projection, step))))

    def margin_cost(self, projection: Projection) -> float:
        return float(projection.x[self._diagonal].sum())


def _moves(before: Projection, after: Projection) -> tuple[np.ndarray, np.ndarray]:
    """The changes of X and of σ S."""
    x = after.x - before.x
    return x, x - after.z + before.z


def _unscaled(arrays: Arrays, scale: PackedScale, x: np.ndarray, z: np.ndarray, sigma: float) -> Share:
    return Share(arrays.get(scale.apply(x)), arrays.get(scale.undo((x - z) / sigma)))


class _PackedJacobian(Jacobian):
    def __init__(self, kind: PackedKind, t: Operator, f: np.ndarray, mu: float, cost: float) -> None:
        self._kind = kind
        self._t = t
        self._f = f
        self._mu = mu
        self.cost = cost

    def apply(self, d: np.ndarray, with_f: bool) -> np.ndarray:
        h = self._kind.forward(d)
        if with_f:
            h -= self._f
        return self._kind.adjoint(self._t(h))

    def direction(self, d: np.ndarray) -> np.ndarray:
        h = self._kind.forward(d) - self._f
        return (self._mu * h + self._t(h)) / (self._mu * (self._mu + 1))
