import numpy as np
import pytest

from v2rdm.plugin.casscf.newton import Hessian, Rotation, newton_step, stretched


def model(seed, lowest):
    rng = np.random.default_rng(seed)
    coupling = 0.02 * rng.standard_normal((12, 12))
    fixed = np.diag(np.linspace(lowest, 3, 12)) + coupling + coupling.T
    return rng.standard_normal(12), fixed, 0.1 * rng.standard_normal((12, 2))


@pytest.mark.parametrize("seed", range(4))
def test_a_short_step_is_newtons_with_the_response(seed):
    gradient, fixed, response = model(seed, lowest=1.0)
    step = newton_step(gradient, Hessian(fixed.dot, fixed.diagonal(), response), 100.0, 30)
    exact = -np.linalg.solve(fixed - response @ response.T, gradient)
    assert step.angles == pytest.approx(exact, abs=0.1 * np.linalg.norm(exact))
    assert step.gain == pytest.approx(-gradient @ exact, rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_negative_curvature_leads_downhill_to_the_radius(seed):
    gradient, fixed, response = model(seed, lowest=-1.0)
    angles, gain = newton_step(gradient, Hessian(fixed.dot, fixed.diagonal(), 0 * response), 2.0, 30)
    assert np.linalg.norm(angles) == pytest.approx(2.0)
    assert gain == pytest.approx(-angles @ (2 * gradient + fixed @ angles)) and gain > 0


def test_only_a_step_that_goes_on_from_a_short_one_is_stretched():
    along, across = (Rotation(angles, 1.0) for angles in 0.1 * np.eye(2))
    before, after = np.array([-3.0, 0.0]), np.array([-1.0, -1.0])
    assert stretched(along, after, before, along, 1.0).angles == pytest.approx([0.15, 0])
    assert stretched(along, after, before, along, 0.12).angles == pytest.approx([0.12, 0])
    assert stretched(across, after, before, along, 1.0).angles == pytest.approx([0, 0.1])
    assert stretched(along, -after, before, along, 1.0).angles == pytest.approx([0.1, 0])
