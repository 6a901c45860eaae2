"""The solver's own product with an operator block: in its scale, compiled, and shared among the threads.

`OperatorBlock.times` is its plain twin.
"""

import numpy as np
from scipy import sparse

from ...parallel.workers import PASS_COST, Workers
from ..components import compact_arrays
from ..scale import Scale
from .products import GatheredTerm, OperatorBlock


class _Sparse:
    """A sparse matrix, for products with a few columns in C's order."""

    def __init__(self, matrix: sparse.sparray) -> None:
        matrix = sparse.csr_array(matrix)
        self._shape = matrix.shape
        self._pointers, self._indices, values = compact_arrays(matrix)
        self._values = {np.dtype(real): values.astype(real, copy=False) for real in (np.float32, np.float64)}

    def times(self, columns: np.ndarray, workers: Workers) -> np.ndarray:
        from ..compiled.terms import sparse_rows

        height, width = self._shape
        if len(columns) != width:
            raise ValueError(f"a matrix of shape {self._shape} cannot multiply {len(columns)} rows")
        values = self._values[columns.dtype]
        out = np.empty((height, columns.shape[1]), columns.dtype)

        def make(rows: slice) -> None:
            sparse_rows(self._pointers[rows.start :], self._indices, values, columns, out[rows])

        workers.each(make, workers.pieces(height, PASS_COST * (len(values) + out.size / 2)))
        return out


class Embeddings:
    """All Lₖ, Rₖ and N of a block, which every scale shares."""

    def __init__(self, block: OperatorBlock) -> None:
        gather = block.gather_with_null()
        self.block = block
        self.gather = _Sparse(gather)
        self.scatter = _Sparse(gather.T)
        rows = [
            (term.start, *term.shape, term.copies, left.start, right.start)
            for term, (left, right) in zip(block.terms, block.spans, strict=True)
        ]
        self.layout = np.array(rows, np.int64).reshape(-1, 6)
        self.core_entries = max((term.span.stop for term in block.terms), default=0)


class ScaledBlock:
    """Dᵀ M D. Its columns are in C's order, and in the precision of the cores."""

    def __init__(self, embeddings: Embeddings, scale: Scale) -> None:
        matrix = scale.matrix()
        self._embeddings = embeddings
        self._block = embeddings.block
        self._scale = _Sparse(matrix)
        self._transposed_scale = _Sparse(matrix.T)

    def _gathered(self, columns: np.ndarray, workers: Workers) -> np.ndarray:
        return self._embeddings.gather.times(self._scale.times(columns, workers), workers)

    def times(self, cores: np.ndarray, columns: np.ndarray, workers: Workers) -> np.ndarray:
        from ..compiled.terms import core_products

        embeddings = self._embeddings
        if len(cores) < embeddings.core_entries:
            raise ValueError(f"the block needs {embeddings.core_entries} entries of cores, not {len(cores)}")
        count = columns.shape[1]
        gathered = self._gathered(columns, workers)
        images = np.empty_like(gathered)
        images[self._block.null_span] = gathered[self._block.null_span]
        # Each piece copies all gathered rows, so only a part of the cost is shared.
        pieces = len(workers.pieces(len(gathered), count * self._block.column_cost / 4))

        def multiply(piece: int) -> None:
            core_products(embeddings.layout, cores, gathered.ravel(), images.ravel(), count, piece, pieces)

        workers.each(multiply, range(pieces))
        return self._transposed_scale.times(embeddings.scatter.times(images, workers), workers)

    def gathered_terms(self, factor: np.ndarray, workers: Workers) -> list[GatheredTerm]:
        return self._block.by_term(self._gathered(factor, workers))
