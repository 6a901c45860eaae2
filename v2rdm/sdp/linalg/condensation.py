"""The own variables of a tile, eliminated from the normal equations copy by copy.

The *border* of a copy is its shared variables and the multipliers of the equalities that hold its own ones.
With H their Gram matrix and B their coupling to the border, the border's system loses B H⁻¹ Bᵀ.
"""

import numpy as np
from scipy import sparse

from .tiles import Tile


class Border:
    def __init__(self, tile: Tile, by_variable: sparse.csr_array, shared: int) -> None:
        """`by_variable` is Eᵀ. The multipliers are numbered from `shared` on."""
        self.own, count = tile.columns[:, : tile.own], by_variable.shape[1]
        found = by_variable[self.own.ravel()].tocoo()
        copy, variable = np.divmod(found.row.astype(np.int64), max(tile.own, 1))
        keys, key = np.unique(copy * count + found.col, return_inverse=True)
        copies, equations = np.divmod(keys, max(count, 1))
        slot = np.arange(len(keys)) - np.searchsorted(copies, copies)
        multipliers = np.full((len(self.own), slot.max(initial=-1) + 1), -1, np.int32)
        multipliers[copies, slot] = shared + equations
        self._shape, self._entries = (*multipliers.shape, tile.own), found.data
        self._places = np.ravel_multi_index((copy, slot[key], variable), self._shape) if found.nnz else copy
        unknowns = np.hstack([tile.columns[:, tile.own :], multipliers])
        # A copy with fewer equalities repeats one of its unknowns, with a coupling of zero.
        self.unknowns = np.where(unknowns < 0, unknowns.max(axis=1, initial=0, keepdims=True), unknowns)

    def equalities(self) -> np.ndarray:
        """Copy × equality × own variable."""
        dense = np.zeros(self._shape)
        dense.flat[self._places] = self._entries
        return dense


class Condensed:
    """A tile's share of a factorisation. The copies are the last axis, along which products are fast."""

    def __init__(self, border: Border, inverse: np.ndarray, response: np.ndarray) -> None:
        self._own, self.unknowns = border.own.T.copy(), border.unknowns.T.copy()
        self._inverse, self._response = (part.transpose(1, 2, 0).copy() for part in (inverse, response))
        self.size = inverse.size + 2 * response.size

    def pull(self, f: np.ndarray) -> np.ndarray:
        """B H⁻¹ f, which the border's right-hand side loses."""
        return np.einsum("ijc,ic->jc", self._response, f.take(self._own))

    def complete(self, f: np.ndarray, bordering: np.ndarray, y: np.ndarray) -> None:
        """Set the own variables of y, from the solution of the border's system."""
        free = np.einsum("ijc,jc->ic", self._inverse, f.take(self._own))
        y[self._own] = free - np.einsum("ijc,jc->ic", self._response, bordering.take(self.unknowns))


def condense(border: Border, grams: np.ndarray) -> tuple[Condensed, np.ndarray]:
    """Also what each copy adds to the border's system."""
    own, width = border.own.shape[1], grams.shape[1]
    coupling = np.concatenate([grams[:, own:, :own], border.equalities()], axis=1)
    inverse = np.linalg.inv(grams[:, :own, :own])
    response = inverse @ coupling.swapaxes(1, 2)
    added = -(coupling @ response)
    added[:, : width - own, : width - own] += grams[:, own:, own:]
    return Condensed(border, inverse, response), added
