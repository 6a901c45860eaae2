"""Runs of small blocks as one block-diagonal matrix, since their cost is mostly the interpreter's."""

from itertools import pairwise

import numpy as np

from ..cone import SQRT2, Cone

_WIDEST = 32
_BAND = 192


class Panel:
    """One block, or several that follow each other."""

    def __init__(self, cone: Cone, blocks: range) -> None:
        self.blocks = blocks
        self.span = slice(cone.offsets[blocks.start], cone.offsets[blocks.stop])
        self._sizes = cone.sizes[blocks.start : blocks.stop]
        self._starts = np.cumsum([0, *self._sizes]).tolist()
        self.size = size = self._starts[-1]
        owner = np.repeat(np.arange(len(blocks)), self._sizes)
        self._inside = np.flatnonzero(np.tri(size, dtype=bool) & (owner[:, None] == owner))
        row, column = np.divmod(self._inside, size)
        self._diagonal = np.flatnonzero(row == column)
        # Entries between the blocks read a zero that is appended to the packed ones.
        self._source = np.full((size, size), len(row))
        self._source[row, column] = self._source[column, row] = np.arange(len(row))

    def unpack(self, packed: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        """The panel's part of a vector of the whole cone."""
        own = packed[self.span]
        values: np.ndarray = np.zeros(len(own) + 1, dtype)
        np.multiply(own, 1 / SQRT2, out=values[:-1], casting="same_kind")
        values[self._diagonal] = own[self._diagonal]
        return values.take(self._source)

    def pack(self, matrix: np.ndarray) -> np.ndarray:
        packed = np.multiply(matrix.take(self._inside), SQRT2, dtype=float)
        packed[self._diagonal] = matrix.diagonal()
        return packed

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
