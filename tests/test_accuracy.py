"""`converged` and `e_lower` against optima from an independent code, good to 2e-7 Eh."""

from dataclasses import replace

import numpy as np
import pytest
from references import problems
from state_vectors import random_integrals
from systems import NITROGEN, WATER, exact_state, molecule

import v2rdm
from v2rdm.sdp.ssnsdp import loop

REFERENCE_ERROR = 2e-7
T2 = "PQGT1T2'"
CHAIN = "; ".join(f"H 0 0 {1.5 * i}" for i in range(6))
OPTIMA = [
    pytest.param(WATER, 0, "PQGT1", -75.72978502, id="water"),
    pytest.param(CHAIN, 0, T2, -3.02068675, id="H6"),
    pytest.param("Be 0 0 0; H 0 0 1.3426", 1, T2, -15.11627000, id="BeH", marks=pytest.mark.thorough),
    pytest.param("C 0 0 0; H 0 0.9911 0.4207; H 0 -0.9911 0.4207", 2, "PQG", -38.85657049, id="CH2"),
    pytest.param(NITROGEN, 0, "PQG", -108.71259935, id="N2"),
]


def check(result, optimum, tolerance):
    assert result.converged
    assert abs(result.e_tot - optimum) <= tolerance
    assert optimum - 2 * tolerance <= result.e_lower <= optimum + REFERENCE_ERROR


@pytest.mark.parametrize(("atom", "spin", "conditions", "optimum"), OPTIMA)
@pytest.mark.parametrize(
    ("options", "tolerance"),
    [({}, 1e-6), ({"polish": False}, 1e-4), ({"solver": "admm", "conv_tol": 1e-3}, 1e-3)],
    ids=["default", "ssnsdp", "admm"],
)
def test_converged_means_within_the_tolerance(atom, spin, conditions, optimum, options, tolerance):
    check(v2rdm.kernel(molecule(atom, spin=spin), conditions, **options), optimum, tolerance)


def test_a_false_estimate_cannot_end_a_run(monkeypatch):
    report = loop.report
    monkeypatch.setattr(loop, "report", lambda *arguments: replace(report(*arguments), error=0.0))
    check(v2rdm.kernel(molecule(WATER), "PQG", polish=False, conv_tol=1e-4), -75.73065907, 1e-4)


@pytest.mark.parametrize(
    ("steps", "polish"),
    [*((steps, True) for steps in (1, 3, 9)), *((steps, False) for steps in (1, 3, 12, 25))],
)
def test_the_bound_holds_at_any_step(steps, polish):
    with pytest.warns(RuntimeWarning, match="did not converge"):
        result = v2rdm.kernel(molecule(WATER), "PQG", max_cycle=steps, polish=polish)
    assert -np.inf < result.e_lower < -75.73065907
    assert result.error_estimate > 1e-4


@pytest.mark.parametrize("seed", range(6))
def test_random_hamiltonians_are_bracketed(seed):
    nelec = [(2, 2), (2, 1), (3, 1)][seed % 3]
    h1, eri = random_integrals(np.zeros(4, dtype=int), np.random.default_rng(seed))
    weak, strong = (v2rdm.from_integrals(h1, eri, nelec, conditions=c, verbose=0) for c in ("PQG", T2))
    rough = v2rdm.from_integrals(h1, eri, nelec, conditions="PQG", polish=False, conv_tol=1e-3, verbose=0)
    assert weak.converged and strong.converged
    assert weak.e_lower <= strong.e_tot
    assert strong.e_lower <= exact_state(h1, eri, nelec)[0] + 1e-9
    check(rough, weak.e_tot, 1e-3)


def test_an_impossible_tolerance_stalls():
    with pytest.warns(RuntimeWarning, match="stalled"):
        result = v2rdm.kernel(molecule(WATER), "PQG", conv_tol=1e-15)
    assert result.status is v2rdm.Status.STALLED
    assert result.e_tot == pytest.approx(-75.73065907, abs=REFERENCE_ERROR)


def test_reference_folder(data_folder):
    """A sample of the small cases. The benchmark `references` solves them all."""
    chosen = [(optimum, solve) for _, norb, optimum, solve in problems(data_folder) if norb <= 6]
    assert chosen
    for optimum, solve in chosen[::4]:
        check(solve(), optimum, 1e-6)


@pytest.mark.parametrize("nelec", [(0, 0), (3, 3), (3, 0)])
def test_a_sector_of_one_state_on_the_low_rank_path(nelec):
    h1, eri = random_integrals(np.zeros(3, dtype=int), np.random.default_rng(1))
    result = v2rdm.from_integrals(h1, eri, nelec, low_rank=True, conv_tol=1e-6, verbose=0)
    assert result.converged and result.e_tot == pytest.approx(exact_state(h1, eri, nelec)[0], abs=1e-9)
