"""Operator blocks of like size, which share their calls, and such a stack in its scale.

A stack's vectors are arrays of block × row × column. Where processes share a block, it is alone in its stack,
and each process holds its own rows of all vectors.
"""

import copy
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import TypeVar

import numpy as np

from ...parallel.workers import TASK_COST
from ..arrays import Arrays
from ..columns import orthonormal
from ..scale import Floors, Scale, row_groups
from .magnifier import Magnifier
from .products import GatheredTerm, OperatorBlock
from .scaled_block import Embeddings

T = TypeVar("T")
Embed = Callable[[OperatorBlock], Embeddings]

# The random columns that stand for a matrix.
_SKETCH = 8
# A block joins a stack if it has this share of the largest one's rows.
_LIKE_SIZE = 0.7
# The interpreter's share of a projection.
_CALLS_COST = 10 * TASK_COST


def operator_cost(size: int) -> float:
    """The operations of a matrix product that take as long as a projection of typical rank."""
    return _CALLS_COST + 100.0 * size**2


class Stack:
    def __init__(self, blocks: Sequence[OperatorBlock], arrays: Arrays, embed: Embed) -> None:
        self.blocks = blocks
        self.arrays = arrays
        self.block = OperatorBlock.direct_sum(blocks)
        self.size = blocks[0].size  # The others are padded to it.
        self.comm = self.block.comm
        self.products = arrays.column_products(self.comm)
        self.local_rows = self.comm.share(self.size)
        self.groups = row_groups(self.block.labels)
        random = self.gaussian(_SKETCH, self.size)[:, self.local_rows]
        self.sketch = self.placed(random / _SKETCH**0.5, np.float32)
        self.embeddings = embed(self.block)

    def cost(self, columns: int) -> float:
        """The operations of a matrix product that take as long as Davidson's steps with so many columns."""
        return columns * (self.block.column_cost + 4.0 * self.block.size * columns) + _CALLS_COST

    def gaussian(self, width: int, seed: int | Sequence[int]) -> np.ndarray:
        """With all rows."""
        return np.random.default_rng(seed).standard_normal((len(self.blocks), self.size, width))

    def placed(self, vectors: np.ndarray, dtype: type | None = None) -> np.ndarray:
        """Vectors of the host, as the products need them."""
        return self.products.laid_out(self.arrays.put(vectors), dtype)

    def all_rows(self, vectors: np.ndarray) -> np.ndarray:
        """From this process's rows."""
        return vectors if self.comm.size == 1 else self.comm.join_rows(vectors[0], self.size)[None]

    def orthonormal(self, vectors: np.ndarray) -> np.ndarray:
        """This process's rows of a basis of their span."""
        return orthonormal(self.all_rows(vectors))[:, self.local_rows]

    def summed(self, shares: np.ndarray) -> np.ndarray:
        """This process's rows of the sum of all processes' shares."""
        return shares if self.comm.size == 1 else self.comm.sum_rows(shares[0])[None]

    def whole(self, vectors: np.ndarray) -> np.ndarray:
        """All rows of all blocks, one below the other, from this process's rows. They are on the host."""
        rows = self.arrays.get(self.all_rows(vectors))
        return rows.reshape(self.block.size, vectors.shape[2]).astype(float, copy=False)

    def stacked(self, whole: np.ndarray) -> np.ndarray:
        """With an axis for the blocks."""
        return whole.reshape(len(self.blocks), len(whole) // len(self.blocks), whole.shape[1])

    def joined(self, factors: Sequence[np.ndarray]) -> np.ndarray:
        """The R of each block, padded to one shape, one below the other."""
        width = max(factor.shape[1] for factor in factors)
        paddings = [[(0, self.size - len(factor)), (0, width - factor.shape[1])] for factor in factors]
        return np.vstack(list(map(np.pad, factors, paddings)))

    def parted(self, joined: np.ndarray) -> list[np.ndarray]:
        """The inverse of `joined`. Columns of zeros are left out."""
        parts = self.stacked(joined)
        return [part[: block.size, part.any(axis=0)] for part, block in zip(parts, self.blocks, strict=True)]

    def squared_distance(self, first: np.ndarray, second: np.ndarray) -> float:
        """This process's share of ‖X − X′‖², for these two R."""
        both = np.concatenate([first, second], axis=2, dtype=float)
        signs = np.repeat([1.0, -1.0], [first.shape[2], second.shape[2]])
        squares = np.sum(self.products.overlaps(both, both) ** 2, axis=0)
        return float(signs @ squares @ signs) / self.comm.size


class Stacks:
    """A process's blocks in stacks. Blocks go together if they share a core, and so likely a rank."""

    def __init__(self, blocks: Sequence[OperatorBlock], arrays: Arrays, embed: Embed) -> None:
        self.arrays = arrays
        self._members: list[list[int]] = []
        for index in sorted(range(len(blocks)), key=lambda index: -blocks[index].size):
            for members in self._members:
                if _can_join(blocks[index], blocks[members[0]], len(members), arrays.stack_rows):
                    members.append(index)
                    break
            else:
                self._members.append([index])
        by_stack = [self.select(blocks, index) for index in range(len(self._members))]
        self._stacks = arrays.host_workers.each(lambda members: Stack(members, arrays, embed), by_stack)

    def __iter__(self) -> Iterator[Stack]:
        return iter(self._stacks)

    def __getitem__(self, index: int) -> Stack:
        return self._stacks[index]

    def select(self, by_block: Sequence[T], stack: int) -> list[T]:
        return [by_block[block] for block in self._members[stack]]

    def by_block(self, by_stack: Sequence[Sequence[T]]) -> list[T]:
        """The inverse of `select` for all stacks."""
        found = dict(zip(chain(*self._members), chain(*by_stack), strict=True))
        return [found[block] for block in range(len(found))]

    def each(self, task: Callable[[int], T], costs: Sequence[float], on_host: bool = False) -> list[T]:
        """`task` gets a stack's index. Stacks that processes share go in order, on the caller's thread."""
        are_shared = [stack.comm.size > 1 for stack in self]
        workers = self.arrays.host_workers if on_host else self.arrays.workers
        return workers.run(task, costs, are_shared)


def _can_join(block: OperatorBlock, largest: OperatorBlock, count: int, most_rows: float) -> bool:
    fits = block.size >= _LIKE_SIZE * largest.size and (count + 1) * largest.size <= most_rows
    shares_a_core = {term.start for term in block.terms} & {term.start for term in largest.terms}
    return fits and bool(shares_a_core) and block.comm.size == largest.comm.size == 1


class ScaledStack:
    """A stack in the scale that suits X = R Rᵀ, for this joined R, and the S of these cores.

    Its D is `scale` times `magnifier`. The `diagonal` leaves out the latter.
    """

    def __init__(
        self, stack: Stack, factor: np.ndarray, cores: np.ndarray, floors: Floors, weight: float
    ) -> None:
        workers = stack.arrays.host_workers
        s = stack.embeddings.in_groups(cores)

        def x(rows: np.ndarray) -> np.ndarray:
            return factor[rows] @ factor[rows].swapaxes(1, 2)

        balancing = Scale.balancing(stack.groups, x, s, floors, np.full(stack.block.size, weight), workers)
        self.stack = stack
        # With S diagonal within each group, its diagonal preconditions as well as the groups' blocks would.
        self.scale: Scale = stack.comm.on_first(lambda: balancing.diagonalising(s, workers))
        self.magnifier = Magnifier(stack.products)
        self._block = stack.embeddings.scaled(self.scale)
        diagonal = np.abs(self.scale.diagonal(s)) + floors.s * self.scale.diagonal()
        self.diagonal = stack.arrays.put(stack.stacked(diagonal[:, None])[:, stack.local_rows])

    def magnified(self, directions: np.ndarray, gains: np.ndarray) -> "ScaledStack":
        scaled = copy.copy(self)
        scaled.magnifier = self.magnifier.followed_by(directions, gains)
        return scaled

    def unscaler(self) -> Callable[[np.ndarray], np.ndarray]:
        """D times the stack's columns, joined and on the host. It does not hold the product's matrices."""
        stack = self.stack
        scale = self.scale
        magnifier = self.magnifier
        return lambda columns: scale @ stack.whole(magnifier.times(columns.astype(float)))

    def in_scale(self, unscaled: np.ndarray) -> np.ndarray:
        """For a new scale, D⁻¹ times joined columns. They stay on the host, with an axis for the blocks."""
        return self.stack.stacked(self.scale.inverse(self.stack.arrays.host_workers) @ unscaled)

    def scaled_factor(self, factor: np.ndarray) -> np.ndarray:
        """The stack's R, from the joined one without the scale."""
        return self.stack.placed(self.in_scale(factor)[:, self.stack.local_rows])

    def times(self, cores: np.ndarray, columns: np.ndarray, weight: float) -> np.ndarray:
        """weight · Dᵀ M D times the columns, computed in the cores' precision."""
        stack = self.stack
        image = self._block.times(cores, stack.all_rows(self.magnifier.times(columns)), weight)
        return self.magnifier.transposed_times(stack.products.laid_out(stack.summed(image), columns.dtype))

    def gathered_terms(self, factor: np.ndarray, dtype: np.dtype | type) -> list[GatheredTerm]:
        """Those of D R, from which Aᵀ X follows."""
        if not factor.shape[2]:
            return []
        magnified = self.magnifier.times(factor.astype(dtype, copy=False))
        return self._block.gathered_terms(self.stack.all_rows(magnified))
