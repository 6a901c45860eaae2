"""The factor of low rank in a stack's scale, against dense matrices."""

import numpy as np
import pytest

from v2rdm.sdp.backend.columns import ColumnProducts, orthonormal
from v2rdm.sdp.backend.matrix_free.magnifier import Magnifier
from v2rdm.sdp.parallel.communicator import ALONE
from v2rdm.sdp.parallel.workers import Workers

BLOCKS = 3
ROWS = 37


@pytest.mark.parametrize("counts", [(), (1,), (2, 1, 2)], ids=str)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_it_is_the_product_of_its_factors_in_their_order(counts, dtype):
    rng = np.random.default_rng(0)
    magnifier = Magnifier(ColumnProducts(ALONE, Workers()))
    dense = np.tile(np.eye(ROWS), (BLOCKS, 1, 1))
    for count in counts:
        directions = orthonormal(rng.standard_normal((BLOCKS, ROWS, count)))
        gains = rng.uniform(0.3, 3.0, (BLOCKS, count))
        magnifier = magnifier.followed_by(directions, gains)
        dense = dense @ (np.eye(ROWS) + directions * (gains[:, None] - 1) @ directions.swapaxes(1, 2))

    columns = rng.standard_normal((BLOCKS, ROWS, 5)).astype(dtype)
    given = columns.copy()
    for times, matrix in ((magnifier.times, dense), (magnifier.transposed_times, dense.swapaxes(1, 2))):
        image = times(columns)
        assert image.dtype == dtype
        np.testing.assert_allclose(image, matrix @ given, atol=100 * np.finfo(dtype).eps)
    np.testing.assert_array_equal(columns, given)
    assert magnifier.times(columns[:, :, :0]).shape == (BLOCKS, ROWS, 0)
