"""What the solver knows of a kind of block.

One object stands for all blocks of its kind that this process holds, in a scale M → Dᵀ M D. Each block has a
matrix Z = L − σ S(u), where S(u) = Dᵀ (A u + c) D − margin. The kind writes Z as a flat vector in any form,
of which the solver asks only that it mixes linearly.

A kind never changes. What it learns in one projection for the next travels in `Projection.followed`, so the
solver can take a step back, or go on from one point in two ways.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf
from typing import Any, NamedTuple

import numpy as np

from ..backend.normal_equations import GramPart
from ..backend.scale import Floors
from ..solution import Iterate, Multiplier

_NOTHING = np.zeros(0)


@dataclass(frozen=True)
class StepSettings:
    """The penalty and the margin of a step, and how exact its projection must be."""

    sigma: float
    margin: float = 0.0
    precision: type = np.float64
    allowance: float = 0.0  # The error that X may have.


@dataclass(frozen=True)
class Projection:
    """X = Z₊. Sums are over this process's blocks."""

    z: np.ndarray
    x: np.ndarray  # In the form of a Z with L = X and σ = 0.
    adjoint: np.ndarray  # Aᵀ (D X Dᵀ).
    ranks: list[int]
    cost: float  # The floating-point operations of a matrix product that takes as long.
    followed: Any  # The eigenvectors from which the next projection starts.


class Pace(NamedTuple):
    """How boldly the steps may go with a kind. The defaults set no limit."""

    relaxation: float = inf  # The longest step.
    memory: float = inf  # The most steps that may be mixed.
    least_advance: float = -inf  # The plain steps by which a mixture must advance.
    penalty_jump: float = inf  # The largest factor by which σ may change at once.
    first_dip: float = inf  # From this step on, σ must dip for y to cross a valley.
    usual_penalty: float = 0.0  # The σ that the kind needs, if that is more than usual.
    margin_budget: float = 0.0  # The tolerances that a margin must cost, if that is more than usual.
    steps_per_tolerance: float = 0.0  # In so many steps, proofs come within reach from one tolerance farther.
    last_share: float = 0.25  # Of the steps of a run that is cut short, for a last lower bound.
    omits_y: bool = False  # Whether the kind's residual leaves out the change of y.

    def allows_jump(self, factor: float) -> bool:
        """Whether σ may change by this factor at once."""
        return self.penalty_jump >= factor

    def joined(self, other: "Pace") -> "Pace":
        """The pace that suits both kinds."""
        return Pace(
            relaxation=min(self.relaxation, other.relaxation),
            memory=min(self.memory, other.memory),
            least_advance=max(self.least_advance, other.least_advance),
            penalty_jump=min(self.penalty_jump, other.penalty_jump),
            first_dip=min(self.first_dip, other.first_dip),
            usual_penalty=max(self.usual_penalty, other.usual_penalty),
            margin_budget=max(self.margin_budget, other.margin_budget),
            steps_per_tolerance=max(self.steps_per_tolerance, other.steps_per_tolerance),
            last_share=max(self.last_share, other.last_share),
            omits_y=self.omits_y or other.omits_y,
        )


class Sums(NamedTuple):
    """What the error estimate needs of a point."""

    f_squared: float = 0.0
    z_squared: float = 0.0
    x_squared: float = 0.0
    complementarity: float = 0.0  # X·S(y).


class Travel(NamedTuple):
    """The squared distances by which X and σ S have moved."""

    x: float = 0.0
    s: float = 0.0


class Share(NamedTuple):
    """A kind's part of an `Iterate`."""

    x: np.ndarray = _NOTHING
    s: np.ndarray = _NOTHING
    factors: tuple[np.ndarray, ...] = ()


class Start(NamedTuple):
    """A kind in a new scale, and a point in that scale, with u = y."""

    kind: "BlockKind"
    projection: Projection
    mixed_adjoint: np.ndarray  # Aᵀ (D L Dᵀ).


class Jacobian(ABC):
    """The operator T of (3.12), on H = A d − F with F = L − X. For μ → ∞ it is the derivative of Z₊."""

    cost: float  # Of `apply`.

    @abstractmethod
    def apply(self, d: np.ndarray, with_f: bool) -> np.ndarray:
        """Aᵀ T H."""

    @abstractmethod
    def direction(self, d: np.ndarray) -> np.ndarray:
        """The change of Z for a change (T H − μ F) / (μ (μ + 1)) of L, and −d / (μ + 1) of σ u."""


class BlockKind(ABC):
    length: int  # Of the flat Z.
    couplings: np.ndarray  # A label for each variable. The Gram matrix joins only those of equal label.
    pace = Pace()
    is_held = False  # Whether X is fixed, so that the steps solve only a relaxation.
    has_jacobian = False
    exchanges = False  # Whether a projection talks to other processes, which only the caller's thread may.

    # The scale.

    @abstractmethod
    def rescaled(self, point: Iterate, floors: Floors, weights: np.ndarray, followed: Any) -> Start:
        """The kind under the D that brings this point's X and S to one size.

        `weights` are multiples of σ on the rows of the problem's cone.
        """

    @abstractmethod
    def gram(self) -> list[GramPart]:
        """Matrices that sum to this kind's share of G, which is AᵀA in the scale or stands in for it."""

    @abstractmethod
    def unscaled(self, projection: Projection, sigma: float) -> Callable[[], Share]:
        """A function that makes this kind's share of the point. It holds little memory."""

    # The steps.

    @abstractmethod
    def project(self, z: np.ndarray, u: np.ndarray, step: StepSettings, followed: Any) -> Projection:
        """The positive part of Z."""

    @abstractmethod
    def residual(
        self, projection: Projection, y: np.ndarray, step: StepSettings, out: np.ndarray
    ) -> tuple[np.ndarray, Sums]:
        """Set `out` to F, which is Z less the Z with L = X and u = y. Returns a sketch of F, and its sums."""

    def stretched(self, projection: Projection, z: np.ndarray, factor: float) -> Projection:
        """The projection of this Z, whose negative part is `factor` times that of the given one."""
        return replace(projection, z=z)

    def without_past(self, projection: Projection) -> Projection:
        """For steps that will mix no earlier X."""
        return projection

    def travel(self, before: Projection, after: Projection) -> Travel:
        return Travel()

    def row_travel(self, before: Projection, after: Projection) -> np.ndarray:
        """The same in two rows, with a column for each of the kind's rows of the cone."""
        return np.zeros((2, 0))

    def slack_error(self, residual: np.ndarray) -> float:
        """The squared norm that F has as a change of σ S without the scale, where that is known."""
        return 0.0

    def spare_memory(self, projection: Projection) -> float:
        """The MB that are left, for a kind whose memory grows with X's rank."""
        return inf

    def jacobian(self, projection: Projection, u: np.ndarray, step: StepSettings, mu: float) -> Jacobian:
        raise NotImplementedError("this kind of block has no Jacobian")

    # For a kind whose Gram matrix only stands in for AᵀA, so that the steps could diverge.

    def overreach(self, before: Projection, after: Projection) -> np.ndarray | None:
        """The change of Aᵀ X, weighted so that its norm under G⁻¹ compares with the travel of X."""
        return None

    def damped(self, factor: float) -> "BlockKind":
        """The kind with its X that much less responsive to y."""
        return self

    def magnified(
        self, projection: Projection, y: np.ndarray, response: Callable[[np.ndarray], float]
    ) -> tuple["BlockKind", Projection] | None:
        """The kind and the same X in a scale that pushes harder where S(y) is violated, if there is need.

        `response` takes each process's share of an Aᵀ X, and gives the squared norm of their sum under G⁻¹.
        """
        return None

    # The proofs.

    @abstractmethod
    def multiplier(self, projection: Projection, step: StepSettings) -> Multiplier:
        """An X near Z₊, without the scale, that is semidefinite to double precision."""

    @abstractmethod
    def margin_cost(self, projection: Projection) -> float:
        """What a margin of one adds to the objective, to first order."""

    def prove_definite(
        self, projection: Projection, y: np.ndarray, gives_up: Callable[[], bool]
    ) -> tuple[bool, Projection]:
        """Whether S(y) is definite in the blocks that `Bounds` cannot see, and what a failure has taught."""
        return True, projection

    def held(self, projection: Projection) -> "BlockKind":
        """The kind with its X fixed, if it could not follow a jump of σ."""
        return self

    def released(self) -> "BlockKind":
        """The inverse of `held`."""
        return self
