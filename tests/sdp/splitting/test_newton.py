import numpy as np
import pytest
from sdp_samples import planted_problem

from v2rdm.sdp.parallel.workers import Workers
from v2rdm.sdp.splitting.douglas_rachford import Operators, Splitting
from v2rdm.sdp.splitting.newton import NewtonSystem


@pytest.mark.parametrize("shift", [-1.0, 0.0, 1.0], ids=["low rank", "half rank", "high rank"])
@pytest.mark.parametrize("mu", [0.5, 1e-2])
def test_direction_equals_a_dense_solve(mu, shift):
    """(J + μ) ΔZ = −F, with J from central differences of F."""
    problem, _ = planted_problem(0)
    rng, cone = np.random.default_rng(1), problem.cone
    operators = Operators(problem, Workers())
    splitting = Splitting(problem, operators, operators.layout.uniform(1.3), np.zeros(len(problem.b)))
    z = rng.standard_normal(cone.length) + shift * cone.identity()
    point, step = splitting.evaluate(z), 1e-6
    jacobian = np.transpose(
        [
            (splitting.evaluate(z + shift).residual - splitting.evaluate(z - shift).residual) / (2 * step)
            for shift in step * np.eye(cone.length)
        ]
    )
    expected = np.linalg.solve(jacobian + mu * np.eye(cone.length), -point.residual)
    direction, _ = NewtonSystem(splitting, point, mu).direction(1e-11, 200)
    assert np.linalg.norm(direction - expected) < 1e-6 * np.linalg.norm(expected)
