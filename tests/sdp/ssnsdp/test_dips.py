"""The course of σ in a dip, under an objective that the test prescribes."""

from types import SimpleNamespace

import numpy as np
import pytest
from solver_states import EXACT, admm_after, low_rank_problem, released, stepped
from systems import hubbard_ring

from v2rdm.model.hamiltonian import Hamiltonian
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


@pytest.mark.parametrize(("low", "dips_again"), [(0.0, True), (-1e3, False)])
def test_only_a_new_low_of_the_objective_is_a_valley(low, dips_again, monkeypatch):
    """The objective falls steadily, but for one step of the first dip."""
    hamiltonian = Hamiltonian.from_arrays(*hubbard_ring(4, 4.0), (2, 2))
    admm = released(admm_after(low_rank_problem(hamiltonian, "PQGT2'"), 20))
    penalty = Penalty(admm, EXACT, is_warm=True, first_scale_seconds=0.0)
    steps_in_dips = []
    for step in range(115):
        objective = -0.03 * step + (low if len(steps_in_dips) == 5 else 0.0)
        monkeypatch.setattr(FixedPointMap, "objective", lambda *_, value=objective: value)
        penalty.update(stepped(admm, 1), 1.0, 1.0, None, None)
        steps_in_dips += [step] * penalty.dips.is_under_way
    assert (np.diff(steps_in_dips).max() > 1) == dips_again
