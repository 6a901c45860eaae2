import numpy as np

from v2rdm.sdp.presolve.prediction import Predictor
from v2rdm.sdp.solution import Iterate


def predictor_along(parameters):
    """Objectives and solutions that are both quadratic in one parameter."""
    predictor = Predictor()
    for t in parameters:
        value = np.array([2 + t - 3 * t**2])
        predictor.remember(np.array([1, t, t**2]), Iterate(value, 2 * value, 3 * value, 1.0, True))
    return predictor


def test_a_smooth_path_is_extrapolated():
    start = predictor_along([0, 0.1, 0.2]).start(np.array([1, 0.3, 0.09]))
    np.testing.assert_allclose([start.y[0], start.x[0], start.s[0]], 2.03 * np.arange(1, 4))
    assert not start.interior


def test_a_far_jump_starts_from_the_last_solution():
    assert predictor_along([0, 0.1, 0.2]).start(np.array([1, 9, 81])).y[0] == 2 + 0.2 - 3 * 0.2**2
    assert Predictor().start(np.ones(3)) is None
