"""The positive part of Z = L − σ S(u) in a stack of operator blocks, from its leading eigenvectors.

L is a signed sum of a few earlier X = R Rᵀ.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..columns import ColumnProducts, orthonormal
from ..davidson import RitzPairs, Trend
from ..projection import SMALL_BLOCK
from .stack import ScaledStack, Stack

# L, as the weight and the R of each X.
Mixture = Sequence[tuple[float, np.ndarray]]


@dataclass(frozen=True)
class Followed:
    """The orthonormal vectors from which a stack's next projection starts."""

    vectors: np.ndarray
    spare: int  # So many are followed beyond the positive ones.
    trend: Trend | None = None  # Its image is that under −σ S for this σ.
    sigma: float = 1.0

    @property
    def width(self) -> int:
        return self.vectors.shape[2]

    def trend_under(self, sigma: float, dtype: np.dtype) -> Trend | None:
        """A copy, for another σ."""
        if self.trend is None:
            return None
        image = np.multiply(self.trend.image, sigma / self.sigma, dtype=dtype)
        return Trend(self.trend.directions.astype(dtype), image)

    def moved(self, old: ScaledStack, new: ScaledStack) -> "Followed":
        """From one scale to another."""
        return _in_scale(new, old.unscaler()(self.vectors), self.spare)

    def widened(self, stack: Stack, columns: np.ndarray) -> "Followed":
        """Look in these directions too. Those that X does not take up give way to the next but one."""
        vectors = stack.orthonormal(np.concatenate([self.vectors, columns], axis=2))
        return Followed(vectors, max(self.spare, 2 * columns.shape[2]))


def first_vectors(scaled: ScaledStack, factor: np.ndarray, spare: int) -> Followed:
    """The span of a joined R without the scale, and some random vectors. Small blocks get all of them."""
    stack = scaled.stack
    if stack.size <= SMALL_BLOCK:
        spare = stack.size
    random = np.concatenate(stack.gaussian(spare, stack.size + 1))
    return _in_scale(scaled, np.hstack([factor, random]), spare)


def _in_scale(scaled: ScaledStack, unscaled: np.ndarray, spare: int) -> Followed:
    stack = scaled.stack
    vectors = orthonormal(stack.arrays.put(scaled.in_scale(unscaled)))
    return Followed(vectors[:, stack.local_rows], spare)


class Target(NamedTuple):
    """The σ S(u) of a projection, and how finely its eigenvectors are sought."""

    cores: np.ndarray
    # Only corrections take these. Where S is tiny, M is a difference of large terms.
    rounded_cores: np.ndarray
    sigma: float
    margin: float
    negligible: float  # A smaller eigenvalue counts as zero.
    corrections: int  # The number of Davidson's steps.
    keeps_trend: bool


class PositivePart(NamedTuple):
    factor: np.ndarray  # The R of X.
    ranks: list[int]
    sketch: np.ndarray  # Of L − X.
    followed: Followed


def positive_part(scaled: ScaledStack, followed: Followed, mixture: Mixture, target: Target) -> PositivePart:
    stack = scaled.stack
    dtype = target.rounded_cores.dtype
    start = stack.products.laid_out(followed.vectors, dtype)
    width = followed.width
    is_complete = followed.spare >= stack.size
    mixed = _SignedSum(mixture, dtype, stack.products)
    image = scaled.times(target.cores, start, -target.sigma)
    mixed.add_image(start, image)
    # L lies in the span of the start but for terms of second order, so later products leave it out.
    ritz = RitzPairs(
        start,
        image,
        partial(scaled.times, target.rounded_cores, weight=-target.sigma),
        gaps=(target.sigma * scaled.diagonal).astype(dtype),
        steps=0 if is_complete else target.corrections,
        products=stack.products,
        trend=followed.trend_under(target.sigma, dtype),
    )

    values = ritz.values[:, :width] + target.sigma * target.margin
    values[values <= target.negligible] = 0.0
    ranks = np.count_nonzero(values, axis=1)
    rank = ranks.max()
    next_width = min(rank + followed.spare, stack.size)
    vectors = ritz.vectors(next_width)
    factor = vectors[:, :, :rank] * stack.products.beside(vectors, np.sqrt(values[:, None, :rank]))
    sketch = stack.products.combined(factor, -stack.products.overlaps(factor, stack.sketch))
    mixed.add_image(stack.sketch, sketch)
    trend = ritz.trend(next_width) if target.keeps_trend and not is_complete else None
    following = replace(followed, vectors=vectors, trend=trend, sigma=target.sigma)
    return PositivePart(factor, ranks.tolist(), sketch.swapaxes(1, 2).ravel(), following)


class _SignedSum:
    """L, as an operator."""

    def __init__(self, mixture: Mixture, dtype: np.dtype, products: ColumnProducts) -> None:
        self._columns = products.side_by_side([factor for _, factor in mixture], dtype)
        self._weights = np.concatenate([np.full((factor.shape[2], 1), weight) for weight, factor in mixture])
        self._products = products

    def add_image(self, columns: np.ndarray, total: np.ndarray) -> None:
        coefficients = self._weights * self._products.overlaps(self._columns, columns)
        self._products.add_combined(total, self._columns, coefficients)


def lowest_eigenvalue(
    scaled: ScaledStack, followed: Followed, cores: np.ndarray, steps: int
) -> tuple[float, Followed]:
    """An estimate from above for Dᵀ M D, and the vectors once they have moved toward its eigenvectors."""
    if followed.spare >= scaled.stack.size:
        steps = 0
    start = followed.vectors.astype(float)
    times = partial(scaled.times, cores, weight=-1.0)
    ritz = RitzPairs(start, times(start), times, scaled.diagonal, steps, scaled.stack.products)
    return -float(ritz.values.max()), replace(followed, vectors=ritz.vectors(followed.width))


def lowest_followed(
    scaled: ScaledStack, followed: Followed, cores: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The lowest Ritz values of Dᵀ M D among the followed vectors, and their vectors."""
    products = scaled.stack.products
    reduced = products.overlaps(followed.vectors, scaled.times(cores, followed.vectors, 1.0))
    values, coefficients = scaled.stack.comm.on_first(lambda: tuple(np.linalg.eigh(reduced)))
    return values[:, :count], products.combined(followed.vectors, coefficients[:, :, :count])
