"""The GPU as the solver's device."""

from collections.abc import Sequence
from functools import partial

import cupy
import numpy as np
from scipy import sparse

from ..backend.matrix_free.operators import Cores, OperatorBlocks
from ..backend.matrix_free.products import OperatorBlock
from ..backend.matrix_free.stack import Stacks
from ..backend.normal_equations import GramPart
from ..backend.packed_scale import PackedScale
from ..backend.tiles import SharedProducts, TiledMatrix
from ..cone import Cone
from ..device import Device
from ..footprint import Dimensions
from ..parallel.communicator import Communicator
from ..parallel.workers import Workers
from ..problem import Problem
from .columns import GpuColumns
from .gram import Loop, stored_loops
from .launch import contiguous, launch
from .normal_equations import GpuNormalEquations
from .operators import GpuCores, GpuEmbeddings
from .projector import Padded, SignProjector
from .sparse import GpuProducts, SparseRows

# The entries that each thread adds before the threads' sums are joined.
_TERMS_OF_A_THREAD = 64


class Gpu(Device):
    """One thread gives it its work, and the others serve the host."""

    stack_rows = np.inf

    def __init__(self, workers: Workers) -> None:
        self.workers = Workers()
        self.host_workers = workers
        # What CuPy's pool holds is ours to use again.
        free, _ = cupy.cuda.runtime.memGetInfo()
        self._memory = (free + cupy.get_default_memory_pool().total_bytes()) / 1e6

    def put(self, array: np.ndarray) -> np.ndarray:
        return contiguous(array)

    def get(self, array: np.ndarray) -> np.ndarray:
        return cupy.asnumpy(array)

    def empty(self, shape: int | tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
        return cupy.empty(shape, dtype)

    def zeros(self, shape: int | tuple[int, ...]) -> np.ndarray:
        return cupy.zeros(shape)

    def sparse_matrix(self, matrix: sparse.csr_array) -> SparseRows:
        return SparseRows(matrix)

    def dot(self, first: np.ndarray, second: np.ndarray) -> float:
        return float(self.dots(first[None], second)[0])

    def dots(self, rows: np.ndarray, vector: np.ndarray) -> np.ndarray:
        if rows.shape[1:] != vector.shape:
            raise ValueError(f"rows of the shape {rows.shape} cannot multiply a vector of {vector.shape}")
        if not rows.size:
            return np.zeros(len(rows))
        sums = cupy.zeros(len(rows))
        threads = len(vector) / _TERMS_OF_A_THREAD
        given = (contiguous(rows), contiguous(vector), len(vector))
        launch(f"add_dots_with_{vector.dtype}", rows.dtype, threads, *given, sums, parts=len(rows))
        return cupy.asnumpy(sums)

    def folded(self, rows: np.ndarray, signs: np.ndarray) -> np.ndarray:
        return (rows * signs).sum(axis=0)

    def congruence(self, cone: Cone, row_factors: np.ndarray) -> np.ndarray:
        factors = contiguous(row_factors, float)
        first_rows = np.cumsum([0, *cone.sizes])
        layout = (contiguous(first_rows, np.int64), contiguous(np.array(cone.offsets), np.int64))
        packed = cupy.empty(cone.length)
        launch("congruence", float, cone.length, factors, *layout, packed, parts=len(cone.sizes))
        packed[cone.scalar_span] = factors[sum(cone.sizes) :] ** 2
        return packed

    def row_squares(self, cone: Cone, packed: np.ndarray) -> np.ndarray:
        matrices = (Padded(cone, [block]).read(packed)[0] for block in range(len(cone.sizes)))
        squares = [(matrix * matrix).sum(axis=1) for matrix in matrices]
        return cupy.asnumpy(np.concatenate([*squares, packed[cone.scalar_span] ** 2]))

    def column_products(self, comm: Communicator) -> GpuColumns:
        return GpuColumns(comm, self.host_workers)

    def normal_equations(self, couplings: Sequence[np.ndarray], problem: Problem) -> GpuNormalEquations:
        return GpuNormalEquations(couplings, problem.equalities.matrix, problem.comm, problem.a)

    def spare_memory(self, dimensions: Dimensions, ranks: Sequence[int] | None = None) -> float:
        return self._memory - dimensions.on_gpu(ranks)

    def products(self, matrix: TiledMatrix) -> GpuProducts:
        return GpuProducts(matrix)

    def projector(self, cone: Cone) -> SignProjector:
        return SignProjector(cone, self)

    def stored_gram(self, products: SharedProducts, scale: PackedScale) -> list[GramPart]:
        assert isinstance(products, GpuProducts)
        return [partial(stored_loops, products.upper, scale)]

    def cores(self, operators: OperatorBlocks) -> GpuCores:
        return GpuCores(operators, self)

    def embeddings(self, block: OperatorBlock) -> GpuEmbeddings:
        return GpuEmbeddings(block)

    def operator_gram(
        self, cores: Cores, stacks: Stacks, weights: Sequence[sparse.csr_array], comm: Communicator
    ) -> list[GramPart]:
        def loops(index: int) -> list[Loop]:
            embeddings = stacks[index].embeddings
            assert isinstance(cores, GpuCores) and isinstance(embeddings, GpuEmbeddings)
            return [embeddings.by_column.loop(cores.entries, weights[index])]

        return [partial(loops, index) for index in range(len(weights))]
