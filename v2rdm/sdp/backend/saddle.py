"""A wide symmetric system [G Eᵀ; E −C], factorised in its packed lower triangle.

With G definite it is L Σ Lᵀ, where Σ is +1 for the variables and −1 for the multipliers. So it needs no
pivoting, and takes half the memory and half the work of Gauss's method.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ..parallel.workers import Workers
from . import lapack

# The rows that are unpacked at once.
_BAND = 640
# Rounding can make a block that is definite seem otherwise. Its diagonal then grows by these shares in turn.
_RIDGES = (0.0, 1e-14, 1e-12, 1e-10, 1e-8)


class SaddleSystem:
    """The first `variables` of the `size` unknowns are those of G. The factor overwrites `packed`."""

    def __init__(self, packed: np.ndarray, size: int, variables: int, workers: Workers) -> None:
        self._packed = packed
        self._variables = variables
        edges = [*range(0, variables, _BAND), *range(variables, size, _BAND), size]
        bands = [slice(*ends) for ends in pairwise(edges)]
        for index, rows in enumerate(bands):
            band = self._unpacked(rows)
            for columns in bands[:index]:
                self._eliminate(band, columns, workers)
            band[:, rows] = _cholesky(self._remainder(band, band, rows))
            for length, stored, row in self._rows(rows, band):
                stored[:] = row[:length]

    def _eliminate(self, band: np.ndarray, columns: slice, workers: Workers) -> None:
        """Turn these columns of the band into those of L. The columns before them are so already."""
        above = self._unpacked(columns)
        pivot = above[:, columns].copy()

        def eliminate(piece: slice) -> None:
            remainder = self._remainder(band[piece], above, columns)
            band[piece, columns] = lapack.solve_rows_in_place(pivot, remainder)

        workers.each(eliminate, workers.pieces(len(band), 2.0 * len(band) * above.size))

    def _remainder(self, band: np.ndarray, above: np.ndarray, columns: slice) -> np.ndarray:
        """What the columns before these leave of them, times their sign in Σ."""
        positive = slice(min(columns.start, self._variables))
        remainder = band[:, columns] - band[:, positive] @ above[:, positive].T
        if columns.start < self._variables:
            return remainder
        negative = slice(self._variables, columns.start)
        return -remainder - band[:, negative] @ above[:, negative].T

    def _unpacked(self, rows: slice) -> np.ndarray:
        band = np.zeros((rows.stop - rows.start, rows.stop))
        for length, stored, row in self._rows(rows, band):
            row[:length] = stored
        return band

    def _rows(self, rows: slice, band: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """The length of each row up to the diagonal, its packed form, and its place in the band."""
        for length, row in enumerate(band, rows.start + 1):
            start = length * (length - 1) // 2
            yield length, self._packed[start : start + length], row

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        solution = np.array(rhs)
        lapack.solve_packed_in_place(self._packed, solution, transposed=False)
        solution[self._variables :] *= -1
        lapack.solve_packed_in_place(self._packed, solution, transposed=True)
        return solution


def _cholesky(triangle: np.ndarray) -> np.ndarray:
    for ridge in _RIDGES:
        factor = triangle.copy()
        np.einsum("ii->i", factor)[:] *= 1 + ridge
        if lapack.cholesky_in_place(factor):
            return factor
    raise np.linalg.LinAlgError("the normal equations are singular")
