"""The solver's own product with an operator block: in its scale, compiled, and shared among the threads.

`OperatorBlock.times` is its plain twin.
"""

import numpy as np
from scipy import sparse

from ...parallel.workers import Workers
from ..columns import empty
from ..components import compact_arrays
from ..scale import Scale
from .products import GatheredTerm, OperatorBlock


def _in_both_precisions(matrix: sparse.sparray) -> dict[np.dtype, tuple[np.ndarray, ...]]:
    pointers, indices, values = compact_arrays(sparse.csr_array(matrix))
    reals = (np.float32, np.float64)
    return {np.dtype(real): (pointers, indices, values.astype(real, copy=False)) for real in reals}


class Embeddings:
    """All Lₖ, Rₖ and N of a block, which every scale shares."""

    def __init__(self, block: OperatorBlock) -> None:
        gather = block.gather_with_null()
        self.block = block
        self.gather = _in_both_precisions(gather)
        self.scatter = _in_both_precisions(gather.T)
        rows = []
        for term, (left, right) in zip(block.terms, block.spans, strict=True):
            rows.append((term.start, *term.shape, False, term.copies, right.start, left.start))
            if term.right is not None:
                rows.append((term.start, *term.shape, True, term.copies, left.start, right.start))
        self.layout = np.array(rows, np.int64).reshape(-1, 7)
        self.core_entries = max((term.span.stop for term in block.terms), default=0)


class ScaledBlock:
    """Dᵀ M D, for the direct sum of a stack. Its columns are an array of block × row × column."""

    def __init__(self, embeddings: Embeddings, scale: Scale, workers: Workers) -> None:
        matrix = scale.matrix()
        self._embeddings = embeddings
        self._block = embeddings.block
        self._workers = workers
        forth = _in_both_precisions(matrix)
        back = _in_both_precisions(matrix.T)
        parts = (forth, embeddings.gather, embeddings.scatter, back)
        self._matrices = {dtype: tuple(part[dtype] for part in parts) for dtype in embeddings.gather}

    def _check(self, columns: np.ndarray) -> None:
        if columns.shape[0] * columns.shape[1] != self._block.size:
            raise ValueError(f"a block of {self._block.size} rows cannot multiply the shape {columns.shape}")

    def times(self, cores: np.ndarray, columns: np.ndarray, weight: float) -> np.ndarray:
        """That multiple of the product, in the precision of the cores."""
        from ...compiled.terms import scaled_product

        embeddings = self._embeddings
        self._check(columns)
        if len(cores) < embeddings.core_entries:
            raise ValueError(f"the block needs {embeddings.core_entries} entries of cores, not {len(cores)}")
        columns = columns.astype(cores.dtype, copy=False)
        image = empty(columns.shape, cores.dtype)
        terms = (embeddings.layout, self._block.null_span.start, cores)
        scaled_product(self._workers.board(), self._matrices[cores.dtype], *terms, columns, weight, image)
        return image

    def gathered_terms(self, factor: np.ndarray) -> list[GatheredTerm]:
        from ...compiled.terms import gathered_rows

        self._check(factor)
        scale, gather, _, _ = self._matrices[factor.dtype]
        return self._block.by_term(gathered_rows(self._workers.board(), scale, gather, factor))
