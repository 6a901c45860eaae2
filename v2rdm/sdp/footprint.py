"""The solver's peak memory, in MB, from dimensions alone."""

from collections.abc import Sequence
from dataclasses import dataclass

from .backend.anderson import Anderson
from .backend.matrix_free.definite import LARGEST_CHOLESKY, factorisation_memory
from .backend.tiles import TiledMatrix
from .parameters import DEFAULTS
from .problem import Problem

# The MB of numba and its machine code, which only operator blocks need.
_COMPILER = 100.0


@dataclass(frozen=True)
class Dimensions:
    variables: int  # Those that the equalities leave free.
    sizes: Sequence[int]
    scalars: int
    nonzeros: float  # Of A.
    coupled: float = 0.0  # Entries of the normal equations' dense systems.
    operators: Sequence[int] = ()  # The sizes of the operator blocks.
    grouped: float = 0.0  # Entries of the stored blocks that have many groups of rows.
    filling: float = 0.0  # The share of electrons, or of holes if less. The scale mixes about so many rows.
    private: int = 0  # The variables that belong to one of A's tiles.

    @classmethod
    def of(cls, problem: Problem, coupled: float = 0.0) -> "Dimensions":
        free = len(problem.b) - len(problem.equalities.rhs)
        a = TiledMatrix.of(problem.a)
        return cls(
            free,
            problem.cone.sizes,
            problem.cone.scalars,
            a.upper.nnz,
            coupled,
            problem.operators.sizes if problem.operators else (),
            private=a.shape[1] - a.shared,
        )

    @property
    def _vector(self) -> float:
        return 8e-6 * (sum(size * (size + 1) / 2 for size in self.sizes) + self.scalars)

    @property
    def _square(self) -> float:
        return 8e-6 * max(self.sizes, default=0) ** 2

    @property
    def written_out(self) -> float:
        """The non-zeros that the tiles add to a sparse A, once the equalities have been eliminated."""
        return 100.0 * self.private + 4 * self.coupled**1.25 if self.private else 0.0

    def first_order(self) -> float:
        rest = 20e-6 * self.nonzeros + 130e-6 * self.grouped
        if self.private:
            vectors = Anderson.affordable_memory(DEFAULTS.tile.memory, self._vector / 8e-6) / 2 + 20
            # The weaker conditions that are solved first may take the low-rank path.
            return _COMPILER + 80 + vectors * self._vector + 6 * self._square + 13e-6 * self.coupled + rest
        vectors = Anderson.affordable_memory(DEFAULTS.step.memory, self._vector / 8e-6) / 2 + 31
        return vectors * self._vector + 12 * self._square + 6e-6 * self.coupled + rest

    def low_rank(self, ranks: Sequence[int] | None = None, sharing: int = 1) -> float:
        """With X of these ranks in the operator blocks, by default typical ones, over `sharing` processes."""
        ranks = [round(size**0.25) for size in self.operators] if ranks is None else ranks
        columns = sum(size * (rank + 4) for size, rank in zip(self.operators, ranks, strict=False))
        gram = 45 + (0.7e-3 + 4e-3 * self.filling) * sum(self.operators)
        stored = 19 * self._vector + 36 * self._square + 25e-6 * self.nonzeros + 7e-6 * self.coupled
        return _COMPILER + stored + gram + 120e-6 * columns / sharing

    def on_gpu(self, ranks: Sequence[int] | None = None) -> float:
        """Of the GPU's own memory. Its blocks go in stacks, each as wide as the widest."""
        rank = max(ranks or [round(max(self.operators, default=0) ** 0.25)])
        stored = 40 * self._vector + 12e-6 * self.nonzeros + 30e-6 * self.coupled + 2000e-6 * self.private
        return 500 + stored + (1e-3 + 150e-6 * (rank + 4)) * sum(self.operators)

    def factorisation(self) -> float:
        largest = max((size for size in self.operators if size <= LARGEST_CHOLESKY), default=0)
        return factorisation_memory(largest)

    def polish(self) -> float:
        matrices = 8e-6 * self.variables**2 + 50e-6 * self.nonzeros + 12e-6 * self.written_out
        return matrices + 42 * self._vector + 30 * self._square
