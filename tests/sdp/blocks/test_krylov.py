import numpy as np
import pytest

from v2rdm.sdp.blocks.krylov import orthonormal, ritz_pairs
from v2rdm.sdp.parallel.ranks import ALONE


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("size", [7, 200])
def test_repeated_steps_find_the_largest_eigenpairs(size, dtype):
    rng = np.random.default_rng(0)
    values, vectors = (
        np.append([3.0, 2.0, 2.0], -rng.random(size - 3)),
        orthonormal(rng.normal(size=(size, size))),
    )
    matrix = (vectors * values @ vectors.T).astype(dtype)
    start = orthonormal(rng.normal(size=(size, 5))).astype(dtype)
    for _ in range(8):
        found, first = ritz_pairs(start, matrix @ start, matrix.__matmul__, 3, size, ALONE)
        start = first(5)
    np.testing.assert_allclose(found[:3], values[:3], atol=1e-5)
    np.testing.assert_allclose(start[:, :3] @ start[:, :3].T, vectors[:, :3] @ vectors[:, :3].T, atol=1e-5)
    np.testing.assert_allclose(start.T @ start, np.eye(5), atol=1e-5)
