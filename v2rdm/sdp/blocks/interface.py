"""What the solver knows of a kind of block.

One object stands for all blocks of its kind that this process holds, in a scale M → Dᵀ M D. Each has a matrix
Z = L − σ S(u), where S(u) = Dᵀ (A u + c) D − margin. The kind writes Z as a flat vector in a form of its own
choice, of which the solver asks only that it mixes linearly.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..linalg.normal_equations import GramPart
from ..linalg.scale import Floors
from ..solution import Iterate


@dataclass(frozen=True)
class StepSettings:
    """The penalty and the margin of a step, and how exact its projection must be."""

    sigma: float
    margin: float = 0.0
    residual: float = 0.0  # ‖F‖ / ‖Z‖ so far, which chooses the precision
    allowance: float = 0.0  # on the error of X


@dataclass(frozen=True)
class Projection:
    """X = Z₊. Sums are over this process's blocks."""

    z: np.ndarray
    x: np.ndarray  # as a Z with L = X and σ = 0
    adjoint: np.ndarray  # Aᵀ (D X Dᵀ)
    ranks: list[int]
    cost: float  # the floating-point operations of a matrix product that takes as long


class Residual(NamedTuple):
    sketch: np.ndarray  # a short vector that stands for F in inner products
    sums: np.ndarray  # ‖F‖², ‖Z‖², ‖X‖² and X·S(y)


class Jacobian(ABC):
    """The operator T of (3.12), on H = A d − F with F = L − X. For μ → ∞ it is the derivative of Z₊.

    A kind may leave T implicit, through further `unknowns` v with equations of their own.
    """

    unknowns = 0
    cost: float  # of `apply`

    @abstractmethod
    def apply(self, d: np.ndarray, v: np.ndarray, with_f: bool) -> tuple[np.ndarray, np.ndarray]:
        """Aᵀ T H, and the residual of v's equations. Together they are symmetric in (d, v)."""

    @abstractmethod
    def direction(self, d: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The change of Z for a change (T H − μ F) / (μ (μ + 1)) of L, and −d / (μ + 1) of σ u."""

    def precondition(self, v: np.ndarray) -> np.ndarray:
        return v


class BlockKind(ABC):
    length: int  # of the flat Z
    couplings: np.ndarray  # a label for each variable. The Gram matrix joins only those of equal label.

    @abstractmethod
    def rescale(self, point: Iterate, floors: Floors, weights: np.ndarray) -> None:
        """Choose the D that brings X and S to one size, with these multiples of σ on the cone's rows."""

    @abstractmethod
    def gram(self) -> list[GramPart]:
        """Matrices that sum to this kind's share of G, which is AᵀA in the scale or stands in for it."""

    @abstractmethod
    def start(self, point: Iterate, sigma: float) -> tuple[Projection, np.ndarray]:
        """Z = X − σ S of a point without a scale, for u = y. Also Aᵀ (D L Dᵀ)."""

    @abstractmethod
    def project(self, z: np.ndarray, u: np.ndarray, step: StepSettings) -> Projection: ...

    @abstractmethod
    def residual(
        self, projection: Projection, y: np.ndarray, step: StepSettings, out: np.ndarray
    ) -> Residual:
        """Set `out` to F, which is Z less its image, the Z with L = X and u = y."""

    @abstractmethod
    def margin_cost(self, projection: Projection) -> float:
        """Of a margin of one, to first order. That is the trace of X, if the kind takes the whole margin."""

    @abstractmethod
    def jacobian(self, projection: Projection, u: np.ndarray, step: StepSettings, mu: float) -> Jacobian: ...

    @abstractmethod
    def unscaled(self, projection: Projection, sigma: float) -> Callable[[], "Share"]:
        """A function for this kind's share of the point, which later steps do not affect."""

    def stretch(self, factor: float) -> None:  # noqa: B027
        """The negative part of Z is about to be multiplied by this factor, or to jump if it is zero."""

    def bookmark(self) -> Callable[[], None]:
        """A function that makes the kind forget what it learns from later projections."""
        return lambda: None

    def fork(self) -> "BlockKind":
        """A copy whose steps leave this one's point as it is."""
        return copy.copy(self)


class Share(NamedTuple):
    x: np.ndarray = np.zeros(0)
    s: np.ndarray = np.zeros(0)
    factors: tuple[np.ndarray, ...] = ()
