from dataclasses import replace

import numpy as np
import pytest
from systems import hubbard_ring

from v2rdm import sdp
from v2rdm.builder import build
from v2rdm.model.hamiltonian import Hamiltonian
from v2rdm.sdp.certify.bounds import Bounds
from v2rdm.sdp.certify.bracket import Bracket
from v2rdm.sdp.history import Report
from v2rdm.sdp.parallel.workers import Workers
from v2rdm.sdp.solution import Multiplier

TOLERANCE = 1e-3


@pytest.mark.parametrize(
    ("offset", "ends_at"),
    [(0.9, 0.9), (-0.9, -0.9), (-1.4, -1.0), (-1.6, -1.0), (1.2, 1.0), (1.6, None)],
)
def test_a_point_moves_no_further_than_it_must_or_may(offset, ends_at):
    """Offsets from the optimum are in tolerances, and both bounds are tight."""
    problem = build(Hamiltonian.from_arrays(*hubbard_ring(4, 2.0), 4), "PQG")
    best = sdp.solve(problem, conv_tol=1e-7)
    bounds, inward = Bounds(problem, Workers()), problem.interior - best.y
    feasible = bounds.feasible(best.y)
    bracket = Bracket(bounds.lower(Multiplier(best.iterate.x))[0], bounds.upper(feasible), feasible)
    iterate = replace(best.iterate, y=best.y + offset * TOLERANCE / (problem.b @ inward) * inward)
    point = Report("admm", problem.offset + problem.b @ iterate.y, 0.0, 0.0, 0.0, 1.0, [], lambda: iterate)
    moved = bracket.enclosed(problem, point, TOLERANCE)
    assert (moved is None) == (ends_at is None)
    if moved:
        y, equalities = moved.iterate().y, problem.equalities
        assert (moved.objective - best.objective) / TOLERANCE == pytest.approx(ends_at, abs=2e-3)
        assert problem.offset + problem.b @ y == pytest.approx(moved.objective, abs=1e-12)
        np.testing.assert_allclose(equalities.matrix @ y, equalities.rhs, atol=1e-10)
