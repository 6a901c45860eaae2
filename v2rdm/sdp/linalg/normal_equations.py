"""Least squares in y under the equalities:  G y + Eᵀ ν = f,  E y = g,  with G the Gram matrix of A's columns.

Symmetry splits this system into many small ones, most with a handful of variables. Each is inverted outright,
by one of the ranks.
"""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from ..parallel.ranks import ALONE, Ranks
from ..parallel.workers import PASS_COST, Workers
from .components import Components, connected

# Keeps G regular when constraint matrices depend on each other.
_RIDGE = 1e-14


class NormalEquations:
    """The layout of the small systems.

    `links` pairs rows of A that a scaling may mix, and `more` is a part of G that does not come from A.
    """

    def __init__(
        self,
        a: sparse.csr_array,
        equalities: sparse.csr_array,
        links: Iterable[tuple[np.ndarray, np.ndarray]] = (),
        more: sparse.csr_array | None = None,
        ranks: Ranks = ALONE,
    ) -> None:
        self._variables = variables = a.shape[1]
        self._equalities, self._ranks = equalities.tocoo(), ranks
        unknowns = variables + equalities.shape[0]
        entries = a.tocoo()
        edges = [
            (self._equalities.col, variables + self._equalities.row),
            (entries.col, unknowns + entries.row),
            *((unknowns + first, unknowns + second) for first, second in links),
            *(
                []
                if more is None
                else [(np.repeat(np.arange(variables, dtype=np.int32), np.diff(more.indptr)), more.indices)]
            ),
        ]
        ends = tuple(np.concatenate(side, dtype=np.int32) for side in zip(*edges, strict=True))
        labels = connected(ends, unknowns + a.shape[0])[:unknowns]
        _, leaders, component = np.unique(labels, return_index=True, return_inverse=True)
        leaders = np.concatenate(ranks.collect(leaders[component]))
        self._components = Components((np.tile(np.arange(unknowns), ranks.size), leaders), unknowns, unknowns)
        self.storage = self._components.storage

    def factor(self, gram_parts: Iterable[sparse.csr_array], workers: Workers) -> "Factor":
        components, rows, ranks = self._components, self._equalities, self._ranks
        flat = np.zeros(self.storage)
        for part in gram_parts:
            components.add(flat, part.tocoo(copy=False))
        flat = ranks.sum(flat)
        diagonal = components.places(*[np.arange(self._variables)] * 2)
        flat[diagonal] = np.where(flat[diagonal] > 0, flat[diagonal] * (1 + _RIDGE), 1.0)
        flat[components.places(self._variables + rows.row, rows.col)] = rows.data
        flat[components.places(rows.col, self._variables + rows.row)] = rows.data
        whole = list(components.stacks(flat))
        if ranks.size > 1:  # the widest come last, and are dealt first
            dealt = np.cumsum([0, *(len(stack) for _, stack in whole[::-1])])
            own = (slice((ranks.rank - first) % ranks.size, None, ranks.size) for first in dealt)
            whole = [
                (members[i], stack[i].copy()) for (members, stack), i in zip(whole[::-1], own, strict=False)
            ]
        stacks = [
            (members[piece], stack[piece])
            for members, stack in whole
            if len(stack)
            for piece in workers.pieces(len(stack), PASS_COST * stack.size)
        ]

        def invert(index: int) -> None:
            stack = stacks[index][1]
            # Pivoting is reliable only between rows of similar size.
            norms = np.sqrt(np.abs(stack).max(axis=2))
            stack /= norms[:, :, None] * norms[:, None, :]
            np.divide(np.linalg.inv(stack), norms[:, :, None] * norms[:, None, :], out=stack)

        workers.map(invert, [stack.size * (3.0 * stack.shape[1] + 200) for _, stack in stacks])
        return Factor(stacks, workers, ranks)


class Factor:
    def __init__(self, inverses: list[tuple[np.ndarray, np.ndarray]], workers: Workers, ranks: Ranks) -> None:
        self._inverses, self._workers, self._ranks = inverses, workers, ranks
        self._costs = [0.5 * PASS_COST * stack.size for _, stack in inverses]

    def solve(self, f: np.ndarray, g: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """y and ν."""
        vector = np.concatenate([f, g])
        solution = np.zeros_like(vector)

        def multiply(index: int) -> None:
            members, stack = self._inverses[index]
            solution[members] = (stack @ vector[members][:, :, None])[:, :, 0]

        self._workers.map(multiply, self._costs)
        solution = self._ranks.sum(solution)
        return solution[: len(f)], solution[len(f) :]
