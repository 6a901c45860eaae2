"""The compiled products against NumPy's."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gram_matrices import dense_gram
from scipy import sparse

from v2rdm.sdp.backend.columns import ColumnProducts, by_column, empty
from v2rdm.sdp.backend.components import Components, Congruence
from v2rdm.sdp.parallel.communicator import ALONE
from v2rdm.sdp.parallel.workers import Workers, thread_pool


@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-3), (np.float64, 1e-11)])
@pytest.mark.parametrize("threads", [1, 3])
def test_products_of_any_shape_and_layout(dtype, error, threads):
    rng = np.random.default_rng(threads)
    with thread_pool(threads) as workers:
        products = ColumnProducts(ALONE, workers)
        for _ in range(60):
            blocks = rng.integers(1, 4)
            rows = rng.choice([0, 1, 7, 16, 17, 1024, 2500, 40_000])
            few, more = rng.integers(0, 15, 2)
            layout = rng.choice([by_column, np.ascontiguousarray, np.asfortranarray])
            left = layout(rng.standard_normal((blocks, rows, few)).astype(dtype))
            right = rng.standard_normal((blocks, rows, more)).astype(dtype)
            transposed = right.swapaxes(1, 2)
            weights = rng.standard_normal((blocks, few, more))

            np.testing.assert_array_equal(by_column(right), right)
            overlaps = products.overlaps(right, left)
            np.testing.assert_allclose(overlaps, transposed.astype(float) @ left, atol=error)
            np.testing.assert_allclose(products.combined(left, weights), left @ weights, atol=error)
            total = by_column(right.copy())
            products.add_combined(total, left, weights)
            np.testing.assert_allclose(total, right + left @ weights, atol=error)


def test_nothing_is_read_or_written_beyond_a_view():
    products = ColumnProducts(ALONE, Workers())
    room = empty((2, 40, 9), np.float32)
    room[:] = np.nan
    view = room[:, 3:22, 1:8]
    view[:] = 1.0
    products.add_combined(view, view.copy(), np.ones((2, 7, 7)))
    np.testing.assert_array_equal(products.overlaps(view, view), np.full((2, 7, 7), 19 * 64))
    assert np.count_nonzero(np.isfinite(room)) == view.size


def test_shapes_that_do_not_fit_are_refused():
    products = ColumnProducts(ALONE, Workers())
    with pytest.raises(ValueError, match="no overlaps"):
        products.overlaps(np.ones((1, 5, 2)), np.ones((1, 6, 2)))
    with pytest.raises(ValueError, match="by column"):
        products.combined(np.ones((1, 5, 2)), np.ones((1, 3, 2)))
    with pytest.raises(ValueError, match="by column"):
        products.add_combined(np.ones((1, 5, 2)), np.ones((1, 5, 2)), np.ones((1, 2, 2)))


def test_a_congruence_is_added_to_its_components():
    rng = np.random.default_rng(0)
    parts = [sparse.random_array((20, width), density=0.4, random_state=rng) for width in (5, 3)]
    outer = sparse.csr_array(sparse.block_diag(parts))
    first, second = rng.integers(20, size=(2, 50)) + 20 * rng.integers(2, size=50)
    congruence = Congruence(first, second, rng.standard_normal(50), outer)
    components = Components((np.array([0, 1, 2, 3, 5, 6]), np.array([1, 2, 3, 4, 6, 7])), 8, 8)
    flat = np.zeros(components.storage)
    components.add_congruence(flat, congruence)
    expected = dense_gram([lambda: congruence], 8)
    for (members,), (matrix,) in components.stacks(flat):
        np.testing.assert_allclose(matrix, np.tril(expected[np.ix_(members, members)]), atol=1e-12)


@pytest.mark.thorough
def test_the_loops_on_a_processor_without_wide_registers(tmp_path):
    products = Path(__file__).parent / "matrix_free" / "test_products.py"
    command = [sys.executable, "-m", "pytest", "-n0", "-q", __file__, products, "-k", "product or beyond"]
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout


def test_a_small_job_does_not_import_numba():
    job = "v2rdm.kernel(pyscf.M(atom='Li 0 0 0; H 0 0 1.6', verbose=0))"
    program = f"import sys, pyscf, v2rdm; assert {job}.converged; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
