from dataclasses import replace

import numpy as np
import pytest
from systems import NITROGEN, WATER, hamiltonian_of, hubbard_ring, mean_field, random_rotation

from v2rdm.model.hamiltonian import Hamiltonian
from v2rdm.orbitals.continuity import aligned
from v2rdm.orbitals.symmetry import allowed_quartets, labels_from_zeros
from v2rdm.orbitals.working import working_orbitals
from v2rdm.plugin.system.molecule import adapted_orbitals

ZERO = 1e-8
AMMONIA = [("N", (0, 0, 0.4))] + [
    ("H", (np.cos(a), np.sin(a), 0)) for a in 0.3 + np.arange(3) * 2 * np.pi / 3
]


def in_working_orbitals(hamiltonian, **keywords):
    orbitals = working_orbitals(hamiltonian, ZERO, **keywords)
    np.testing.assert_allclose(orbitals.matrix.T @ orbitals.matrix, np.eye(hamiltonian.norb), atol=1e-12)
    working = hamiltonian.rotated(orbitals.matrix, orbitals.orbsym)
    assert working.symmetry_violation(working.orbsym) < 10 * ZERO
    return working


def test_labels_from_zeros_find_every_sign_symmetry():
    hamiltonian = hamiltonian_of(mean_field(WATER, symmetry=True))
    labels = labels_from_zeros(hamiltonian, ZERO)
    flips = [number >> np.arange(7) & 1 for number in range(2**7)]
    symmetries = [flip for flip in flips if hamiltonian.symmetry_violation(flip) < ZERO]
    assert len(symmetries) == 2 * 2 ** int(labels.max()).bit_length() == 8
    assert hamiltonian.symmetry_violation(labels) < ZERO


def test_labels_stay_within_sixteen_bits():
    hamiltonian = Hamiltonian.from_arrays(np.diag(np.arange(20.0)), np.zeros((20,) * 4), 4)
    assert 2**15 <= labels_from_zeros(hamiltonian, ZERO).max() < 2**16


@pytest.mark.parametrize(
    ("atom", "basis", "spin"),
    [(WATER, "6-31g", 0), (NITROGEN, "sto-6g", 0), (NITROGEN, "cc-pvdz", 0), ("Ne", "cc-pvdz", 0)]
    + [("O 0 0 0; O 0.7 0.7 0.7", "sto-6g", 2), (AMMONIA, "6-31g", 0)],
)
def test_rotated_integrals_regain_their_symmetry_and_mean_field(atom, basis, spin):
    mf = mean_field(atom, basis, spin=spin, symmetry=True)
    working = in_working_orbitals(hamiltonian_of(mf, mf.mo_coeff @ random_rotation(mf.mol.nao)))
    assert allowed_quartets(working.orbsym) == allowed_quartets(np.asarray(mf.get_orbsym()) % 10)
    density = np.array([np.diag(np.arange(working.norb) < count) for count in working.nelec], dtype=float)
    total = density.sum(axis=0)
    coulomb = np.einsum("pqrs,pq,rs", working.eri, total, total)
    exchange = np.einsum("pqrs,xps,xqr", working.eri, density, density)
    energy = working.ecore + np.vdot(working.h1, total) + (coulomb - exchange) / 2
    assert energy == pytest.approx(mf.e_tot, abs=1e-3 if spin else 1e-6)


def test_the_molecule_shows_a_mirror_plane_among_degenerate_orbitals():
    mf = mean_field(AMMONIA)
    orbitals = mf.mo_coeff @ random_rotation(8)
    adapted, labels = adapted_orbitals(mf.mol, orbitals)
    working = in_working_orbitals(hamiltonian_of(mf, orbitals), adapted=adapted)
    assert sorted(np.bincount(working.orbsym)) == sorted(np.bincount(labels)) == [2, 6]


def test_a_field_lowers_the_symmetry_of_the_molecule():
    mf = mean_field(WATER)
    hamiltonian = hamiltonian_of(mf)
    field = 1e-4 * mf.mo_coeff.T @ mf.mol.intor("int1e_r")[1] @ mf.mo_coeff
    adapted = adapted_orbitals(mf.mol, mf.mo_coeff)[0]
    working = in_working_orbitals(replace(hamiltonian, h1=hamiltonian.h1 + field), adapted=adapted)
    assert sorted(np.bincount(working.orbsym)) == [1, 6]


def test_a_lattice_has_symmetry_unless_it_is_turned_off():
    hamiltonian = Hamiltonian.from_arrays(*hubbard_ring(8, 4.0), 8)
    assert len(set(in_working_orbitals(hamiltonian).orbsym)) == 4
    assert not in_working_orbitals(hamiltonian, symmetry=False).orbsym.any()


def test_orbitals_follow_those_of_a_nearby_geometry():
    previous = in_working_orbitals(hamiltonian_of(mean_field(NITROGEN)))
    mf = mean_field("N 0 0 0; N 0 0 1.13")
    hamiltonian = hamiltonian_of(mf, mf.mo_coeff @ random_rotation(10))
    orbitals = aligned(working_orbitals(hamiltonian, ZERO), hamiltonian, previous)
    assert np.array_equal(orbitals.orbsym, previous.orbsym)
    assert np.abs(hamiltonian.rotated(orbitals.matrix).eri - previous.eri).max() < 0.03
