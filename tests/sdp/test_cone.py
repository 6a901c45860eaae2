import weakref

import numpy as np
from scipy.linalg import block_diag

from v2rdm.sdp.cone import Packing, pack, shared_packing


def test_a_stack_of_block_diagonal_matrices_is_packed_row_by_row():
    matrix, root = block_diag([[1.0, 2.0], [2.0, 3.0]], [[4.0]]), 2**0.5
    packing, packed = Packing(2, 1), np.array([1, 2 * root, 3, 4])
    np.testing.assert_allclose(packing.pack(np.tril([matrix, -matrix])), [packed, -packed], rtol=1e-15)
    np.testing.assert_allclose(packing.unpack(np.array([packed, -packed])), [matrix, -matrix], rtol=1e-15)
    np.testing.assert_allclose(pack(matrix[:2, :2]), packed[:3], rtol=1e-15)


def test_large_tables_are_shared_and_then_freed():
    held = shared_packing(333)
    assert shared_packing(333) is held
    reference = weakref.ref(held)
    del held
    assert reference() is None
