"""The solver's peak memory, in MB, from dimensions alone."""

from collections.abc import Sequence
from dataclasses import dataclass

from .linalg.tiles import TiledMatrix
from .parameters import DEFAULTS, FOR_TILES
from .problem import Problem


def factorisation_memory(size: int) -> float:
    """The proof that an operator block is definite, by Cholesky's method."""
    return 4e-6 * size * (size + 1000)


@dataclass(frozen=True)
class Dimensions:
    variables: int  # those that the equalities leave free
    sizes: Sequence[int]
    scalars: int
    nonzeros: float  # of A
    coupled: float = 0.0  # entries of the normal equations' dense systems
    operators: Sequence[int] = ()  # the sizes of the operator blocks
    grouped: float = 0.0  # entries of the stored blocks that have many groups of rows
    filling: float = 0.0  # the share of electrons, or of holes if less. The scale mixes about so many rows.
    own: int = 0  # variables of A's tiles

    @classmethod
    def of(cls, problem: Problem, coupled: float = 0.0) -> "Dimensions":
        free, a = len(problem.b) - len(problem.equalities.rhs), TiledMatrix.of(problem.a)
        return cls(
            free,
            problem.cone.sizes,
            problem.cone.scalars,
            a.upper.nnz,
            coupled,
            problem.operators.sizes if problem.operators else (),
            own=a.shape[1] - a.shared,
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
        return 100.0 * self.own + 4 * self.coupled**1.25 if self.own else 0.0

    def first_order(self) -> float:
        rest = 20e-6 * self.nonzeros + 13e-6 * self.coupled + 130e-6 * self.grouped
        if self.own:
            vectors = FOR_TILES.admm.memory_for(self._vector / 8e-6) / 2 + 20
            return 80 + vectors * self._vector + 6 * self._square + rest
        vectors = DEFAULTS.admm.memory_for(self._vector / 8e-6) / 2 + 31
        return vectors * self._vector + 12 * self._square + rest

    def low_rank(self, ranks: Sequence[int] | None = None, sharing: int = 1) -> float:
        """With X of these ranks in the operator blocks, by default typical ones, over `sharing` processes."""
        ranks = [3 + int(size**0.5 / 12) for size in self.operators] if ranks is None else ranks
        columns = sum(size * (rank + 4) for size, rank in zip(self.operators, ranks, strict=False))
        gram = 70 + (1e-3 + 12e-3 * self.filling) * sum(self.operators)
        stored = 30 * self._vector + 6 * self._square + 50e-6 * self.nonzeros + 16e-6 * self.coupled
        return stored + gram + 110e-6 * columns / sharing

    def factorisation(self) -> float:
        largest = DEFAULTS.certifier.largest_cholesky
        return factorisation_memory(max((size for size in self.operators if size <= largest), default=0))

    def polish(self) -> float:
        matrices = 8e-6 * self.variables**2 + 50e-6 * self.nonzeros + 12e-6 * self.written_out
        return matrices + 42 * self._vector + 30 * self._square
