"""The projections of stored blocks on the GPU, as Z₊ = (Z + Z sign Z) / 2.

An eigensolver would leave most of the GPU idle. A polynomial for the sign takes only products, of many blocks
at once. Its X is semidefinite only to its own accuracy, so the bounds take theirs from eigenvectors.
"""

from collections.abc import Iterator
from typing import Any

import cupy
import cupyx
import numpy as np

from ..backend.arrays import Arrays
from ..backend.projection import eigen_costs
from ..backend.projector import Operator, PositivePart, Projector
from ..cone import Cone
from .launch import contiguous, launch

# A block is padded to the size of a larger one if it has this share of its rows, or if both are small.
_LIKE_SIZE = 0.65
_SMALL = 300
# The share of its allowed error at which the polynomial aims. Its error must not disturb the mixing.
_SHARE_OF_ALLOWANCE = 0.03
# The limits of its resolution, which is the share of ‖Z‖ above which an eigenvalue gets its sign.
_FINEST = 1e-14
_COARSEST = 1e-3
# No step maps the largest eigenvalue to less than about this, or rounding would take its digits.
_DEEPEST_FOLD = 0.01
# A product with Newton's T takes this share of a projection's time.
_DERIVATIVE_SHARE = 0.25


def stretches(resolution: float) -> Iterator[float]:
    """The a of each step x → a x (3 − a² x²) / 2, which together take [resolution, 1] to 1 within that.

    Each maps both ends of the interval that is left to the same value (Chen and Chow, 2014).
    """
    lowest = resolution
    while 1 - lowest > resolution:
        end = max(lowest, _DEEPEST_FOLD)
        stretch = (3 / (1 + end + end**2)) ** 0.5
        yield stretch
        lowest *= stretch * (3 - (stretch * lowest) ** 2) / 2


class Padded:
    """Blocks of like size as one stack of matrices, padded with zeros."""

    def __init__(self, cone: Cone, blocks: list[int]) -> None:
        self.blocks = blocks
        self.sizes = [cone.sizes[block] for block in blocks]
        self._width = max(self.sizes)
        offsets = np.array([cone.offsets[block] for block in blocks])
        self._layout = (
            contiguous(offsets, np.int64),
            contiguous(np.array(self.sizes), np.int64),
            self._width,
        )

    def read(self, packed: np.ndarray) -> np.ndarray:
        stack = cupy.empty((len(self.blocks), self._width, self._width))
        launch(
            "unpack", float, self._width**2, contiguous(packed, float), *self._layout, stack, parts=len(stack)
        )
        return stack

    def write(self, stack: np.ndarray, packed: np.ndarray) -> None:
        launch("pack", float, self._width**2, contiguous(stack), *self._layout, packed, parts=len(stack))

    def eigensystems(self, packed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The vectors are columns. The padding has none."""
        matrices = self.read(packed)
        values = cupy.zeros(matrices.shape[:2])
        with cupyx.errstate(linalg="raise"):
            for index, size in enumerate(self.sizes):
                values[index, :size], matrices[index, :size, :size] = np.linalg.eigh(
                    matrices[index, :size, :size]
                )
        return values, matrices


def _diagonals(stack: np.ndarray) -> np.ndarray:
    """A view."""
    return stack.reshape(len(stack), -1)[:, :: stack.shape[1] + 1]


def _signs(matrices: np.ndarray, resolution: float) -> np.ndarray:
    """The root of ‖Z²‖ bounds the eigenvalues more closely than ‖Z‖, and the first step needs Z² anyway."""
    squares = matrices @ matrices
    bounds = np.sqrt((squares * squares).sum(axis=2).sum(axis=1))[:, None, None] + 1e-300
    squares /= bounds
    signs = matrices / np.sqrt(bounds)
    for step, stretch in enumerate(stretches(resolution)):
        factors = signs @ signs if step else squares
        factors *= -(stretch**3) / 2
        diagonals = _diagonals(factors)
        diagonals += 3 * stretch / 2
        signs = signs @ factors
    return signs


class SignProjector(Projector):
    """It works in double precision whatever is allowed."""

    def __init__(self, cone: Cone, arrays: Arrays) -> None:
        self._cone = cone
        self._dot = arrays.dot
        self._cost = sum(eigen_costs(cone))
        groups: list[list[int]] = []
        for block in sorted(range(len(cone.sizes)), key=lambda block: -cone.sizes[block]):
            width = cone.sizes[groups[-1][0]] if groups else np.inf
            if width <= _SMALL or cone.sizes[block] >= _LIKE_SIZE * width:
                groups[-1].append(block)
            else:
                groups.append([block])
        self._stacks = [Padded(cone, blocks) for blocks in groups]

    def positive_part(self, z: np.ndarray, dtype: type, allowance: float, followed: Any) -> PositivePart:
        wanted = _SHARE_OF_ALLOWANCE * allowance / (self._dot(z, z) ** 0.5 or 1.0)
        resolution = min(max(wanted, _FINEST), _COARSEST)
        x = np.empty_like(z)
        traces = []
        for stack in self._stacks:
            matrices = stack.read(z)
            signs = _signs(matrices, resolution)
            traces.append(_diagonals(signs).sum(axis=1))
            matrices += signs @ matrices
            stack.write(matrices, x)
        x /= 2
        ranks = np.zeros(len(self._cone.sizes), int)
        for stack, trace in zip(self._stacks, traces, strict=True):
            ranks[stack.blocks] = np.rint((cupy.asnumpy(trace) + stack.sizes) / 2)
        return PositivePart(x, ranks.tolist(), self._cost)

    def definite_part(self, z: np.ndarray, dtype: type, followed: Any) -> np.ndarray:
        x = np.empty_like(z)
        for stack in self._stacks:
            values, vectors = stack.eigensystems(z)
            vectors *= np.sqrt(np.maximum(values, 0.0))[:, None]
            stack.write(vectors @ vectors.swapaxes(1, 2), x)
        return x

    def derivative(self, z: np.ndarray, dtype: type, mu: float) -> tuple[Operator, float]:
        parts = []
        for stack in self._stacks:
            values, vectors = stack.eigensystems(z)
            positive = np.maximum(values, 0.0)
            sizes = np.abs(values) + 1e-300
            slopes = (positive[:, None] + positive[:, :, None]) / (sizes[:, None] + sizes[:, :, None])
            weights = mu * slopes / (mu + (1 - slopes))
            parts.append((stack, vectors, contiguous(vectors.swapaxes(1, 2)), weights))

        def t(h: np.ndarray) -> np.ndarray:
            image = np.empty_like(h)
            for stack, vectors, rows, weights in parts:
                stack.write(vectors @ (weights * (rows @ stack.read(h) @ vectors)) @ rows, image)
            return image

        return t, _DERIVATIVE_SHARE * self._cost
