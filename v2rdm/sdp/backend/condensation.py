"""The private variables of a tile, eliminated from the normal equations copy by copy.

The *border* of a copy is its shared variables and the multipliers of the equalities that hold its private
ones. With H their Gram matrix and B their coupling to the border, the border's system loses B H⁻¹ Bᵀ.
"""

import numpy as np
from scipy import sparse

from .tiles import Tile


class Border:
    """The private variables of each copy of a tile, and the `unknowns` that they are coupled to."""

    def __init__(self, tile: Tile, by_variable: sparse.csr_array, shared: int) -> None:
        """`by_variable` is Eᵀ. The multipliers are numbered from `shared` on."""
        self.private = tile.columns[:, : tile.private]
        equation_count = by_variable.shape[1]
        entries = by_variable[self.private.ravel()].tocoo()
        copy, variable = np.divmod(entries.row.astype(np.int64), max(tile.private, 1))

        # Each pair of a copy and an equality gets a slot, which is counted from zero within the copy.
        pairs, pair_of_entry = np.unique(copy * equation_count + entries.col, return_inverse=True)
        copies, equations = np.divmod(pairs, max(equation_count, 1))
        slot = np.arange(len(pairs)) - np.searchsorted(copies, copies)
        multipliers = np.full((len(self.private), slot.max(initial=-1) + 1), -1, np.int32)
        multipliers[copies, slot] = shared + equations

        self._shape = (*multipliers.shape, tile.private)
        self._entries = entries.data
        self._places = np.zeros(0, dtype=int)
        if entries.nnz:
            self._places = np.ravel_multi_index((copy, slot[pair_of_entry], variable), self._shape)
        unknowns = np.hstack([tile.columns[:, tile.private :], multipliers])
        # A copy with fewer equalities repeats one of its unknowns, with a coupling of zero.
        self.unknowns = np.where(unknowns < 0, unknowns.max(axis=1, initial=0, keepdims=True), unknowns)

    def equalities(self) -> np.ndarray:
        """E, indexed by copy, equality and private variable."""
        dense = np.zeros(self._shape)
        dense.flat[self._places] = self._entries
        return dense


class Condensed:
    """A tile's share of a factorisation. The copies are the last axis, along which products are fast."""

    def __init__(self, border: Border, inverse: np.ndarray, response: np.ndarray) -> None:
        """For each copy, `inverse` is H⁻¹ and `response` is H⁻¹ Bᵀ."""
        self.private = border.private.T.copy()
        self.inverse = inverse.transpose(1, 2, 0).copy()
        self.response = response.transpose(1, 2, 0).copy()
        self.unknowns = border.unknowns.T.copy()
        self.size = inverse.size + 2 * response.size

    def pull(self, f: np.ndarray) -> np.ndarray:
        """B H⁻¹ f, which the border's right-hand side loses."""
        return np.einsum("ijc,ic->jc", self.response, f.take(self.private))

    def complete(self, f: np.ndarray, bordering: np.ndarray, y: np.ndarray) -> None:
        """Set the private variables of y, from the solution of the border's system."""
        uncoupled = np.einsum("ijc,jc->ic", self.inverse, f.take(self.private))
        coupled = np.einsum("ijc,jc->ic", self.response, bordering.take(self.unknowns))
        y[self.private] = uncoupled - coupled


def condense(border: Border, grams: np.ndarray) -> tuple[Condensed, np.ndarray]:
    """The tile's share of the factorisation, and what each copy adds to the border's system."""
    private = border.private.shape[1]
    shared = grams.shape[1] - private
    coupling = np.concatenate([grams[:, private:, :private], border.equalities()], axis=1)
    inverse = np.linalg.inv(grams[:, :private, :private])
    response = inverse @ coupling.swapaxes(1, 2)
    added = -(coupling @ response)
    added[:, :shared, :shared] += grams[:, private:, private:]
    return Condensed(border, inverse, response), added
