from dataclasses import replace

import numpy as np
import pytest
from systems import hubbard_ring

from v2rdm import sdp
from v2rdm.builder import build
from v2rdm.model.hamiltonian import Hamiltonian
from v2rdm.sdp.monitor import Monitor, Report
from v2rdm.sdp.parallel.workers import Workers
from v2rdm.sdp.settings import Settings

TOLERANCE = 1e-3


@pytest.mark.parametrize(
    ("offset", "down", "ends_at"),
    [(0.9, 0, 0.9), (-0.9, 0, -0.9), (-1.4, 0, -1.0), (-1.6, 0, None), (1.2, 0, None), (1.2, 0.5, 1.0)],
)
def test_a_point_moves_no_further_than_it_must_or_may(offset, down, ends_at):
    """Offsets from the optimum are in tolerances, and both bounds are tight."""
    problem = build(Hamiltonian.from_arrays(*hubbard_ring(4, 2.0), 4), "PQG")
    best = sdp.solve(problem, conv_tol=1e-7)
    monitor = Monitor(problem, Settings(conv_tol=TOLERANCE), False, Workers(), None)
    monitor.prove(best.iterate.x)
    monitor.prove_upper(best.y)
    inward = problem.interior - best.y
    y = best.y + offset * TOLERANCE / (problem.b @ inward) * inward
    iterate = replace(best.iterate, y=y)
    monitor.record(Report("admm", problem.offset + problem.b @ y, 0.0, 0.0, 0.0, 1.0, [], lambda: iterate))
    assert monitor.settle(0.5, down) == (ends_at is not None)
    solution = monitor.solution(sdp.Status.CONVERGED)
    assert (solution.objective - best.objective) / TOLERANCE == pytest.approx(ends_at or offset, abs=2e-3)
    assert problem.offset + problem.b @ solution.y == pytest.approx(solution.objective, abs=1e-12)
    np.testing.assert_allclose(problem.equalities.matrix @ solution.y, problem.equalities.rhs, atol=1e-10)
