"""Runs of small blocks as one block-diagonal matrix, since their cost is mostly the interpreter's."""

from itertools import pairwise

import numpy as np

from ..backend import lapack
from ..backend.projection import eigen_cost
from ..cone import Cone, shared_packing
from ..parallel.workers import TASK_COST, Workers

# Blocks share a panel up to this many rows.
_WIDEST = 32


class Panel:
    """One block, or several that follow each other."""

    def __init__(self, cone: Cone, blocks: range) -> None:
        sizes = cone.sizes[blocks.start : blocks.stop]
        self._span = slice(cone.offsets[blocks.start], cone.offsets[blocks.stop])
        self._starts = np.cumsum([0, *sizes]).tolist()
        self._packing = shared_packing(*sizes)
        self.size = sum(sizes)

    def pack(self, matrix: np.ndarray) -> np.ndarray:
        return self._packing.pack(matrix)

    def unpack(self, packed: np.ndarray) -> np.ndarray:
        """The panel's part of a vector of the whole cone."""
        return self._packing.unpack(packed[self._span])

    def split(self, matrix: np.ndarray) -> list[np.ndarray]:
        """The blocks on its diagonal."""
        return [matrix[start:stop, start:stop] for start, stop in pairwise(self._starts)]


class Panels:
    """A whole cone: its `matrices`, the `costs` of their eigensystems, and its scalars."""

    def __init__(self, cone: Cone) -> None:
        first_blocks = []
        width = _WIDEST
        for block, size in enumerate(cone.sizes):
            if width + size > _WIDEST:
                first_blocks.append(block)
                width = 0
            width += size
        self.matrices = [Panel(cone, range(*ends)) for ends in pairwise([*first_blocks, len(cone.sizes)])]
        self.costs = [eigen_cost(panel.size) for panel in self.matrices]
        self.cost = sum(self.costs) + TASK_COST * (len(self.costs) + 1)
        self.scalar_span = cone.scalar_span

    def is_inside(self, packed: np.ndarray, workers: Workers) -> bool:
        """Whether the matrix is positive definite."""
        definite = workers.map(
            lambda i: lapack.cholesky_in_place(self.matrices[i].unpack(packed)), self.costs
        )
        return all(definite) and bool(np.all(packed[self.scalar_span] > 0))

    def inverse(self, packed: np.ndarray) -> np.ndarray:
        inverses = [panel.pack(np.linalg.inv(panel.unpack(packed))) for panel in self.matrices]
        return np.concatenate([*inverses, 1 / packed[self.scalar_span]])
