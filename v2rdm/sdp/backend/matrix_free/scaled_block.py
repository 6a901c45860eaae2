"""The solver's own product with an operator block: in its scale, compiled, and shared among the threads.

`OperatorBlock.times` is its plain twin.
"""

import numpy as np
from scipy import sparse

from ...parallel.workers import Workers
from ..columns import empty
from ..components import compact_arrays
from ..scale import Entries, Scale, pairs
from .products import GatheredTerm, OperatorBlock


def _in_both_precisions(matrix: sparse.sparray) -> dict[np.dtype, tuple[np.ndarray, ...]]:
    pointers, indices, values = compact_arrays(sparse.csr_array(matrix))
    reals = (np.float32, np.float64)
    return {np.dtype(real): (pointers, indices, values.astype(real, copy=False)) for real in reals}


def core_layout(block: OperatorBlock) -> np.ndarray:
    """A row for each product with a core, as `scaled_product` describes."""
    rows = []
    for term, (left, right) in zip(block.terms, block.spans, strict=True):
        rows.append((term.start, *term.shape, False, term.copies, right.start, left.start))
        if term.right is not None:
            rows.append((term.start, *term.shape, True, term.copies, left.start, right.start))
    return np.array(rows, np.int64).reshape(-1, 7)


def check_shapes(block: OperatorBlock, columns: np.ndarray, cores: np.ndarray | None = None) -> None:
    """The loops do not."""
    if columns.shape[0] * columns.shape[1] != block.size:
        raise ValueError(f"a block of {block.size} rows cannot multiply the shape {columns.shape}")
    if cores is not None and len(cores) < block.core_entries:
        raise ValueError(f"the block needs {block.core_entries} entries of cores, not {len(cores)}")


class Embeddings:
    """All Lₖ, Rₖ and N of this process's part of a block, which every scale shares."""

    def __init__(self, block: OperatorBlock, workers: Workers) -> None:
        self._whole = block
        self.block = block.part
        gather = self.block.gather_with_null()
        self.workers = workers
        self.gather = _in_both_precisions(gather)
        self.scatter = _in_both_precisions(gather.T)
        self.layout = core_layout(self.block)

    def in_groups(self, cores: np.ndarray) -> Entries:
        """Of the whole block. They are on the host, wherever the cores are."""
        grouped = self._whole.grouped_part(cores)
        return lambda rows: np.asarray(grouped[pairs(rows)]).reshape(*rows.shape, -1)

    def scaled(self, scale: Scale) -> "ScaledBlock":
        return ScaledBlock(self, scale)


class ScaledBlock:
    """Dᵀ M D, for the direct sum of a stack. Its columns are an array of block × row × column."""

    def __init__(self, embeddings: Embeddings, scale: Scale) -> None:
        matrix = scale.matrix()
        self._embeddings = embeddings
        self._block = embeddings.block
        self._workers = embeddings.workers
        forth = _in_both_precisions(matrix)
        back = _in_both_precisions(matrix.T)
        parts = (forth, embeddings.gather, embeddings.scatter, back)
        self._matrices = {dtype: tuple(part[dtype] for part in parts) for dtype in embeddings.gather}

    def times(self, cores: np.ndarray, columns: np.ndarray, weight: float) -> np.ndarray:
        """That multiple of the product, in the precision of the cores."""
        from ...compiled.terms import scaled_product

        embeddings = self._embeddings
        check_shapes(self._block, columns, cores)
        columns = columns.astype(cores.dtype, copy=False)
        image = empty(columns.shape, cores.dtype)
        terms = (embeddings.layout, self._block.null_span.start, cores)
        scaled_product(self._workers.board(), self._matrices[cores.dtype], *terms, columns, weight, image)
        return image

    def gathered_terms(self, factor: np.ndarray) -> list[GatheredTerm]:
        from ...compiled.terms import gathered_rows

        check_shapes(self._block, factor)
        scale, gather, _, _ = self._matrices[factor.dtype]
        return self._block.by_term(gathered_rows(self._workers.board(), scale, gather, factor))
