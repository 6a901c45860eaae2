from itertools import islice

import numpy as np
import pytest

from v2rdm.sdp.backend.columns import ColumnProducts, orthonormal
from v2rdm.sdp.backend.davidson import RitzPairs, lowest_eigenvectors
from v2rdm.sdp.parallel.communicator import ALONE
from v2rdm.sdp.parallel.workers import Workers

SERIAL = ColumnProducts(ALONE, Workers())


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("size", [7, 200])
def test_repeated_steps_find_the_largest_eigenpairs(size, dtype):
    rng = np.random.default_rng(0)
    values = np.append([3.0, 2.0, 2.0], -rng.random(size - 3))
    vectors = orthonormal(rng.normal(size=(2, size, size)))
    matrices = (vectors * values @ vectors.swapaxes(1, 2)).astype(dtype)
    start, gaps = orthonormal(rng.normal(size=(2, size, 5))).astype(dtype), np.ones((2, size, 1), dtype)
    trend = None
    for _ in range(10):
        ritz = RitzPairs(start, matrices @ start, matrices.__matmul__, gaps, 3, SERIAL, trend)
        start, trend = ritz.vectors(5), ritz.trend(5)
    for own, columns, exact in zip(ritz.values, start, vectors[:, :, :3], strict=True):
        np.testing.assert_allclose(own[:3], values[:3], atol=1e-5)
        np.testing.assert_allclose(columns[:, :3] @ columns[:, :3].T, exact @ exact.T, atol=1e-5)
        np.testing.assert_allclose(columns.T @ columns, np.eye(5), atol=1e-5)


def test_the_trend_hastens_an_ill_conditioned_search():
    values = -np.linspace(0, 1, 2000)[:, None] - 1e-2 * (np.arange(2000) > 0)[:, None]
    errors = []
    for remembers in (False, True):
        start, trend = orthonormal(np.ones((1, 2000, 1))), None
        for _ in range(15):
            ritz = RitzPairs(start, values * start, values.__mul__, np.ones((1, 2000, 1)), 2, SERIAL, trend)
            start, trend = ritz.vectors(1), ritz.trend(1) if remembers else None
        errors.append(-ritz.values[0, 0])
    assert 0 <= errors[1] < errors[0] / 30


@pytest.mark.parametrize("size", [3, 2000])
def test_the_lowest_eigenvectors_are_found_below_a_dense_band(size):
    """Steepest descent would need tens of thousands of steps for this."""
    values = np.append([-2e-3, -1e-3], np.geomspace(1e-3, 10, size - 2))[:, None]
    start = orthonormal(np.random.default_rng(0).normal(size=(2, size, 4)))
    *_, vectors = islice(lowest_eigenvectors(values.__mul__, start, SERIAL, steps=4), 300)
    lowest = np.sum(values * vectors**2, axis=1)[:, :2]
    np.testing.assert_allclose(lowest, [values[:2, 0]] * 2, rtol=1e-2)
