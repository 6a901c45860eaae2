import numpy as np
import pytest

from v2rdm.sdp.backend.anderson import Anderson
from v2rdm.sdp.backend.arrays import Arrays
from v2rdm.sdp.parallel.workers import Workers


def test_anderson_beats_the_plain_iteration():
    rng = np.random.default_rng(3)
    rates, fixed_point = np.repeat([0.01, 0.1, 0.9], 10), rng.standard_normal(30)
    anderson, z = Anderson(5, Arrays(Workers())), np.zeros(30)
    for _ in range(15):
        z = anderson.next_point(z - rates * (z - fixed_point), rates * (z - fixed_point))
    assert np.abs(z - fixed_point).max() < 1e-3  # the plain one keeps 86% of its error


@pytest.mark.parametrize("least_advance", [1.0, 2.0])
def test_anderson_keeps_moving_along_a_valley(least_advance):
    """The residual that it sees is least at the start, as a sketch's can be."""

    def travelled(**options):
        anderson, z = Anderson(5, Arrays(Workers()), **options), np.zeros(1)
        for _ in range(40):
            z = anderson.next_point(z + 1, np.array([1.0, 0.01 * z[0]]))
        return z[0]

    assert travelled(least_advance=least_advance) == pytest.approx(1 + 39 * least_advance, rel=1e-3)
    assert travelled() < 5
