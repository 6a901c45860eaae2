"""A step of the polish can take minutes, so it must give up in the middle."""

import pytest
from systems import hamiltonian_of, mean_field

from v2rdm import sdp
from v2rdm.builder import build
from v2rdm.sdp.limits import Limits
from v2rdm.sdp.polish.schur_cores import CoreShare


@pytest.fixture(scope="module")
def problem():
    return build(hamiltonian_of(mean_field("H 0 0 0; H 0 0 1; H 0 0.9 1.5; H 1 0 3")), "PQGT1T2'")


@pytest.fixture
def clock(monkeypatch):
    """Counted seconds: one for each slab of the polish's matrix."""
    seconds = [0.0]
    rows = CoreShare.rows

    def timed_rows(*arguments):
        for slab in rows(*arguments):
            seconds[0] += 1
            yield slab

    monkeypatch.setattr(CoreShare, "rows", timed_rows)
    monkeypatch.setattr(Limits, "elapsed", property(lambda self: seconds[0]))
    return seconds


@pytest.mark.parametrize("steps", [0.4, 1.4, 3.4])
def test_the_limit_falls_within_a_step(problem, clock, steps):
    optimum = sdp.solve(problem, find_blocks=False, threads=1)
    step_seconds = optimum.history[0].time
    assert step_seconds >= 4 and optimum.history[0].phase == "polish"
    clock[0] = 0.0
    solution = sdp.solve(problem, find_blocks=False, threads=1, max_time=steps * step_seconds)
    assert solution.status is sdp.Status.MAX_TIME
    assert clock[0] <= steps * step_seconds + 1
    assert -1e3 < solution.lower_bound <= optimum.objective < solution.objective
