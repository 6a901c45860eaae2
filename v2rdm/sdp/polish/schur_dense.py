"""The polish's matrix H_pq = tr(A_p W A_q W) for a small problem, with all blocks of one size at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..cone import Cone
from ..parallel.workers import CACHED_ENTRIES, PASS_COST, TASK_COST

# The other ways of forming H cost the interpreter about this many tasks for each block.
_TASKS_PER_BLOCK = 4
# The dense A_p may hold this many numbers.
_MOST_NUMBERS = 3e6


def _numbers(cone: Cone, variables: int) -> int:
    return variables * sum(size**2 for size in cone.sizes)


def _cost(cone: Cone, variables: int) -> float:
    """Two products for each A_p, each of which passes over the numbers twice."""
    return 4.0 * (variables * sum(size**3 for size in cone.sizes) + PASS_COST * _numbers(cone, variables))


def is_small(cone: Cone, variables: int) -> bool:
    """Whether the dense way is the fastest."""
    is_cheap = _cost(cone, variables) < _TASKS_PER_BLOCK * TASK_COST * len(cone.sizes)
    return is_cheap and _numbers(cone, variables) < _MOST_NUMBERS


@dataclass(frozen=True)
class _Group:
    """Blocks of one size.

    Attributes:
        blocks: Their numbers in the cone.
        matrices: The A_p, indexed by block, row, column and p.
        half_traces: The map from such a stack of symmetric matrices to half their products with each A_p.
    """

    blocks: list[int]
    matrices: np.ndarray
    half_traces: sparse.csr_array


def _group(cone: Cone, blocks: list[int], a: sparse.csr_array) -> _Group:
    size = cone.sizes[blocks[0]]
    variables = a.shape[1]
    entries = a[np.r_[tuple(map(cone.span, blocks))]].tocoo()
    row, column, halves = Cone((size,) * len(blocks)).halves(entries.row, entries.data)
    lower = row * size + column % size
    upper = column * size + row % size
    matrices = np.zeros((len(blocks) * size**2, variables))
    matrices[lower, entries.col] = halves
    matrices[upper, entries.col] += halves
    half_traces = sparse.csr_array((halves, (entries.col, lower)), matrices.shape[::-1])
    return _Group(blocks, matrices.reshape(len(blocks), size, size, variables), half_traces)


class DenseShare:
    """The share of all blocks, in double precision."""

    part_count = 1

    def __init__(self, cone: Cone, a: sparse.csr_array) -> None:
        variables = a.shape[1]
        self.cost = _cost(cone, variables)
        self._groups = []
        for size in sorted(set(cone.sizes)) if variables else ():
            alike = [block for block, other in enumerate(cone.sizes) if other == size]
            count = max(CACHED_ENTRIES // (size**2 * variables), 1)
            for first in range(0, len(alike), count):
                self._groups.append(_group(cone, alike[first : first + count], a))

    def rows(self, w: Sequence[np.ndarray], parts: slice, dtype: type) -> Iterator[tuple[slice, np.ndarray]]:
        for group in self._groups:
            count, size, _, variables = group.matrices.shape
            stack = np.array([w[block] for block in group.blocks])
            left_products = stack @ group.matrices.reshape(count, size, -1)
            images = stack[:, None] @ left_products.reshape(group.matrices.shape)
            yield slice(None), group.half_traces @ images.reshape(-1, variables)
