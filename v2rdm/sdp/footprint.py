"""The solver's peak memory, in MB, from dimensions alone."""

from collections.abc import Sequence
from dataclasses import dataclass

from .problem import Problem
from .settings import Settings

ANDERSON_MEMORY = 20
# The polish's cost grows as the cube of this number. Beyond it, first-order steps are the faster way.
LARGEST_POLISH = 15_000


@dataclass(frozen=True)
class Dimensions:
    variables: int  # those that the equalities leave free
    sizes: Sequence[int]
    scalars: int
    nonzeros: float  # of A
    coupled: float = 0.0  # entries of the normal equations' dense systems

    @classmethod
    def of(cls, problem: Problem, coupled: float = 0.0) -> "Dimensions":
        free = len(problem.b) - len(problem.equalities.rhs)
        return cls(free, problem.cone.sizes, problem.cone.scalars, problem.a.nnz, coupled)

    @property
    def _vector(self) -> float:
        return 8e-6 * (sum(size * (size + 1) / 2 for size in self.sizes) + self.scalars)

    def first_order(self) -> float:
        workspace = 8e-6 * 6 * max(self.sizes, default=0) ** 2
        return (
            (ANDERSON_MEMORY + 24) * self._vector + workspace + 50e-6 * self.nonzeros + 30e-6 * self.coupled
        )

    def polish(self) -> float:
        workspace = 8e-6 * 30 * max(self.sizes, default=0) ** 2
        return 8e-6 * self.variables**2 + 36 * self._vector + workspace + 50e-6 * self.nonzeros

    def polishes(self, settings: Settings) -> bool:
        affordable = settings.max_memory is None or self.polish() <= settings.max_memory
        return settings.wants_polish and self.variables <= LARGEST_POLISH and affordable
