"""Small random semidefinite programs whose solution is known by construction."""

import numpy as np
from scipy import sparse

from v2rdm.sdp import Cone, Equalities, Problem
from v2rdm.sdp.cone import pack


def planted_problem(seed, sizes=(6, 4, 1), scalars=3, variables=12, equalities=2):
    """A problem and its optimum, from a complementary pair X, S."""
    rng = np.random.default_rng(seed)
    cone = Cone(sizes, scalars)
    x_parts, s_parts = [], []
    for size in sizes:
        vectors = np.linalg.qr(rng.standard_normal((size, size)))[0]
        values = rng.uniform(0.5, 2, size) * np.where(np.arange(size) < size / 2, 1, -1)
        x_parts.append(pack(vectors * np.maximum(values, 0) @ vectors.T))
        s_parts.append(pack(vectors * np.maximum(-values, 0) @ vectors.T))
    values = rng.standard_normal(scalars)
    x = np.concatenate([*x_parts, np.maximum(values, 0)])
    s = np.concatenate([*s_parts, np.maximum(-values, 0)])
    a = rng.standard_normal((cone.length, variables)) * (rng.random((cone.length, variables)) < 0.5)
    rows, y = rng.standard_normal((equalities, variables)), rng.standard_normal(variables)
    b = a.T @ x + rows.T @ rng.standard_normal(equalities)
    problem = Problem(cone, sparse.csr_array(a), s - a @ y, b, Equalities(sparse.csr_array(rows), rows @ y))
    return problem, float(b @ y)


def dense_congruence(cone, matrices):
    """The matrix of M → W M W on packed vectors, for a cone without scalars."""
    columns = [
        np.concatenate([pack(w @ cone.matrix(unit, block) @ w) for block, w in enumerate(matrices)])
        for unit in np.eye(cone.length)
    ]
    return np.array(columns).T


def random_definite(size, rng):
    root = rng.standard_normal((size, size))
    return root @ root.T / size + 0.1 * np.eye(size)


def matrix_inequality(matrices, constant, costs):
    a, none = sparse.csr_array(np.transpose([pack(m) for m in matrices])), Equalities.none(len(costs))
    return Problem(Cone((len(constant),)), a, pack(constant), np.array(costs, dtype=float), none)
