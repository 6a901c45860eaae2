"""Where the long arrays of the first-order steps live. This base class keeps them in the host's memory.

NumPy's functions and operators work on the arrays of any device, but never on a mixture of two. So new arrays
come from here, and so do the sums that the host must know.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ..cone import Cone
from ..parallel.communicator import Communicator
from ..parallel.workers import Workers
from .columns import ColumnProducts


class Arrays:
    """The `workers` share the passes over these arrays, and the `host_workers` what is left to the host."""

    # A stack of operator blocks with more rows would leave the cache.
    stack_rows: float = 10_000

    def __init__(self, workers: Workers) -> None:
        self.workers = workers
        self.host_workers = workers

    def put(self, array: np.ndarray) -> np.ndarray:
        """From the host. The result may be the same array."""
        return array

    def get(self, array: np.ndarray) -> np.ndarray:
        """To the host. The result may be the same array."""
        return array

    def empty(self, shape: int | tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
        return np.empty(shape, dtype)

    def zeros(self, shape: int | tuple[int, ...]) -> np.ndarray:
        return np.zeros(shape)

    def sparse_matrix(self, matrix: sparse.csr_array) -> Any:
        """Something that multiplies vectors with `@`, as does its `T`."""
        return matrix

    def dot(self, first: np.ndarray, second: np.ndarray) -> float:
        return float(first @ second)

    def dots(self, rows: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """On the host, and in double precision."""
        return (rows @ vector).astype(float)

    def folded(self, rows: np.ndarray, signs: np.ndarray) -> np.ndarray:
        """The sum of the rows, with a sign on each entry."""

        def fold(piece: slice) -> np.ndarray:
            return np.einsum("ij,ij->j", signs[piece], rows[piece])

        return np.sum(self.workers.along(len(rows), 2 * rows.shape[1], fold), axis=0)

    def congruence(self, cone: Cone, row_factors: np.ndarray) -> np.ndarray:
        """`Cone.congruence`, from factors on the host."""
        return cone.congruence(row_factors)

    def row_squares(self, cone: Cone, packed: np.ndarray) -> np.ndarray:
        """The squared norm of each row of a packed matrix, on the host."""
        matrices = (cone.matrix(packed, block) for block in range(len(cone.sizes)))
        squares = [np.einsum("ij,ij->i", matrix, matrix) for matrix in matrices]
        return np.concatenate([*squares, packed[cone.scalar_span] ** 2])

    def column_products(self, comm: Communicator) -> ColumnProducts:
        return ColumnProducts(comm, self.workers)
