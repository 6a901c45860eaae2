"""A problem's operator blocks, and the way between y and the cores that they share."""

import copy
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np
from scipy import sparse

from ...parallel.workers import Workers
from ..components import compact_arrays
from .products import GatheredTerm, OperatorBlock


class OperatorBlocks:
    """The flat vector of all cores is `entries @ y + constant`, where few constants are not zero.

    `couplings` labels the variables, so that no entry of a block depends on two of unlike label.
    """

    def __init__(
        self,
        entries: sparse.csr_array,
        constant: np.ndarray,
        blocks: Sequence[OperatorBlock],
        couplings: np.ndarray,
    ) -> None:
        self.entries = entries
        self.blocks = blocks
        self.couplings = couplings
        self._workers = Workers()
        self._arrays = compact_arrays(entries)
        self._constant_rows = np.flatnonzero(constant)
        self._constants = constant[self._constant_rows]
        self._entries_with_constants = entries[self._constant_rows]

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(block.size for block in self.blocks)

    def on(self, workers: Workers) -> "OperatorBlocks":
        """The same blocks, with the workers sharing the way between y and the cores."""
        operators = copy.copy(self)
        operators._workers = workers
        return operators

    def cores(self, y: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        from ...compiled.cores import product

        cores: np.ndarray = np.empty(self.entries.shape[0], dtype)
        # Their terms may cancel, so they are added before they are rounded. This also checks y's shape.
        with_constants = self._entries_with_constants @ y + self._constants
        product(self._workers.board(), self._arrays, np.ascontiguousarray(y), cores)
        cores[self._constant_rows] = with_constants
        return cores

    def affine_form(self, gathered: Iterable[GatheredTerm]) -> tuple[np.ndarray, float]:
        """The g and h for which Σ tr(Rᵀ M(y) R) is g·y + h, from the terms of all blocks times their R.

        All blocks that share a core go into one product, which is the derivative by that core.
        """
        from ...compiled.cores import add_transposed_product

        by_start = defaultdict(list)
        for sides in gathered:
            by_start[sides.term.start].append(sides)
        by_core = list(by_start.values())
        height, width = self.entries.shape
        derivatives = np.zeros(height, by_core[0][0].left.dtype if by_core else float)

        def differentiate(index: int) -> None:
            terms, lefts, rights = zip(*by_core[index], strict=True)
            left = np.concatenate(lefts, axis=1)
            right = left if terms[0].right is None else 2 * np.concatenate(rights, axis=1)
            np.matmul(left, right.T, out=derivatives[terms[0].span].reshape(terms[0].shape))

        costs = [sum(left.size * len(right) for _, left, right in of_core) for of_core in by_core]
        self._workers.map(differentiate, costs)
        slope = np.zeros(width)
        add_transposed_product(self._workers.board(), self._arrays, derivatives, slope)
        return slope, float(self._constants @ derivatives[self._constant_rows])

    def adjoint(self, factors: Sequence[np.ndarray]) -> tuple[np.ndarray, float]:
        """The g and h for which this process's share of Σ tr(Rᵀ M(y) R) is g·y + h."""
        pairs = [(block.part, r) for block, r in zip(self.blocks, factors, strict=True) if r.size]
        slope, constant = self.affine_form(chain(*(block.by_term(block.gather() @ r) for block, r in pairs)))
        return slope, constant + sum(float(np.sum((block.null.T @ r) ** 2)) for block, r in pairs)
