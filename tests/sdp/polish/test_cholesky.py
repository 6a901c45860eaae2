import numpy as np
import pytest
from scipy.stats import ortho_group

from v2rdm.sdp.parallel.workers import Workers
from v2rdm.sdp.polish.cholesky import Cholesky, ExtendedCholesky


@pytest.mark.parametrize("seed", range(3))
def test_the_extended_factor_keeps_eigenvalues_below_the_rounding_errors(seed, size=40):
    singular_values = np.logspace(0, -11, size)
    vectors = ortho_group.rvs(size, random_state=seed)
    root = singular_values[:, None] * vectors
    with pytest.raises(np.linalg.LinAlgError):
        Cholesky(root.T @ root, Workers())
    factor = ExtendedCholesky(root.T @ root, lambda vector: root.T @ (root @ vector), Workers())
    projector = root @ np.transpose([factor.solve(row) for row in root])
    np.testing.assert_allclose(projector, np.eye(size), atol=1e-3)
