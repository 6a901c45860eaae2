"""Solving the equalities for some of the variables."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from ..backend.components import connected_rows
from ..problem import Equalities, Problem

# A row depends on the others if its pivot is below this share of the largest.
_DEPENDENT = 1e-9
# A coefficient below this is rounding error, and would only fill the sparse matrices.
_NOISE = 1e-13


@dataclass(frozen=True)
class SolutionSpace:
    """All solutions of the equalities: y = origin + directions @ y[free]."""

    origin: np.ndarray
    directions: sparse.csr_array
    free: np.ndarray


def independent_rows(matrix: sparse.csr_array) -> sparse.csr_array:
    """A largest independent subset of the rows."""
    kept = [np.zeros(0, dtype=int)]
    for rows, _, dense in connected_rows(matrix):
        triangle, pivots = linalg.qr(dense.T, mode="r", pivoting=True, check_finite=False)
        heights = np.abs(triangle.diagonal())
        kept.append(rows[pivots[: np.count_nonzero(heights > _DEPENDENT * heights[0])]])
    return matrix[np.sort(np.concatenate(kept))]


def solution_space(equalities: Equalities, a: sparse.csr_array) -> SolutionSpace:
    """Eliminate the variables that occur least in `a`, so that it stays sparse."""
    count = a.shape[1]
    preference = 1 / np.sqrt(1 + np.bincount(a.indices, minlength=count))
    origin = np.zeros(count)
    is_free = np.ones(count, dtype=bool)
    # Each eliminated variable is a sum of coefficients times other variables.
    coefficients = []
    eliminated = []
    sources = []
    for equations, variables, dense in connected_rows(equalities.matrix):
        pivots = linalg.qr(dense * preference[variables], mode="r", pivoting=True, check_finite=False)[1]
        bound, rest = np.split(pivots, [len(equations)])
        right_sides = np.column_stack([-dense[:, rest], equalities.rhs[equations]])
        solved = np.linalg.solve(dense[:, bound], right_sides)
        origin[variables[bound]] = solved[:, -1]
        is_free[variables[bound]] = False
        i, j = np.nonzero(np.abs(solved[:, :-1]) > _NOISE)
        coefficients.append(solved[i, j])
        eliminated.append(variables[bound[i]])
        sources.append(variables[rest[j]])
    free = np.flatnonzero(is_free)
    place_among_free = np.cumsum(is_free, dtype=np.int32) - 1
    values = np.concatenate([np.ones(len(free)), *coefficients])
    rows = np.concatenate([free, *eliminated]).astype(np.int32)
    columns = place_among_free[np.concatenate([free, *sources])]
    return SolutionSpace(origin, sparse.csr_array((values, (rows, columns)), shape=(count, len(free))), free)


def eliminate_equalities(problem: Problem) -> Problem:
    """Solve the equalities for some of the variables, as the SDPA format needs it.

    Args:
        problem: Any SDP.

    Returns:
        The same SDP in its free variables alone.
    """
    space = solution_space(problem.equalities, problem.sparse_a)
    a = sparse.csr_array(problem.sparse_a @ space.directions)
    a.data[np.abs(a.data) < _NOISE * np.abs(a.data).max(initial=0)] = 0
    a.eliminate_zeros()
    return Problem(
        cone=problem.cone,
        a=a,
        c=problem.c + problem.sparse_a @ space.origin,
        b=space.directions.T @ problem.b,
        equalities=Equalities.none(len(space.free)),
        offset=problem.offset + float(problem.b @ space.origin),
    )
