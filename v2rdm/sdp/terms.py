"""A block as a sum of copies of cores: M(y) = Σ_terms Σₖ Lₖ B(y) Rₖᵀ.

A *core* B is a small dense matrix, such as the 2-RDM, that large blocks repeat many times through sparse
*embeddings* Lₖ and Rₖ. It has nothing to do with core orbitals or with a processor's cores.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from scipy import sparse


@dataclass(frozen=True)
class Term:
    """The copies of one core in one block.

    The core is the matrix of this shape that begins at `start` in the flat vector of all cores. `left` stacks
    the Lₖᵀ, with rows in the order (row of the core, k). A symmetric core has no `right`, which then equals
    `left`. Any other term also adds its transpose.
    """

    start: int
    shape: tuple[int, int]
    left: sparse.csr_array
    right: sparse.csr_array | None = None

    @property
    def copies(self) -> int:
        return self.left.shape[0] // self.shape[0]

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.shape[0] * self.shape[1])


@dataclass(frozen=True)
class StoredTerms:
    """The part A y of the cone's blocks.

    Attributes:
        entries: The map from y to the flat vector of all cores.
        blocks: The terms of each block. Each has its sign beside it, so that both signs share a core.
    """

    entries: sparse.csr_array
    blocks: Sequence[Sequence[tuple[int, Term]]]
