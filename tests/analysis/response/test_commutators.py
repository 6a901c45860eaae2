import numpy as np
import pytest
from exact_states import excitation_operators, hamiltonian_matrix
from scipy.linalg import block_diag
from state_vectors import random_integrals, random_state, rdms_of
from systems import random_rotation

from v2rdm.analysis.response.commutators import double_commutators
from v2rdm.analysis.response.modes import pair_modes


@pytest.mark.parametrize(("nelec", "singlet"), [((2, 2), True), ((2, 2), False), ((2, 1), True)])
def test_double_commutators_against_a_state_vector(nelec, singlet):
    rng, labels = np.random.default_rng(1), np.zeros(3, dtype=int)
    (h1, eri), state = random_integrals(labels, rng), random_state(labels, nelec, rng)
    h, e = hamiltonian_matrix(h1, eri), excitation_operators(3, 1 if singlet else -1)
    p, q = np.nonzero(1 - np.eye(3))

    def expected(first, second):
        inner = [h @ y - y @ h for y in second]
        matrix = np.array([[state @ (x @ y - y @ x) @ state for y in inner] for x in first])
        return (matrix + matrix.T) / 2

    up = [e[r][s].toarray() for r, s in zip(p, q, strict=True)]
    rdms = rdms_of(state, 3)
    a, b = double_commutators(h1, eri, eri, (rdms.spin_summed_one(), rdms.spin_summed_two()), (p, q), singlet)
    np.testing.assert_allclose(a, expected([x.T for x in up], up), atol=1e-12)
    np.testing.assert_allclose(b, -expected(up, up), atol=1e-12)


def test_imaginary_and_negative_roots_are_left_out():
    plus, minus = np.diag([1.0, 1.0, -1.0, 9.0, -2.0, 3.0]), np.diag([4.0, 4.0, 1.0, 1.0, -2.0, -1.0])
    rotation, metric = random_rotation(6), np.linspace(0.1, 2, 6)
    plus, minus = (np.sqrt(np.outer(metric, metric)) * (rotation @ m @ rotation.T) for m in (plus, minus))
    modes = pair_modes((plus + minus) / 2, (plus - minus) / 2, metric)
    assert modes.unstable == 3
    np.testing.assert_allclose(modes.energies, [2, 2, 3])
    np.testing.assert_allclose(modes.difference.T * metric @ modes.total, np.eye(3), atol=1e-10)
    np.testing.assert_allclose(plus @ modes.difference, metric[:, None] * modes.total * modes.energies)


def test_a_tiny_metric_does_not_blur_the_lowest_root():
    a = block_diag([[0.5, 0.1], [0.1, 1.0]], 1.0)
    modes = pair_modes(a, np.zeros((3, 3)), np.array([1.0, 1e-9, 1e-9]))
    assert modes.energies[0] == pytest.approx(0.5 - 0.1**2, abs=1e-6)
