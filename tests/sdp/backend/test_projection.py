import numpy as np
import pytest

from v2rdm.sdp import Cone
from v2rdm.sdp.backend.projection import (
    has_eigenvalues_above,
    pack_scaled,
    project,
    scaled_triangle,
    spectrum,
)
from v2rdm.sdp.cone import pack, unpack
from v2rdm.sdp.parallel.workers import Workers, thread_pool


@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-12), (np.float32, 1e-4)])
@pytest.mark.parametrize("shift", [-100, -5, 0, 15, 100])
def test_projection(shift, dtype, error):
    cone = Cone((1, 2, 7, 90, 80), 4)
    z = np.random.default_rng(0).standard_normal(cone.length) / 4 + shift / 8 * cone.identity()
    with thread_pool(2) as workers:
        x, ranks = project(cone, z, workers, dtype)
    for block in range(len(cone.sizes)):
        values, vectors = np.linalg.eigh(cone.matrix(z, block))
        np.testing.assert_allclose(cone.matrix(x, block), vectors * values.clip(0) @ vectors.T, atol=error)
        assert ranks[block] == np.count_nonzero(values > 0)
    np.testing.assert_array_equal(x[cone.scalar_span], z[cone.scalar_span].clip(0))


@pytest.mark.parametrize("shift", [-100, 0, 100])
def test_a_whole_spectrum_gives_the_same_positive_part(shift):
    cone = Cone((30,))
    z = np.random.default_rng(1).standard_normal(cone.length) + shift * cone.identity()
    np.testing.assert_allclose(spectrum(z, 30).positive_part(), project(cone, z, Workers())[0], atol=1e-11)


@pytest.mark.parametrize("size", [1, 7, 200])
def test_the_fast_packing_agrees_with_the_general_one(size):
    packed = np.random.default_rng(2).standard_normal(Cone((size,)).length)
    triangle = scaled_triangle(packed, size)
    np.testing.assert_allclose(np.tril(triangle), np.tril(2**0.5 * unpack(packed, size)), rtol=1e-15)
    np.testing.assert_allclose(pack_scaled(triangle), packed, rtol=1e-15)


@pytest.mark.parametrize("size", [1, 7, 200])
@pytest.mark.parametrize("lowest", [-3.0, 0.0, 0.25])
def test_a_factorisation_finds_the_side_of_the_lowest_eigenvalue(size, lowest):
    rng = np.random.default_rng(size)
    vectors, _ = np.linalg.qr(rng.standard_normal((size, size)))
    packed = pack(vectors * np.linspace(lowest, lowest + 2, size) @ vectors.T)
    assert has_eigenvalues_above(packed, size, lowest - 1e-9)
    assert not has_eigenvalues_above(packed, size, lowest + 1e-14)


@pytest.mark.parametrize("place", [0, 1, 5])
def test_a_factorisation_proves_nothing_of_a_matrix_with_nan(place):
    packed = Cone((3,)).identity()
    packed[place] = np.nan
    assert not has_eigenvalues_above(packed, 3, 0.0)
