"""Directions in which a block vanishes for every state.

They leave the SDP without an interior. The centre shows them all, as null vectors V of its blocks. Once the
equalities imply M(y) V = 0, adding V Vᵀ to the block changes no solution and makes the centre interior.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..sdp.cone import SQRT2, Cone, packed_index
from ..sdp.linalg.components import Components
from ..sdp.presolve.elimination import independent_rows, solution_space
from ..sdp.problem import Equalities
from .algebra.basis import pruned

# The centre's other eigenvalues are ratios of small integers, of order 1/r³ or more.
_NULL_EIGENVALUE = 1e-10


def null_vectors(cone: Cone, packed: np.ndarray) -> sparse.csr_array:
    """Sparse orthonormal null vectors of the block-diagonal matrix, as columns."""
    positions = np.flatnonzero(np.abs(packed) > 1e-13)
    row, column = cone.coordinates(positions)
    components = Components((row, column), cone.order, cone.order)
    flat = np.zeros(components.storage)
    values = packed[positions] / np.where(row == column, 1.0, SQRT2)
    flat[components.places(row, column)] = flat[components.places(column, row)] = values
    parts = []
    for members, stack in components.stacks(flat):
        eigenvalues, eigenvectors = np.linalg.eigh(stack)
        component, index = np.nonzero(eigenvalues < _NULL_EIGENVALUE)
        rows = members[component]
        columns = np.broadcast_to(np.arange(len(rows))[:, None], rows.shape)
        entries = (eigenvectors[component, :, index].ravel(), (rows.ravel(), columns.ravel()))
        parts.append(sparse.csr_array(entries, shape=(cone.order, len(rows))))
    return pruned(sparse.csr_array(sparse.hstack(parts)))


def packed_projector(cone: Cone, vectors: sparse.csr_array) -> np.ndarray:
    lower = sparse.tril(vectors @ vectors.T, format="coo")
    packed = np.zeros(cone.length)
    packed[cone.positions(lower.row, lower.col)] = lower.data * np.where(lower.row == lower.col, 1.0, SQRT2)
    return packed


def complete_equalities(
    rows: sparse.csr_array,
    point: np.ndarray,
    a: sparse.csr_array,
    cone: Cone,
    vectors: sparse.csr_array,
    families: Sequence[Sequence[int]],
) -> Equalities:
    """Independent equalities through `point` that imply `rows` and M(y) V = 0.

    The rows alone suffice unless one spin has at most one electron or one hole. Each family's blocks are
    tested on a random solution, and only those that fail add rows.
    """
    generator = np.random.default_rng(0)
    change = None
    for blocks in families:
        if change is None:
            rows = independent_rows(rows)
            directions = solution_space(Equalities(rows, rows @ point), a).directions
            change = a @ (directions @ generator.standard_normal(directions.shape[1]))
        missing = []
        for block in blocks:
            local = vectors[cone.rows(block)]
            local = local[:, np.unique(local.indices)]
            if local.nnz and np.abs(local.T @ cone.matrix(change, block)).max() > 1e-8:
                missing.append(_product_rows(local) @ a[cone.span(block)])
        if missing:
            rows, change = pruned(sparse.csr_array(sparse.vstack([rows, *missing]))), None
    if change is None:
        rows = independent_rows(rows)
    return Equalities(rows, rows @ point)


def _product_rows(vectors: sparse.csr_array) -> sparse.csr_array:
    """The map from a packed block M to the entries of M V."""
    size, count = vectors.shape
    terms = vectors.tocoo()
    i, j = np.arange(size)[:, None], terms.row
    values = terms.data * np.where(i == j, 1.0, 1 / SQRT2)
    places = ((i * count + terms.col).ravel(), packed_index(np.maximum(i, j), np.minimum(i, j)).ravel())
    return sparse.csr_array((values.ravel(), places), shape=(size * count, size * (size + 1) // 2))
