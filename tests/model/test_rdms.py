"""Operations on RDMs, against the same operations on CI vectors."""

import numpy as np
import pytest
from pyscf import fci
from systems import H4, exact_state, hamiltonian_of, integrals, mean_field, random_rotation

from v2rdm.model.rdms import Embedding, Rdms


def rdms_of(state, norb, nelec):
    return Rdms(*fci.direct_spin1.make_rdm12s(state, norb, nelec))


def random_state(norb, nelec):
    state = np.random.default_rng(1).normal(size=[fci.cistring.num_strings(norb, count) for count in nelec])
    return state / np.linalg.norm(state)


def assert_same(first, second):
    np.testing.assert_allclose(first.one, second.one, atol=1e-10)
    np.testing.assert_allclose(first.two, second.two, atol=1e-10)


def test_rotation_spin_flip_energy_and_spin():
    nelec, rotation = (3, 2), random_rotation(4)
    state = random_state(4, nelec)
    rdms = rdms_of(state, 4, nelec)
    assert_same(rdms.rotated(rotation), rdms_of(fci.addons.transform_ci(state, nelec, rotation), 4, nelec))
    assert_same(rdms.spin_flipped(), rdms_of(state.T.copy(), 4, (2, 3)))
    assert rdms.spin_square() == pytest.approx(fci.spin_square(state, 4, nelec))
    hamiltonian = hamiltonian_of(mean_field(H4))
    electronic = fci.direct_spin1.energy(hamiltonian.h1, hamiltonian.eri, state, 4, nelec)
    assert rdms.energy(hamiltonian) == pytest.approx(electronic + hamiltonian.ecore)


@pytest.mark.parametrize(
    ("top", "nelec"),
    [((3, 1), (2, 2)), ((3, 1), (1, 3)), ((2, 1), (1, 2)), ((3, 0), (2, 1)), ((4, 0), (3, 1))],
)
def test_other_members_of_a_multiplet(top, nelec):
    h1, eri = integrals(mean_field(H4))
    spin = (top[0] - top[1]) / 2
    lowered = rdms_of(exact_state(h1, eri, top)[1], 4, top).lowered(spin, (nelec[0] - nelec[1]) / 2)
    assert_same(lowered, rdms_of(exact_state(h1, eri, nelec, spin)[1], 4, nelec))


def test_frozen_orbitals_are_embedded():
    state = random_state(6, (4, 3))
    for axis, count in enumerate((4, 3)):  # keep orbitals 0 and 3 full and orbital 4 empty
        strings = fci.cistring.make_strings(range(6), count)
        state.swapaxes(0, axis)[strings & 0b011001 != 0b001001] = 0
    whole = rdms_of(state / np.linalg.norm(state), 6, (4, 3))
    active = whole.rotated(np.eye(6)[:, [1, 2, 5]])
    embedding = Embedding(6, occupied=(0, 3), empty=(4,))
    assert_same(Rdms(tuple(map(embedding.one, active.one)), embedding.spin_resolved_two(active)), whole)
    np.testing.assert_allclose(embedding.spin_summed_two(active), whole.spin_summed_two(), atol=1e-12)
