"""A problem's operator blocks, and the way between y and the cores that they share."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from ...parallel.workers import SharedMatrix, Workers
from .products import CoreDerivative, OperatorBlock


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
        self._entries = SharedMatrix(entries, workers or Workers())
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

    def affine_form(self, derivatives: Iterable[CoreDerivative]) -> tuple[np.ndarray, float]:
        """The g and h of g·y + h, from its derivatives by the cores."""
        parts = list(derivatives)
        total = np.zeros(len(self.constant))

        def summed(rows: slice) -> np.ndarray:
            for span, part in parts:
                first = max(span.start, rows.start)
                last = min(span.stop, rows.stop)
                if first < last:
                    total[first:last] += part[first - span.start : last - span.start]
            return total[rows]

        slope = self._entries.transposed_times(summed)
        return slope, float(self.constant[self._constant_rows] @ total[self._constant_rows])

    def adjoint(self, factors: Sequence[np.ndarray]) -> tuple[np.ndarray, float]:
        """The g and h for which this process's share of Σ tr(Rᵀ M(y) R) is g·y + h."""
        pairs = [(block.part, r) for block, r in zip(self.blocks, factors, strict=True) if r.size]
        slope, constant = self.affine_form(part for block, r in pairs for part in block.core_derivatives(r))
        return slope, constant + sum(float(np.sum((block.null.T @ r) ** 2)) for block, r in pairs)
