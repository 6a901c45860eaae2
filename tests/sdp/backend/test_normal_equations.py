import numpy as np
import pytest
from scipy import sparse

from v2rdm.sdp.backend.normal_equations import NormalEquations, coupled_variables
from v2rdm.sdp.parallel.workers import SharedMatrix, thread_pool


@pytest.mark.parametrize("multiple", [1.0, 1e-4])
def test_narrow_and_wide_systems_match_a_dense_solve(multiple):
    rng, widths = np.random.default_rng(0), (1, 2, 2, 8, 30, 30, 270)
    a = sparse.csr_array(sparse.block_diag([rng.standard_normal((2 * n, n)) for n in widths]))
    rows = sparse.csr_array(sparse.block_diag([rng.standard_normal((n // 8, n)) for n in widths]))
    f, g = rng.standard_normal(a.shape[1]), rng.standard_normal(rows.shape[0])
    with thread_pool(2) as workers:
        halves = [lambda part=part: multiple * sparse.csr_array(part.T @ part) for part in (a[::2], a[1::2])]
        y, nu = NormalEquations([coupled_variables(a)], rows).factor(halves, workers).solve(f, g)
    system = sparse.block_array([[multiple * a.T @ a, rows.T], [rows, None]]).toarray()
    np.testing.assert_allclose(np.r_[y, nu], np.linalg.solve(system, np.r_[f, g]), rtol=1e-7, atol=1e-9)


def test_threads_share_both_products():
    rng = np.random.default_rng(1)
    a = sparse.csr_array(rng.standard_normal((900, 400)) * (rng.random((900, 400)) < 0.6))
    y, x = rng.standard_normal(400), rng.standard_normal(900)
    with thread_pool(2) as workers:
        shared = SharedMatrix(a, workers)
        assert len(shared.rows) == 2
        image = np.empty(900)
        shared.times(y, image.__setitem__)
        np.testing.assert_allclose(image, a.toarray() @ y, atol=1e-11)
        np.testing.assert_allclose(shared.transposed_times(x.__getitem__), a.toarray().T @ x, atol=1e-11)
