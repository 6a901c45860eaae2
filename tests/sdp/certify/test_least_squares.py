import numpy as np
import pytest

from v2rdm.builder import Structure
from v2rdm.sdp.certify.least_squares import DiagonalFactor, least_squares
from v2rdm.sdp.parallel.communicator import ALONE
from v2rdm.sdp.parallel.workers import Workers


@pytest.mark.parametrize("nelec", [(2, 2), (3, 1), (1, 1)])
@pytest.mark.parametrize("conditions, is_diagonal", [("P", True), ("PG", False)])
def test_both_ways_match_a_dense_solve(conditions, is_diagonal, nelec):
    structure = Structure(np.arange(5) % 2, nelec, conditions)
    rows = structure.equalities.matrix
    factor = least_squares(structure.a, rows, ALONE, Workers())
    assert isinstance(factor, DiagonalFactor) == is_diagonal
    a, e = structure.a.toarray(), rows.toarray()
    system = np.block([[a.T @ a, e.T], [e, np.zeros((len(e), len(e)))]])
    rhs = np.random.default_rng(0).standard_normal(len(system))
    found = np.concatenate(factor.solve(*np.split(rhs, [a.shape[1]])))
    np.testing.assert_allclose(found, np.linalg.solve(system, rhs), atol=1e-9)
