"""The normal equations of the blocks of fixed trace, which take no scale."""

import numpy as np
from scipy import sparse

from ..backend.normal_equations import Factor, NormalEquations, coupled_variables
from ..backend.projection import ROUNDING
from ..backend.tiles import Matrix, TiledMatrix, transposed_product
from ..parallel.communicator import Communicator
from ..parallel.workers import Workers


class DiagonalFactor:
    """For a diagonal G, as that of γ and P is. Only the equalities' own small systems need be stored."""

    def __init__(
        self, diagonal: np.ndarray, equalities: sparse.csr_array, comm: Communicator, workers: Workers
    ) -> None:
        self._diagonal = diagonal
        self._equalities = equalities
        roots = sparse.csr_array(sparse.diags_array(diagonal**-0.5) @ equalities.T)
        layout = NormalEquations([coupled_variables(roots)], sparse.csr_array((0, roots.shape[1])), comm)
        parts = [lambda: sparse.coo_array(roots.T @ roots / 2)] if comm.rank == 0 else []
        self._factor = layout.factor(parts, workers, ridge=0.0)

    def solve(self, f: np.ndarray, g: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The y and ν with G y + Eᵀ ν = f and E y = g."""
        nu, _ = self._factor.solve(self._equalities @ (f / self._diagonal) - g, g[:0])
        return (f - self._equalities.T @ nu) / self._diagonal, nu


def least_squares(
    a: Matrix, equalities: sparse.csr_array, comm: Communicator, workers: Workers
) -> Factor | DiagonalFactor:
    """For G = AᵀA, summed over the processes."""
    upper = TiledMatrix.of(a).upper
    diagonal = comm.sum(np.bincount(upper.indices, upper.data**2, a.shape[1]).astype(float))
    probe = np.random.default_rng(0).uniform(1, 2, len(diagonal))
    excess = comm.sum(transposed_product(a, a @ probe)) - diagonal * probe
    if equalities.shape[0] and np.all(np.abs(excess) < 100 * ROUNDING * diagonal):
        return DiagonalFactor(diagonal, equalities, comm, workers)
    layout = NormalEquations([coupled_variables(upper)], equalities, comm, a)
    return layout.factor([lambda: sparse.coo_array(upper.T @ upper / 2)], workers)
