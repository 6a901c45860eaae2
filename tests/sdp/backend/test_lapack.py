"""Nothing reaches a raw pointer unchecked."""

import numpy as np
import pytest
from scipy import sparse

from v2rdm import sdp
from v2rdm.sdp.backend import lapack
from v2rdm.sdp.cone import pack


@pytest.mark.parametrize("integer", [np.int16, np.int32, np.int64, np.uint8])
@pytest.mark.parametrize("polish", [True, False])
def test_a_cone_of_numpy_integers(integer, polish):
    matrix = np.random.default_rng(0).standard_normal((30, 30))
    matrix += matrix.T
    cone = sdp.Cone(np.array([30], dtype=integer), integer(0))
    a = sparse.csr_array(cone.identity()[:, None])
    solution = sdp.solve(
        sdp.Problem(cone, a, pack(matrix), np.ones(1), sdp.Equalities.none(1)), polish=polish
    )
    assert solution.objective == pytest.approx(-np.linalg.eigvalsh(matrix)[0], rel=2e-4)


@pytest.mark.parametrize("arguments", [((2.0,),), ((0,),), ((-3,),), ((2,), -1), ((2,), 1.5), (3,)])
def test_other_cones_are_refused(arguments):
    with pytest.raises(ValueError, match="cone"):
        sdp.Cone(*arguments)


@pytest.mark.parametrize(
    "call",
    [
        lambda: lapack.triangle_from_packed(np.ones(5), 3),
        lambda: lapack.triangle_from_packed(np.ones(6, dtype=int), 3),
        lambda: lapack.packed_triangle(np.ones((3, 2))),
        lambda: lapack.cholesky_in_place(np.eye(4)[::2, ::2]),
        lambda: lapack.cholesky_solve(np.eye(3), np.ones(4)),
        lambda: lapack.cholesky_solve(np.eye(3), np.ones(3, np.float32)),
        lambda: lapack.symmetric_product(np.ones((2, 3)), np.ones((1, 3))),
        lambda: lapack.times_symmetric(np.ones((2, 3)), np.eye(2)),
        lambda: lapack.generalised_eigensystem(np.eye(3), np.eye(2)),
        lambda: lapack.Tridiagonal(np.eye(3, dtype=complex)),
        lambda: lapack.Tridiagonal(np.eye(3)).transform_back(np.ones((2, 4))),
    ],
)
def test_arrays_that_do_not_fit_are_refused(call):
    with pytest.raises((TypeError, ValueError)):
        call()
