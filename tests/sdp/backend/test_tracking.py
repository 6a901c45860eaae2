import numpy as np
import pytest
from systems import random_rotation

from v2rdm.sdp.backend.projection import eigen_costs
from v2rdm.sdp.backend.tracking import Tracker
from v2rdm.sdp.cone import LARGE_BLOCK, Cone, Packing, pack
from v2rdm.sdp.parallel.workers import Workers, thread_pool

CONE = Cone((1, 5, 5, 17, 60, 60, 230, 40))
RANKS = (1, 2, 0, 6, 12, 9, 30, 35)


def graded(ranks, seed):
    """Like a solver's Z: eigenvalues of both signs over three decades."""
    blocks = []
    for size, rank in zip(CONE.sizes, ranks, strict=True):
        values = np.r_[np.geomspace(1e-3, 1, rank), -np.geomspace(1e-2, 1, size - rank)]
        vectors = random_rotation(size, seed + len(blocks))
        blocks.append(pack(vectors * values @ vectors.T))
    return np.concatenate(blocks)


def positive_part(z):
    spectra = [np.linalg.eigh(CONE.matrix(z, block)) for block in range(len(CONE.sizes))]
    parts = [pack(vectors * np.maximum(values, 0) @ vectors.T) for values, vectors in spectra]
    return np.concatenate(parts)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_drifting_matrix_is_followed_to_second_order(dtype, threads):
    rng, z, costs = np.random.default_rng(0), graded(RANKS, 0), []
    with thread_pool(threads) as workers:
        tracker, tracks = Tracker(CONE, workers), None
        for _ in range(40):
            z = z + (change := 1e-5 * rng.standard_normal(CONE.length))
            ranks, cost, tracks = tracker.project(z, x := np.empty_like(z), dtype, 1.0, tracks)
            assert np.linalg.norm(x - positive_part(z)) < 0.02 * np.linalg.norm(change)
            assert tuple(ranks) == RANKS
            costs.append(cost)
    assert np.median(costs) < 0.6 * sum(eigen_costs(CONE))


@pytest.mark.parametrize("ranks", [RANKS, (0, 5, 5, 0, 60, 0, 100, 0)])
def test_a_jump_is_noticed(ranks):
    tracker, tracks = Tracker(CONE, Workers()), None
    for z in (graded(RANKS, 0), graded(RANKS, 0), graded(ranks, 50), graded(RANKS, 0), graded(RANKS, 0)):
        *_, tracks = tracker.project(z, x := np.empty_like(z), np.float64, 1e-9, tracks)
        np.testing.assert_allclose(x, positive_part(z), atol=1e-10)


def test_a_rough_projection_is_still_semidefinite():
    """The lower bound relies on it."""
    rng, z, tracker = np.random.default_rng(1), graded(RANKS, 0), Tracker(CONE, Workers())
    tracks = None
    for _ in range(4):
        z = z + 2e-3 * rng.standard_normal(CONE.length)
        *_, tracks = tracker.project(z, x := np.empty_like(z), np.float64, np.inf, tracks)
        assert min(np.linalg.eigvalsh(CONE.matrix(x, b))[0] for b in range(len(CONE.sizes))) > -1e-14
    assert np.linalg.norm(x - positive_part(z)) > 1e-4


@pytest.mark.thorough
def test_a_block_too_large_for_index_tables():
    rng, cone = np.random.default_rng(2), Cone((LARGE_BLOCK,))
    vectors = np.linalg.qr(rng.standard_normal((LARGE_BLOCK, 20)))[0]
    matrix, tracker = 3 * vectors @ vectors.T - np.diag(1 + rng.random(LARGE_BLOCK)), Tracker(cone, Workers())
    np.testing.assert_allclose(pack(matrix), Packing(LARGE_BLOCK).pack(matrix), atol=1e-15)
    tracks = None
    for z in (pack(matrix), pack(matrix) + 1e-5 * rng.standard_normal(cone.length)):
        ranks, cost, tracks = tracker.project(z, x := np.empty_like(z, np.float32), np.float32, 1.0, tracks)
        assert ranks == [20]
    values, vectors = np.linalg.eigh(cone.matrix(z, 0))
    assert cost < 0.5 * sum(eigen_costs(cone))
    assert np.linalg.norm(x - pack(vectors * np.maximum(values, 0) @ vectors.T)) < 1e-4
    np.testing.assert_allclose(tracks.spectra()[0].positive_part(np.float64), x, atol=1e-7)
