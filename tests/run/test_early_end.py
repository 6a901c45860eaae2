"""A run that ends early returns the best point that it knows, with the RDMs of that point."""

import numpy as np
import pytest
from systems import WATER, energy_from_rdms, exact_energy, mean_field

import v2rdm
from v2rdm.run import session
from v2rdm.sdp.limits import Limits

pytestmark = pytest.mark.filterwarnings("ignore:v2RDM did not converge")
BENT_H4 = "H 0 0 0; H 0 0 1.2; H 0 1 2; H 0 2.3 2"


def check_rdms(mf, result):
    energy = energy_from_rdms(mf, mf.mo_coeff, result.rdm1, result.rdm2)
    assert energy == pytest.approx(result.e_tot, abs=1e-8)


@pytest.mark.parametrize("max_cycle", [1, 3])
@pytest.mark.parametrize(
    ("atoms", "state"), [(WATER, {}), (BENT_H4, {"spin": 2}), (BENT_H4, {"spin": -1, "charge": 1})]
)
def test_never_worse_than_the_mean_field(atoms, state, max_cycle):
    mf = mean_field(atoms, **state)
    result = v2rdm.kernel(mf, conditions="PQG", max_cycle=max_cycle)
    optimum = v2rdm.kernel(mf, conditions="PQG").e_tot
    assert result.status is v2rdm.Status.MAX_CYCLE
    assert result.e_lower <= optimum < result.e_tot <= mf.e_tot + 1e-8
    assert result.e_tot - optimum <= result.error_estimate
    check_rdms(mf, result)


@pytest.mark.parametrize("polish", [True, False])
def test_three_positivity_keeps_the_point_of_the_weaker_conditions(polish, monkeypatch):
    """The time runs out as soon as the three-body blocks are built."""
    mf = mean_field(BENT_H4, spin=1, charge=1)
    weaker = v2rdm.kernel(mf, polish=polish)
    solve = session._without_three_rdm

    def solve_and_use_up_the_time(*arguments):
        if (result := solve(*arguments)) is not None:
            monkeypatch.setattr(Limits, "seconds_left", -1.0)
        return result

    monkeypatch.setattr(session, "_without_three_rdm", solve_and_use_up_the_time)
    result = v2rdm.kernel(mf, conditions="3POS", polish=polish, max_time=1e6)
    assert result.status is v2rdm.Status.MAX_TIME
    assert result.e_tot == pytest.approx(weaker.e_tot, abs=2 * weaker.settings["conv_tol"])
    assert result.e_lower <= exact_energy(mf) <= result.e_tot + result.error_estimate
    check_rdms(mf, result)


@pytest.mark.parametrize("spin", [1, -1])
def test_that_point_is_kept_too_if_the_set_up_takes_all_the_time(spin, monkeypatch):
    mf = mean_field(BENT_H4, spin=spin, charge=1)
    weaker = v2rdm.kernel(mf)
    # Both solves look at the clock twice before their steps.
    answers = iter([False, False, False, True])
    monkeypatch.setattr(session, "_is_out_of_time", lambda *_: next(answers))
    result = v2rdm.kernel(mf, conditions="3POS", max_time=1e6)
    assert result.status is v2rdm.Status.MAX_TIME and not result.history
    assert (result.e_tot, result.e_lower) == pytest.approx((weaker.e_tot, weaker.e_lower), abs=2e-6)
    np.testing.assert_allclose(result.rdm1s, weaker.rdm1s, atol=1e-4)
