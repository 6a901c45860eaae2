"""Directions in which a block vanishes for every state.

They leave the SDP without an interior. The centre shows them all, as null vectors V of its blocks. Once the
equalities imply M(y) V = 0, adding V Vᵀ to the block changes no solution and makes the centre interior.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpstrf
from scipy.sparse.linalg import splu

from ..sdp.backend.components import Components, connected_rows
from ..sdp.backend.matrix_free.operators import OperatorBlocks
from ..sdp.backend.tiles import Matrix
from ..sdp.cone import SQRT2, Cone, packed_index
from ..sdp.parallel.communicator import Communicator
from ..sdp.presolve.elimination import independent_rows
from ..sdp.problem import Equalities
from ..sdp.terms import Term
from .algebra.basis import pruned

# The centre's other eigenvalues are ratios of small integers, of order 1/r³ or more.
_NULL_EIGENVALUE = 1e-10
_NOT_IMPLIED = 1e-8
_DEPENDENT = 1e-11  # of the largest squared norm of a row


def sparse_matrix(cone: Cone, packed: np.ndarray) -> sparse.csr_array:
    """The block-diagonal matrix, if it is mostly zero."""
    positions = np.flatnonzero(np.abs(packed) > 1e-13)
    row, column = cone.coordinates(positions)
    values = packed[positions] / np.where(row == column, 2.0, SQRT2)
    half = sparse.csr_array((values, (row, column)), (cone.order,) * 2)
    return half + half.T


def null_vectors(matrix: sparse.csr_array) -> sparse.csr_array:
    """Sparse orthonormal null vectors of the symmetric matrix, as columns."""
    entries = pruned(matrix).tocoo()
    order = matrix.shape[0]
    components = Components((entries.row, entries.col), order, order)
    flat = np.zeros(components.storage)
    flat[components.places(entries.row, entries.col)] = entries.data
    parts = [sparse.csr_array((order, 0))]
    for members, stack in components.stacks(flat):
        eigenvalues, eigenvectors = np.linalg.eigh(stack)
        component, index = np.nonzero(eigenvalues < _NULL_EIGENVALUE)
        rows = members[component]
        columns = np.broadcast_to(np.arange(len(rows))[:, None], rows.shape)
        entries = (eigenvectors[component, :, index].ravel(), (rows.ravel(), columns.ravel()))
        parts.append(sparse.csr_array(entries, shape=(order, len(rows))))
    return pruned(sparse.csr_array(sparse.hstack(parts)))


def add_projector(packed: np.ndarray, cone: Cone, vectors: sparse.csr_array, weights: np.ndarray) -> None:
    """Add V Vᵀ, times a weight for each row that is the same throughout a block."""
    lower = sparse.tril(vectors @ vectors.T, format="coo")
    factors = weights[lower.row] * np.where(lower.row == lower.col, 1.0, SQRT2)
    packed[cone.positions(lower.row, lower.col)] += lower.data * factors


# From a random change of y that the equalities allow, the rows that they still lack.
Check = Callable[[np.ndarray], list[sparse.csr_array]]


def complete_equalities(
    rows: sparse.csr_array, point: np.ndarray, checks: Sequence[Check], comm: Communicator, many: bool
) -> Equalities:
    """Independent equalities through `point` that imply `rows` and M(y) V = 0. The 3-RDM has `many`.

    The rows alone suffice unless one spin has at most one electron or one hole, or two with the 3-RDM. Each
    family's blocks are tested on a random solution, and only those that fail add rows.
    """
    generator = np.random.default_rng(0)
    independent = _independent_by_overlaps if many else independent_rows
    rows = independent(rows)
    change = None
    for check in checks:
        if change is None:
            change = _projected(generator.standard_normal(len(point)), rows)
        missing = [part for parts in comm.collect(check(change)) for part in parts]
        if missing:
            rows = independent(pruned(sparse.csr_array(sparse.vstack([rows, *missing]))))
            change = None
    return Equalities(rows, rows @ point)


def _independent_by_overlaps(rows: sparse.csr_array) -> sparse.csr_array:
    """Far faster than QR, and as sure for these rows, which are either dependent or far from it."""
    kept = [np.zeros(0, dtype=int)]
    for members, _, overlaps in connected_rows(sparse.csr_array(rows @ rows.T)):
        tolerance = _DEPENDENT * overlaps.diagonal().max()
        _, pivots, rank, _ = dpstrf(overlaps.T, tol=tolerance, overwrite_a=True)
        kept.append(members[pivots[:rank] - 1])
    return rows[np.sort(np.concatenate(kept))]


def _projected(vector: np.ndarray, rows: sparse.csr_array) -> np.ndarray:
    """Onto the null space of independent rows."""
    overlaps = splu(sparse.csc_array(rows @ rows.T))
    for _ in range(2):  # the second pass removes what the first one's rounding leaves
        vector = vector - overlaps.solve(rows @ vector) @ rows
    return vector


def missing_for_stored(
    a: Matrix, cone: Cone, vectors: sparse.csr_array, blocks: Sequence[int], change: np.ndarray
) -> list[sparse.csr_array]:
    missing = []
    image = None
    for block in blocks:
        local = vectors[cone.rows(block)]
        if local.nnz:
            local = local[:, np.unique(local.indices)]
            if image is None:
                image = a @ change
            if np.abs(local.T @ cone.matrix(image, block)).max() > _NOT_IMPLIED:
                missing.append(product_rows(local) @ a[cone.span(block)].tocsr())
    return missing


def missing_for_operators(operators: OperatorBlocks, change: np.ndarray) -> list[sparse.csr_array]:
    missing = []
    cores = operators.entries @ change
    for block in (block for block in operators.blocks if block.null.nnz):
        mixture = block.null @ np.random.default_rng(0).standard_normal((block.null.shape[1], 1))
        if np.abs(block.times(cores, mixture, linear=True)).max() > _NOT_IMPLIED:
            missing.append(
                sum(_term_rows(term, block.null) @ operators.entries[term.span] for term in block.terms)
            )
    return missing


def _term_rows(term: Term, vectors: sparse.csr_array) -> sparse.csr_array:
    """The map from a term's flattened core to its share of M V."""
    height, width = term.shape
    copies = term.copies
    total = sparse.csr_array((vectors.shape[0] * vectors.shape[1], height * width))
    for copy in range(copies):
        left = term.left[copy::copies]
        right = (term.left if term.right is None else term.right)[copy::copies]
        total = total + sparse.kron(left.T, (right @ vectors).T, "csr")
        if term.right is not None:
            transposed = np.arange(height * width).reshape(width, height).T.ravel()
            total = total + sparse.kron(right.T, (left @ vectors).T, "csr")[:, transposed]
    return total


def product_rows(vectors: sparse.csr_array) -> sparse.csr_array:
    """The map from a packed block M to the entries of M V."""
    size, count = vectors.shape
    terms = vectors.tocoo()
    i = np.arange(size)[:, None]
    j = terms.row
    values = terms.data * np.where(i == j, 1.0, 1 / SQRT2)
    places = ((i * count + terms.col).ravel(), packed_index(np.maximum(i, j), np.minimum(i, j)).ravel())
    return sparse.csr_array((values.ravel(), places), shape=(size * count, size * (size + 1) // 2))
