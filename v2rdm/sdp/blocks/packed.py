"""What the kinds share that hold Z entry by entry, packed as `Cone` describes."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np

from ..cone import Cone
from ..linalg.normal_equations import GramPart, coupled_variables
from ..linalg.scale import Floors, Scale, pairs, row_groups
from ..linalg.tiles import SharedProducts, TiledMatrix
from ..parallel.workers import PASS_COST, Workers
from ..problem import Problem
from ..solution import Iterate
from .interface import BlockKind, Jacobian, Projection, Residual, Share, StepSettings
from .packed_scale import PackedScale, Strip, locate

_SKETCH_LENGTH = 8191

Operator = Callable[[np.ndarray], np.ndarray]


class PackedKind(BlockKind):
    """`span` and `rows` place the kind's `cone` within the problem's."""

    def __init__(self, problem: Problem, cone: Cone, span: slice, rows: slice, workers: Workers) -> None:
        self.cone, self.span, self.rows, self.length, self.workers = cone, span, rows, cone.length, workers
        self._matrix = matrix = TiledMatrix.of(problem.a if cone == problem.cone else problem.a[span])
        self._c = problem.c[span]
        self._labels = np.arange(cone.order) if problem.row_groups is None else problem.row_groups[rows]
        self._a, self._strips = SharedProducts(matrix, workers), Strip.all_of(cone, self._labels)
        self.couplings = coupled_variables(matrix.upper, map(Strip.links, self._strips))
        self._pass_cost = PASS_COST * (3.0 * matrix.upper.nnz + 8 * cone.length)
        self._pass_cost += 2 * sum(tile.cost for tile in matrix.tiles)
        folds = cone.length // _SKETCH_LENGTH if cone.length > 3 * _SKETCH_LENGTH else 0
        self._signs = 2 * np.random.default_rng(0).integers(0, 2, (folds, _SKETCH_LENGTH), dtype=np.int8) - 1
        self.scale: PackedScale

    @abstractmethod
    def positive_part(self, z: np.ndarray, step: StepSettings) -> tuple[np.ndarray, list[int], float]:
        """With its ranks and its cost."""

    @abstractmethod
    def derivative(self, z: np.ndarray, step: StepSettings, mu: float) -> tuple[Operator, float]:
        """T, and the cost of a product with it."""

    def rescale(self, point: Iterate, floors: Floors, weights: np.ndarray) -> None:
        def entries(packed: np.ndarray, rows: np.ndarray) -> np.ndarray:
            positions, factors = locate(self.cone, *pairs(rows))
            return (packed[self.span][positions] / factors).reshape(*rows.shape, rows.shape[1])

        x, s = partial(entries, point.x), partial(entries, point.s)
        scale = Scale.balancing(row_groups(self._labels), x, s, floors, weights[self.rows])
        self.scale = PackedScale(self.cone, self._strips, scale, self.workers)
        constant = self.scale.apply(self._c)
        self._constant_rows = np.flatnonzero(constant)  # as a rule, few
        self._constants = constant[self._constant_rows]

    def gram(self) -> list[GramPart]:
        return self.scale.gram_parts(self._matrix.upper)

    def forward(self, y: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return self.scale.forward(self._a, y, out)

    def adjoint(self, packed: np.ndarray) -> np.ndarray:
        return self.scale.adjoint(self._a, packed)

    def unscaled_square(self, slack: np.ndarray) -> float:
        """The squared norm that a change of S has without the scale."""
        return self.scale.undone_square(self._a, slack)

    def definite_part(self, z: np.ndarray, step: StepSettings) -> np.ndarray:
        """An X near Z₊ that is semidefinite to double precision."""
        return self.positive_part(z, step)[0]

    def slack(self, y: np.ndarray, margin: float = 0.0, out: np.ndarray | None = None) -> np.ndarray:
        """S(y)."""
        slack = self.forward(y, out)
        slack[self._constant_rows] += self._constants
        if margin:
            slack[self.cone.diagonal] -= margin
        return slack

    def start(self, point: Iterate, sigma: float) -> tuple[Projection, np.ndarray]:
        self.stretch(0.0)
        x = self.scale.undo(point.x[self.span])
        z = x - sigma * self.scale.apply(point.s[self.span])
        return Projection(z, x, self.adjoint(x), [], 0.0), self.adjoint(z + sigma * self.slack(point.y))

    def project(self, z: np.ndarray, u: np.ndarray, step: StepSettings) -> Projection:
        x, ranks, cost = self.positive_part(z, step)
        return Projection(z, x, self.adjoint(x), ranks, cost + self._pass_cost)

    def residual(
        self, projection: Projection, y: np.ndarray, step: StepSettings, out: np.ndarray
    ) -> Residual:
        def finish(piece: slice) -> list[float]:
            f, z, x = out[piece], projection.z[piece], projection.x[piece].astype(float, copy=False)
            complementarity = x @ f
            f *= step.sigma
            f += z
            f -= x
            return [f @ f, z @ z, x @ x, complementarity]

        self.slack(y, step.margin, out)
        sums = np.sum(self.workers.each(finish, self._a.rows), axis=0)
        # Folding F with random signs nearly keeps the inner products among a few such vectors.
        folded, rest = out[: self._signs.size].reshape(self._signs.shape), out[self._signs.size :]
        sketch = np.concatenate([np.einsum("ij,ij->j", self._signs, folded), rest]) if len(folded) else out
        return Residual(sketch, sums)

    def margin_cost(self, projection: Projection) -> float:
        return float(projection.x[self.cone.diagonal].sum())

    def jacobian(self, projection: Projection, u: np.ndarray, step: StepSettings, mu: float) -> Jacobian:
        f = projection.z + step.sigma * self.slack(u, step.margin) - projection.x
        t, cost = self.derivative(projection.z, step, mu)
        return _PackedJacobian(self, t, f, mu, cost + self._pass_cost)

    def unscaled(self, projection: Projection, sigma: float) -> Callable[[], Share]:
        scale, x, z = self.scale, projection.x, projection.z
        return lambda: Share(scale.apply(x), scale.undo((x - z) / sigma))

    def row_squares(self, packed: np.ndarray) -> np.ndarray:
        """For each row, the mean over its group of the rows' squared norms."""
        cone, labels = self.cone, self._labels
        blocks = (cone.matrix(packed, block) for block in range(len(cone.sizes)))
        squares = [*(np.einsum("ij,ij->i", m, m) for m in blocks), packed[cone.scalar_span] ** 2]
        return np.bincount(labels, np.concatenate(squares))[labels] / np.bincount(labels)[labels]


class _PackedJacobian(Jacobian):
    def __init__(self, kind: PackedKind, t: Operator, f: np.ndarray, mu: float, cost: float) -> None:
        self._kind, self._t, self._f, self._mu, self.cost = kind, t, f, mu, cost

    def apply(self, d: np.ndarray, v: np.ndarray, with_f: bool) -> tuple[np.ndarray, np.ndarray]:
        h = self._kind.forward(d)
        return self._kind.adjoint(self._t(h - self._f if with_f else h)), v

    def direction(self, d: np.ndarray, v: np.ndarray) -> np.ndarray:
        h, mu = self._kind.forward(d) - self._f, self._mu
        return (mu * h + self._t(h)) / (mu * (mu + 1))
