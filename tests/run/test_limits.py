"""A run that is cut short keeps to its limit, and returns the best bound that it has seen."""

import numpy as np
import pytest
from systems import hubbard_ring

import v2rdm
from v2rdm.sdp.certify.bounds import Bounds
from v2rdm.sdp.limits import Limits
from v2rdm.sdp.ssnsdp.fixed_point import FixedPointMap

pytestmark = pytest.mark.filterwarnings("ignore:v2RDM did not converge")


@pytest.fixture
def clock(monkeypatch):
    """Counted seconds: one for a first-order step, and three for each piece of a step of the polish."""
    seconds = [1.0]

    def taking(owner, name, duration):
        method = getattr(owner, name)

        def timed(*arguments):
            seconds[0] += duration
            return method(*arguments)

        monkeypatch.setattr(owner, name, timed)

    taking(FixedPointMap, "complete", 1.0)
    taking(Limits, "enforce_time", 3.0)
    monkeypatch.setattr(Limits, "elapsed", property(lambda self: seconds[0]))
    return seconds


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("limit", [70, 100, 200])
def test_the_time_limit_is_kept(clock, limit, polish, monkeypatch):
    seen, lower = [], Bounds.lower
    monkeypatch.setattr(Bounds, "lower", lambda *arguments: seen.append(lower(*arguments)) or seen[-1])
    options = {"conditions": "PQG", "conv_tol": 1e-9, "polish": polish, "verbose": 0}
    result = v2rdm.from_integrals(*hubbard_ring(8, 4.0), 8, max_time=limit, **options)
    assert result.status is v2rdm.Status.MAX_TIME and 0.4 * limit < clock[0] <= 1.1 * limit
    assert result.e_lower == max(bound for bound, _ in seen) > -np.inf
