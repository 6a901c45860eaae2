"""A problem's operator blocks, and the way between y and the cores that they share."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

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
        self.constant_rows = np.flatnonzero(constant)
        self.constants = constant[self.constant_rows]

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(block.size for block in self.blocks)

    def cores(self, y: np.ndarray) -> np.ndarray:
        cores = self.entries @ y
        cores[self.constant_rows] += self.constants
        return cores

    def derivatives(self, gathered: Iterable[GatheredTerm], workers: Workers) -> np.ndarray:
        """Of Σ tr(Rᵀ M R) by the cores, from the terms of all blocks times their R.

        All blocks that share a core go into one product.
        """
        by_start = defaultdict(list)
        for sides in gathered:
            by_start[sides.term.start].append(sides)
        by_core = list(by_start.values())
        derivatives = np.zeros(self.entries.shape[0], by_core[0][0].left.dtype if by_core else float)

        def differentiate(index: int) -> None:
            terms, lefts, rights = zip(*by_core[index], strict=True)
            left = np.concatenate(lefts, axis=1)
            right = left if terms[0].right is None else 2 * np.concatenate(rights, axis=1)
            np.matmul(left, right.T, out=derivatives[terms[0].span].reshape(terms[0].shape))

        costs = [sum(left.size * len(right) for _, left, right in of_core) for of_core in by_core]
        workers.map(differentiate, costs)
        return derivatives

    def adjoint(self, factors: Sequence[np.ndarray], workers: Workers) -> tuple[np.ndarray, float]:
        """The g and h for which this process's share of Σ tr(Rᵀ M(y) R) is g·y + h."""
        pairs = [(block.part, r) for block, r in zip(self.blocks, factors, strict=True) if r.size]
        gathered = workers.each(lambda pair: pair[0].by_term(pair[0].gather() @ pair[1]), pairs)
        derivatives = self.derivatives(chain(*gathered), workers)
        constant = float(self.constants @ derivatives[self.constant_rows])
        constant += sum(float(np.sum((block.null.T @ r) ** 2)) for block, r in pairs)
        return self.entries.T @ derivatives, constant


class Cores:
    """The way between y and the cores in the steps, compiled. `OperatorBlocks` is its plain twin."""

    def __init__(self, operators: OperatorBlocks, workers: Workers) -> None:
        self.operators = operators
        self._workers = workers
        self._arrays = compact_arrays(operators.entries)
        self._entries_with_constants = operators.entries[operators.constant_rows]

    def at(self, y: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        from ...compiled.cores import product

        operators = self.operators
        cores: np.ndarray = np.empty(operators.entries.shape[0], dtype)
        # Their terms may cancel, so they are added before they are rounded. This also checks y's shape.
        with_constants = self._entries_with_constants @ y + operators.constants
        product(self._workers.board(), self._arrays, np.ascontiguousarray(y), cores)
        cores[operators.constant_rows] = with_constants
        return cores

    def affine_form(self, gathered: Iterable[Any]) -> tuple[np.ndarray, float]:
        """The g and h for which Σ tr(Rᵀ M(y) R) is g·y + h, from the `gathered_terms` of all blocks."""
        from ...compiled.cores import add_transposed_product

        operators = self.operators
        derivatives = operators.derivatives(gathered, self._workers)
        slope = np.zeros(operators.entries.shape[1])
        add_transposed_product(self._workers.board(), self._arrays, derivatives, slope)
        return slope, float(operators.constants @ derivatives[operators.constant_rows])
