"""The course of σ in a dip, under an objective that the test prescribes."""

from types import SimpleNamespace

import numpy as np
import pytest
from solver_states import EXACT, admm_after, low_rank_problem, released, stepped
from systems import hubbard_ring

from v2rdm.model.hamiltonian import Hamiltonian
from v2rdm.sdp.limits import Limits
from v2rdm.sdp.parallel.communicator import ALONE
from v2rdm.sdp.progress import Progress
from v2rdm.sdp.settings import Settings
from v2rdm.sdp.ssnsdp.dips import Dip, Dips
from v2rdm.sdp.ssnsdp.fixed_point import FixedPointMap
from v2rdm.sdp.ssnsdp.penalty import Penalty


@pytest.mark.parametrize("steps", [1, 15, 200])
def test_a_dip_goes_down_and_back_by_small_factors(steps):
    sigmas = [3.0]
    admm = SimpleNamespace(
        map=SimpleNamespace(sigma=3.0, objective=float),
        point=0,
        multiply_penalty=lambda factor: sigmas.append(sigmas[-1] * factor),
    )
    dips = Dips(EXACT.penalty)
    dips.begin(admm, Dip(0.3, steps))
    while dips.is_under_way:
        admm.point += 1
        dips.go_on(admm)
    assert (min(sigmas), sigmas[-1]) == pytest.approx((0.3, 3.0))
    assert np.abs(np.diff(np.log2(sigmas))).max() <= 1
    assert steps < admm.point <= 1.3 * steps + 8


@pytest.mark.parametrize(("low", "waits"), [(0.0, False), (-1e3, True)])
def test_a_second_dip_waits_for_a_new_low_or_a_new_scale(low, waits, monkeypatch):
    """The objective falls steadily, but for one step of the first dip."""
    hamiltonian = Hamiltonian.from_arrays(*hubbard_ring(4, 4.0), (2, 2))
    admm = released(admm_after(low_rank_problem(hamiltonian, "PQGT2'"), 20))
    penalty = Penalty(admm, EXACT, is_warm=True, first_scale_seconds=0.0)
    limits = Limits(Settings(), ALONE)
    dips_by_scale = [0]
    steps_in_dips = 0
    for step in range(145):
        objective = -0.03 * step + (low if steps_in_dips == 5 else 0.0)
        monkeypatch.setattr(FixedPointMap, "objective", lambda *_, value=objective: value)
        dips_by_scale += [0] * penalty.is_scale_due
        was_under_way = penalty.dips.is_under_way
        penalty.update(stepped(admm, 1), 1.0, 1.0, limits, Progress())
        dips_by_scale[-1] += penalty.dips.is_under_way and not was_under_way
        steps_in_dips += penalty.dips.is_under_way
    if waits:
        assert dips_by_scale == [1, 1]
    else:
        assert dips_by_scale[0] > 1
