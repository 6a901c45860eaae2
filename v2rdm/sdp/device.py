"""What takes the first-order steps: its arrays, and the parts that each device does in its own way.

This base class is the CPU. The problem, the iterates that leave the solver, and the bounds stay on the host.
"""

from collections.abc import Sequence
from math import inf

import numpy as np
from scipy import sparse

from .backend.arrays import Arrays
from .backend.matrix_free.gram import gram_parts
from .backend.matrix_free.operators import Cores, OperatorBlocks
from .backend.matrix_free.products import OperatorBlock
from .backend.matrix_free.scaled_block import Embeddings
from .backend.matrix_free.stack import Stacks
from .backend.normal_equations import GramPart, NormalEquations
from .backend.packed_scale import PackedScale
from .backend.projector import Projector
from .backend.tiles import SharedProducts, TiledMatrix
from .cone import Cone
from .footprint import Dimensions
from .parallel.communicator import Communicator
from .problem import Problem


class Device(Arrays):
    def normal_equations(self, couplings: Sequence[np.ndarray], problem: Problem) -> NormalEquations:
        return NormalEquations(couplings, problem.equalities.matrix, problem.comm, problem.a)

    def spare_memory(self, dimensions: Dimensions, ranks: Sequence[int] | None = None) -> float:
        """The MB that would be left of a memory of its own, with X of these ranks in the operator blocks."""
        return inf

    # For stored blocks.

    def products(self, matrix: TiledMatrix) -> SharedProducts:
        return SharedProducts(matrix, self.workers)

    def projector(self, cone: Cone) -> Projector:
        return Projector(cone, self.workers)

    def stored_gram(self, products: SharedProducts, scale: PackedScale) -> list[GramPart]:
        return scale.gram_parts(products.matrix.upper)

    # For operator blocks.

    def cores(self, operators: OperatorBlocks) -> Cores:
        return Cores(operators, self.workers)

    def embeddings(self, block: OperatorBlock) -> Embeddings:
        return Embeddings(block, self.workers)

    def operator_gram(
        self, cores: Cores, stacks: Stacks, weights: Sequence[sparse.csr_array], comm: Communicator
    ) -> list[GramPart]:
        """With a W for each stack."""
        return gram_parts(cores.operators, [stack.block for stack in stacks], weights, self.workers, comm)
