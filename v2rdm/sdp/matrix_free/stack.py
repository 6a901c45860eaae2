"""Operator blocks of like size in their scale, and the leading eigenvectors of their Z = L − σ S(u).

They share their calls, so vectors are arrays of block × row × column. L is a signed sum of a few X = R Rᵀ.
Where processes share a block, it is alone in its stack, and each holds its own rows of all vectors.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..linalg.davidson import Product, RitzPairs, Trend, orthonormal, overlaps
from ..linalg.scale import Floors, Scale, pairs, row_groups
from ..parallel.workers import Workers
from ..parameters import OperatorParameters
from .products import OperatorBlock

# L, as the weight and the R of each X.
Mixture = Sequence[tuple[float, np.ndarray]]

_SKETCH = 8  # random columns that stand for a matrix
_SMALL = 24  # up to this many rows, following all eigenvectors is the cheaper way
_STACK_ROWS = 10_000  # more would leave the cache
_LIKE_SIZE = 0.7


class Target(NamedTuple):
    """The σ S(u) of a projection, and how finely its eigenvectors are sought."""

    cores: np.ndarray
    rounded: np.ndarray  # for corrections only: where S is tiny, M is a difference of large terms
    sigma: float
    margin: float
    negligible: float  # an eigenvalue that counts as zero
    is_stiff: bool  # σ S dwarfs X, so that steepest ascent would turn the vectors too slowly


def operator_cost(size: int) -> float:
    """The operations of a matrix product that take as long as a projection of typical rank."""
    return 2e7 + 100.0 * size**2


def stackable(blocks: Sequence[OperatorBlock]) -> list[list[int]]:
    """Blocks go together if they share a core, and so a condition and likely a rank."""
    stacks: list[list[int]] = []
    for index in sorted(range(len(blocks)), key=lambda index: -blocks[index].size):
        block, cores = blocks[index], {term.start for term in blocks[index].terms}
        for members in stacks:
            first = blocks[members[0]]
            fits = _LIKE_SIZE * first.size <= block.size and (len(members) + 1) * first.size <= _STACK_ROWS
            if (
                fits
                and first.comm.size == block.comm.size == 1
                and cores & {own.start for own in first.terms}
            ):
                members.append(index)
                break
        else:
            stacks.append([index])
    return stacks


class Stack:
    def __init__(self, blocks: Sequence[OperatorBlock], parameters: OperatorParameters) -> None:
        self.blocks, self.block, self.size = blocks, OperatorBlock.direct_sum(blocks), blocks[0].size
        self.comm, self.own = self.block.comm, self.block.comm.share(self.size)
        self._parameters, self._groups = parameters, row_groups(self.block.labels)
        self._spare = self.size if self.size <= _SMALL else parameters.spare
        self._random = np.random.default_rng(self.size)
        self.sketch = (self._gaussian(_SKETCH)[:, self.own] / _SKETCH**0.5).astype(np.float32)
        self.vectors, self.workers = self._gaussian(0)[:, self.own], Workers()

    @property
    def cost(self) -> float:
        """Operations of a matrix product that take as long as the next projection."""
        width = (self._parameters.corrections[0] + 2) * self.vectors.shape[2]
        return width * (self.block.column_cost + 4.0 * self.block.size * width) + 2e7

    def _gaussian(self, width: int) -> np.ndarray:
        return self._random.standard_normal((len(self.blocks), self.size, width))

    def whole(self, rows: np.ndarray) -> np.ndarray:
        """All rows of all blocks, one below the other."""
        return self.comm.join_rows(
            np.concatenate(rows) if not rows.size else rows.reshape(-1, rows.shape[2]), self.size
        )

    def _stacked(self, whole: np.ndarray) -> np.ndarray:
        return whole.reshape(len(self.blocks), len(whole) // len(self.blocks), whole.shape[1])

    def _joined(self, factors: Sequence[np.ndarray]) -> np.ndarray:
        width = max(factor.shape[1] for factor in factors)
        return np.vstack(
            [np.pad(own, [(0, self.size - len(own)), (0, width - own.shape[1])]) for own in factors]
        )

    def scaled(self, factors: Sequence[np.ndarray]) -> np.ndarray:
        """The stack's R, from that of each block without the scale."""
        return self._stacked(self.scale.inverse() @ self._joined(factors))[:, self.own]

    def unscaled(self, factor: np.ndarray) -> Callable[[], list[np.ndarray]]:
        """The inverse of `scaled`, for later."""
        scale = self.scale

        def factors() -> list[np.ndarray]:
            parts = zip(self._stacked(scale @ self.whole(factor).astype(float)), self.blocks, strict=True)
            return [part[: block.size, part.any(axis=0)] for part, block in parts]

        return factors

    def rescale(
        self, factors: Sequence[np.ndarray], cores: np.ndarray, floors: Floors, weight: float
    ) -> None:
        """For each block's X = R Rᵀ, and the S of these cores."""
        factor, grouped = self._joined(factors), self.block.grouped_part(cores)
        if self.vectors.shape[2] <= factor.shape[1]:
            vectors = np.hstack([factor, np.concatenate(self._gaussian(self._spare))])
        else:
            vectors = self.scale @ self.whole(self.vectors)

        def x(rows: np.ndarray) -> np.ndarray:
            return factor[rows] @ factor[rows].swapaxes(1, 2)

        def s(rows: np.ndarray) -> np.ndarray:
            return np.asarray(grouped[pairs(rows)]).reshape(*rows.shape, -1)

        scale = Scale.balancing(self._groups, x, s, floors, np.full(self.block.size, weight))
        # The diagonal then preconditions as well as the groups' own blocks would.
        self.scale: Scale = self.comm.on_first(lambda: scale.diagonalising(s))
        self._trend: Trend | None = None
        self._sigma = 1.0  # of the trend's image
        self._products = self.block.part.scaled(self.scale)
        diagonal = np.abs(self.scale.diagonal(s)) + floors.s * self.scale.diagonal()
        self.diagonal = self._stacked(diagonal[:, None])[:, self.own]
        self.vectors = orthonormal(self._stacked(self.scale.inverse() @ vectors))[:, self.own]

    def _by_columns(self, task: Callable[[np.ndarray], object], columns: np.ndarray, dtype: type) -> list:
        whole = self.whole(columns)
        pieces = self.workers.pieces(whole.shape[1], whole.shape[1] * self.block.column_cost / 10)
        return self.workers.each(lambda piece: task(whole[:, piece].astype(dtype)), pieces)

    def times(
        self, cores: np.ndarray, columns: np.ndarray, weight: float, linear: bool = False
    ) -> np.ndarray:
        """weight · Dᵀ M D times the columns, in the cores' precision."""
        images = self._by_columns(
            lambda own: self._products.times(cores, own, linear), columns, cores.dtype.type
        )
        image = np.hstack(images) if len(images) > 1 else images[0]
        image *= float(weight)
        return self._stacked(self.comm.sum_rows(image).astype(columns.dtype, copy=False))

    def adjoint(self, factor: np.ndarray, dtype: type) -> list[tuple[slice, np.ndarray]]:
        """The derivatives of X·(Dᵀ M D) by the cores, in parts that add up."""
        parts = self._by_columns(self._products.core_derivatives, factor, dtype) if factor.size else []
        return [derivative for part in parts for derivative in part]

    def mixed(self, mixture: Mixture, dtype: type = np.float64) -> Product:
        """L, as an operator."""
        factors: np.ndarray = np.concatenate(
            [factor.swapaxes(1, 2) for _, factor in mixture], axis=1, dtype=dtype
        )
        signs = np.concatenate([np.full((factor.shape[2], 1), weight, dtype) for weight, factor in mixture])
        return lambda columns: factors.swapaxes(1, 2) @ (signs * self.comm.sum(factors @ columns))

    def _predicted(self, start: np.ndarray, image: np.ndarray) -> np.ndarray:
        """The vectors, turned toward those of L. It foresees the next X better than the last X does."""
        inside = overlaps(start, image, self.comm)
        image -= start @ inside
        values = np.maximum(inside.diagonal(axis1=1, axis2=2), 0)
        squares = overlaps(image, image, self.comm).astype(float)
        turns = values / (values**2 + squares.diagonal(axis1=1, axis2=2) + 1e-30)
        upright = np.linalg.inv(
            np.linalg.cholesky(np.eye(start.shape[2]) + turns[:, None] * squares * turns[:, :, None])
        ).swapaxes(1, 2)
        return start @ upright.astype(start.dtype) + image @ (turns[:, :, None] * upright).astype(start.dtype)

    def project(self, mixture: Mixture, target: Target) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The R of the next X, each block's rank, and a sketch of L − X."""
        cores, rounded, sigma, margin, negligible, is_stiff = target
        start = self.vectors.astype(rounded.dtype, copy=False)
        low_rank = self.mixed(mixture, start.dtype.type)
        if len(mixture) > 1 and self._spare < self.size:
            start = self._predicted(start, low_rank(start))
        image = self.times(cores, start, -sigma)
        image += low_rank(start)
        # L lies in the span of the start but for terms of second order, so later products leave it out.
        gaps = (sigma * self.diagonal).astype(start.dtype)
        steps = self._parameters.corrections[margin > 0] * (self._spare < self.size)
        trend = self._trend and self._trend.times(sigma / self._sigma, start.dtype)
        ritz = RitzPairs(
            start, image, lambda own: self.times(rounded, own, -sigma), gaps, steps, self.comm, trend
        )
        values = np.maximum(ritz.values[:, : start.shape[2]] + sigma * margin, 0.0)
        values[values < negligible] = 0.0
        if start.shape[2] < self.size:
            values[:, max(start.shape[2] - self._spare, 0) + self._parameters.growth :] = 0.0
        ranks = np.count_nonzero(values, axis=1)
        self.vectors = ritz.vectors(width := min(ranks.max() + self._spare, self.size))
        keeps_trend = steps and (is_stiff or self.size >= self._parameters.trend_size)
        self._trend, self._sigma = ritz.trend(width) if keeps_trend else None, sigma
        factor = self.vectors[:, :, : ranks.max()] * np.sqrt(values[:, None, : ranks.max()]).astype(
            start.dtype
        )
        sketch = low_rank(self.sketch) - factor @ overlaps(factor, self.sketch, self.comm)
        return np.ascontiguousarray(factor.swapaxes(1, 2)).swapaxes(1, 2), ranks, sketch.ravel()

    def follow(self, columns: np.ndarray) -> None:
        """Look in these directions too."""
        whole = self._stacked(self.whole(np.concatenate([self.vectors, columns], axis=2)))
        self.vectors, self._spare = orthonormal(whole)[:, self.own], self._spare + columns.shape[2]

    def return_to(self, vectors: np.ndarray) -> None:
        """Forget the projections since these were the `vectors`."""
        self.vectors, self._trend = vectors, None

    def lowest_eigenvalue(self, cores: np.ndarray, steps: int) -> float:
        """An estimate from above for Dᵀ M D. The vectors move toward its eigenvectors."""
        start, steps = self.vectors.astype(float), steps * (self._spare < self.size)
        times = partial(self.times, cores, weight=-1.0)
        ritz = RitzPairs(start, times(start), times, self.diagonal, steps, self.comm)
        self.vectors = ritz.vectors(start.shape[2])
        return -float(ritz.values.max())
