"""Runs of small blocks as one block-diagonal matrix, since their cost is mostly the interpreter's."""

from itertools import pairwise

import numpy as np

from ..cone import Cone, shared_packing

_WIDEST = 32
_BAND = 192


class Panel:
    """One block, or several that follow each other."""

    def __init__(self, cone: Cone, blocks: range) -> None:
        self._span = slice(cone.offsets[blocks.start], cone.offsets[blocks.stop])
        sizes = cone.sizes[blocks.start : blocks.stop]
        self._starts, self._packing = np.cumsum([0, *sizes]).tolist(), shared_packing(*sizes)
        self.size, self.pack = self._packing.size, self._packing.pack

    def unpack(self, packed: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        """The panel's part of a vector of the whole cone."""
        return self._packing.unpack(packed[self._span], dtype)

    def pack_product(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """`pack(left @ right)`, with little work above the diagonal."""
        product = np.empty_like(left)
        for top in range(0, self.size, _BAND):
            bottom = top + _BAND
            np.matmul(left[top:bottom], right[:, :bottom], out=product[top:bottom, :bottom])
        return self.pack(product)

    def split(self, matrix: np.ndarray) -> list[np.ndarray]:
        return [matrix[start:stop, start:stop] for start, stop in pairwise(self._starts)]


def panels(cone: Cone) -> list[Panel]:
    starts, width = [], _WIDEST
    for block, size in enumerate(cone.sizes):
        if width + size > _WIDEST:
            starts.append(block)
            width = 0
        width += size
    return [Panel(cone, range(*ends)) for ends in pairwise([*starts, len(cone.sizes)])]
