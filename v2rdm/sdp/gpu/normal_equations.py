"""The normal equations on the GPU. Every system is inverted, since a product is faster there than a solve.

The host eliminates the private variables of any tiles.
"""

from collections.abc import Sequence

import cupy
import cupyx
import numpy as np

from ..backend.condensation import Condensed
from ..backend.normal_equations import Factor, GramPart, NormalEquations, invert_in_place
from ..parallel.workers import Workers
from .launch import contiguous, launch
from .sparse import Entries

# From this width on, one system keeps the GPU busy.
_WIDE = 512


class GpuNormalEquations(NormalEquations):
    _packed_from = np.inf

    def _put(self, array: np.ndarray) -> np.ndarray:
        return contiguous(array)

    def factor(
        self,
        gram_parts: Sequence[GramPart],
        workers: Workers,
        ridge: float = 1e-14,
        factors: np.ndarray | None = None,
    ) -> Factor:
        components = self._components
        flat = cupy.zeros(components.storage)
        layout = (contiguous(components.row_start), contiguous(components.column))
        for part in gram_parts:
            for loop in part():
                loop.add_to(*layout, flat)
        tiles = self._add_tiles(flat, cupy.asnumpy(factors), workers) if self._tiles else []
        self._add_ridge_and_equalities(flat, ridge)
        systems = []
        for unknowns, matrices in components.stacks(flat):
            with cupyx.errstate(linalg="raise"):
                for batch in matrices if unknowns.shape[1] >= _WIDE else [matrices]:
                    invert_in_place(batch)
                    batch[:] = batch.swapaxes(-1, -2).copy()
            systems.append((contiguous(unknowns, np.int64), matrices))
        return _GpuFactor(systems, tiles, self._variables, len(components.column))


class _GpuFactor(Factor):
    """`systems` are the unknowns and the transposed inverses of each width, which are `length` in all."""

    def __init__(
        self, systems: list[tuple[np.ndarray, np.ndarray]], tiles: list[Condensed], shared: int, length: int
    ) -> None:
        self._systems = systems
        self._shared = shared
        variables = shared + sum(tile.private.size for tile in tiles)
        inverses = []
        responses = []
        for tile in tiles:
            private = contiguous(tile.private)
            inverses.append((private[:, None], private, contiguous(tile.inverse)))
            responses.append((private[:, None], contiguous(tile.unknowns), contiguous(tile.response)))
        self._inverse = Entries.of(inverses, (variables, variables))
        self._response = Entries.of(responses, (variables, length))

    def solve(self, f: np.ndarray, g: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shared = self._shared
        rhs = np.concatenate([f[:shared], g])
        if shared == len(f):
            solution = self._solve_systems(rhs)
            return solution[:shared], solution[shared:]
        solution = self._solve_systems(rhs - self._response.T @ f)
        y = self._inverse @ f - self._response @ solution
        y[:shared] = solution[:shared]
        return y, solution[shared:]

    def _solve_systems(self, rhs: np.ndarray) -> np.ndarray:
        solution = np.zeros_like(rhs)
        for unknowns, inverses in self._systems:
            launch(
                "add_system_products",
                float,
                inverses.size,
                inverses,
                unknowns,
                *unknowns.shape,
                rhs,
                solution,
            )
        return solution
