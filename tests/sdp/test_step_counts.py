"""The first-order steps take at most a fifth more steps than the released solver did."""

import pytest
from small_problems import small_problem

import v2rdm

MODES = {
    "PQG": {"conditions": "PQG", "conv_tol": 1e-5},
    "stored": {"low_rank": False, "conv_tol": 1e-4},
    "low rank": {"low_rank": True, "conv_tol": 3e-4},
}
RELEASED_STEPS = {
    "H4": (140, 41, 248),
    "H4 triplet": (46, 45, 168),
    "H5": (159, 202, 246),
    "H5-": (100, 209, 410),
    "H6": (154, 167, 245),
    "LiH": (76, 42, 165),
    "BH": (101, 52, 167),
    "BeH": (96, 56, 167),
    "H2O": (115, 131, 167),
    "ring 5": (242, 449, 509),
    "ring 6": (254, 193, 509),
    "ring 6 doped": (145, 234, 508),
}


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", RELEASED_STEPS)
@pytest.mark.thorough
def test_no_more_steps_than_released(name, mode):
    allowed = int(1.2 * RELEASED_STEPS[name][list(MODES).index(mode)])
    result = v2rdm.from_integrals(*small_problem(name), polish=False, verbose=0, **MODES[mode])
    assert result.converged and len(result.history) <= allowed
