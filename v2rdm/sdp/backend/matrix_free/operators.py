"""A problem's operator blocks, and the way between y and the cores that they share."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np
from scipy import sparse

from ...parallel.workers import SharedMatrix, Workers
from .products import GatheredTerm, OperatorBlock


class OperatorBlocks:
    """The flat vector of all cores is `entries @ y + constant`.

    `couplings` labels the variables, so that no entry of a block depends on two of unlike label.
    """

    def __init__(
        self,
        entries: sparse.csr_array,
        constant: np.ndarray,
        blocks: Sequence[OperatorBlock],
        couplings: np.ndarray,
        workers: Workers | None = None,
    ) -> None:
        self.entries = entries
        self.constant = constant
        self.blocks = blocks
        self.couplings = couplings
        self._workers = workers or Workers()
        self._entries = SharedMatrix(entries, self._workers)
        self._constant_rows = np.flatnonzero(constant)

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(block.size for block in self.blocks)

    def on(self, workers: Workers) -> "OperatorBlocks":
        """The same blocks, with the workers sharing the way between y and the cores."""
        return OperatorBlocks(self.entries, self.constant, self.blocks, self.couplings, workers)

    def cores(self, y: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        cores: np.ndarray = np.empty(len(self.constant), dtype)
        self._entries.times(y, lambda rows, part: np.add(part, self.constant[rows], out=cores[rows]))
        return cores

    def affine_form(self, gathered: Iterable[GatheredTerm]) -> tuple[np.ndarray, float]:
        """The g and h for which Σ tr(Rᵀ M(y) R) is g·y + h, from the terms of all blocks times their R.

        All blocks that share a core go into one product, which is the derivative by that core.
        """
        by_start = defaultdict(list)
        for sides in gathered:
            by_start[sides.term.start].append(sides)
        by_core = list(by_start.values())
        derivatives = np.zeros(len(self.constant))

        def differentiate(index: int) -> None:
            terms, lefts, rights = zip(*by_core[index], strict=True)
            left = np.concatenate(lefts, axis=1)
            right = left if terms[0].right is None else 2 * np.concatenate(rights, axis=1)
            derivatives[terms[0].span] = (left @ right.T).ravel()

        costs = [sum(left.size * len(right) for _, left, right in of_core) for of_core in by_core]
        self._workers.map(differentiate, costs)
        slope = self._entries.transposed_times(derivatives.__getitem__)
        return slope, float(self.constant[self._constant_rows] @ derivatives[self._constant_rows])

    def adjoint(self, factors: Sequence[np.ndarray]) -> tuple[np.ndarray, float]:
        """The g and h for which this process's share of Σ tr(Rᵀ M(y) R) is g·y + h."""
        pairs = [(block.part, r) for block, r in zip(self.blocks, factors, strict=True) if r.size]
        slope, constant = self.affine_form(chain(*(block.by_term(block.gather() @ r) for block, r in pairs)))
        return slope, constant + sum(float(np.sum((block.null.T @ r) ** 2)) for block, r in pairs)
