"""Both bounds hold at arbitrary points, on a problem whose optimum is a lowest eigenvalue."""

import numpy as np
import pytest
from scipy import sparse

from v2rdm.sdp import Cone, Equalities, Problem
from v2rdm.sdp.cone import pack
from v2rdm.sdp.parallel.workers import Workers
from v2rdm.sdp.problem import FixedTrace
from v2rdm.sdp.proof.bound import LowerBound, upper_bound

SIZE = 6


def eigenvalue_problem(rng):
    """Minimise tr(H S) over S ⪰ 0 of trace 1."""
    hamiltonian = rng.normal(size=(SIZE, SIZE))
    hamiltonian += hamiltonian.T
    cone = Cone((SIZE,))
    problem = Problem(
        cone,
        sparse.eye_array(cone.length, format="csr"),
        np.zeros(cone.length),
        pack(hamiltonian),
        Equalities(sparse.csr_array(cone.identity()[None]), np.ones(1)),
        offset=3.0,
        interior=cone.identity() / SIZE,
        fixed_traces=(FixedTrace((0,), 1.0),),
    )
    values, vectors = np.linalg.eigh(hamiltonian)
    return problem, 3.0 + values[0], pack(np.outer(vectors[:, 0], vectors[:, 0]))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("noise", [1.0, 1e-3, 1e-8])
def test_the_optimum_lies_between_the_bounds(seed, noise):
    rng = np.random.default_rng(seed)
    problem, optimum, solution = eigenvalue_problem(rng)
    identity = problem.cone.identity()
    downhill = -problem.b + identity * (identity @ problem.b) / SIZE
    y = solution + noise * downhill
    assert problem.offset + problem.b @ y < optimum
    assert optimum <= upper_bound(problem, y, Workers()) <= optimum + 300 * noise
    factor = rng.normal(size=(SIZE, SIZE))
    assert LowerBound(problem, Workers())(pack(factor @ factor.T)) <= optimum + 1e-12
