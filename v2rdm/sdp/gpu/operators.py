"""The products of operator blocks on the GPU. All the cores of a stack go into one call."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import cupy
import numpy as np

from ..backend.arrays import Arrays
from ..backend.matrix_free.operators import Cores, OperatorBlocks
from ..backend.matrix_free.products import OperatorBlock
from ..backend.matrix_free.scaled_block import Embeddings, ScaledBlock, check_shapes, core_layout
from ..backend.scale import Entries, Scale, pairs
from .gram import Gather
from .launch import contiguous, launch
from .sparse import SparseRows


class _Gathered(NamedTuple):
    """The gather of a stack times its R."""

    layout: np.ndarray
    rows: np.ndarray


class GpuCores(Cores):
    def __init__(self, operators: OperatorBlocks, arrays: Arrays) -> None:
        self.operators = operators
        self.entries = SparseRows(operators.entries)
        self._dot = arrays.dot
        self._constant_rows = contiguous(operators.constant_rows)
        self._constants = contiguous(operators.constants)

    def at(self, y: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        cores = self.entries @ y
        cores[self._constant_rows] += self._constants
        return cores.astype(dtype, copy=False)

    def affine_form(self, gathered: Iterable[_Gathered]) -> tuple[np.ndarray, float]:
        derivatives = cupy.zeros(self.entries.shape[0])
        for layout, rows in gathered:
            given = (layout, rows, rows.shape[1])
            launch("add_derivatives", rows.dtype, derivatives.size, *given, derivatives, parts=len(layout))
        slope = self.entries.T @ derivatives
        return slope, self._dot(self._constants, derivatives.take(self._constant_rows))


class GpuEmbeddings(Embeddings):
    def __init__(self, block: OperatorBlock) -> None:
        self.block = block
        self.rows = SparseRows(block.gather_with_null())
        self.layout = contiguous(core_layout(block))
        self.by_column = Gather(block, self.rows)

    def in_groups(self, cores: np.ndarray) -> Entries:
        return lambda rows: self.by_column.entries(cores, *pairs(rows)).reshape(*rows.shape, -1)

    def scaled(self, scale: Scale) -> "_GpuScaledBlock":
        return _GpuScaledBlock(self, scale)


class _GpuScaledBlock(ScaledBlock):
    def __init__(self, embeddings: GpuEmbeddings, scale: Scale) -> None:
        self._block = embeddings.block
        self._gather = embeddings.rows
        self._layout = embeddings.layout
        self._scale = SparseRows(scale.matrix())

    def _gathered(self, columns: np.ndarray, dtype: np.dtype) -> np.ndarray:
        whole = contiguous(columns, dtype).reshape(self._block.size, columns.shape[2])
        return self._gather @ (self._scale @ whole)

    def times(self, cores: np.ndarray, columns: np.ndarray, weight: float) -> np.ndarray:
        check_shapes(self._block, columns, cores)
        gathered = self._gathered(columns, cores.dtype)
        images = np.zeros_like(gathered)
        images[self._block.null_span] = gathered[self._block.null_span]
        given = (self._layout, contiguous(cores), gathered, columns.shape[2])
        launch("add_core_products", cores.dtype, images.size, *given, images, parts=len(self._layout))
        return self._scale.transposed_times(self._gather.T @ images, weight).reshape(columns.shape)

    def gathered_terms(self, factor: np.ndarray) -> list[Any]:
        check_shapes(self._block, factor)
        return [_Gathered(self._layout, self._gathered(factor, factor.dtype))]
