import numpy as np
import pytest
from pyscf import ao2mo
from systems import NITROGEN, WATER, integrals, mean_field, random_rotation

from v2rdm.model.hamiltonian import Hamiltonian


@pytest.fixture(scope="module")
def water():
    return mean_field(WATER, symmetry=True)


@pytest.mark.parametrize("packing", [1, 4, 8])
def test_every_packing_gives_the_same_integrals(water, packing):
    h1, eri = integrals(water)
    hamiltonian = Hamiltonian.from_arrays(h1, ao2mo.restore(packing, eri, 7), 10)
    np.testing.assert_allclose(hamiltonian.eri, eri, atol=1e-13)
    assert not np.shares_memory(hamiltonian.h1, h1)


@pytest.mark.parametrize(
    ("nelec", "expected"), [(9, (5, 4)), (np.int64(0), (0, 0)), ([3, 5], (3, 5)), (np.array([7, 7]), (7, 7))]
)
def test_electron_counts(water, nelec, expected):
    assert Hamiltonian.from_arrays(*integrals(water), nelec).nelec == expected


def test_rotation_matches_integrals_in_rotated_orbitals(water):
    rotation = random_rotation(7)
    rotated = Hamiltonian.from_arrays(*integrals(water), 10).rotated(rotation)
    h1, eri = integrals(water, water.mo_coeff @ rotation)
    np.testing.assert_allclose(rotated.h1, h1, atol=1e-12)
    np.testing.assert_allclose(rotated.eri, eri, atol=1e-12)


def test_labels_of_a_linear_molecule_and_in_molpro_numbering():
    mf = mean_field(NITROGEN, "cc-pvdz", symmetry=True)
    labels = np.asarray(mf.get_orbsym())
    assert labels.max() >= 10
    for given in (labels, labels % 10 + 1):
        assert np.array_equal(Hamiltonian.from_arrays(*integrals(mf), 14, orbsym=given).orbsym, labels % 10)


def test_labels_that_a_weak_field_breaks_are_refused():
    h1 = np.array([[-1.0, 1e-5], [1e-5, 1.0]])
    with pytest.raises(ValueError, match="one that they forbid is 1.0e-05"):
        Hamiltonian.from_arrays(h1, np.zeros((2,) * 4), 2, orbsym=[0, 1])


def with_element(array, index, value):
    changed = array.astype(type(value))
    changed[index] += value
    return changed


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("h1", lambda h1: with_element(h1, (0, 0), np.nan), "h1 contains NaN"),
        ("h1", lambda h1: with_element(h1, (0, 1), 1e-3), "h1 is not symmetric"),
        ("h1", lambda h1: with_element(h1, (0, 1), 1e-3j), "h1 is complex"),
        ("h1", lambda h1: np.array([h1, h1]), "square matrix"),
        ("h1", lambda h1: "h1", "real numbers"),
        ("eri", lambda eri: with_element(eri, (0, 1, 2, 3), np.inf), "eri contains NaN or infinite"),
        ("eri", lambda eri: with_element(eri, (0, 0, 1, 1), 1e-3), "eri is not symmetric"),
        ("eri", lambda eri: eri.transpose(0, 2, 1, 3), "chemists' order"),
        ("eri", lambda eri: eri[1:], "eri has shape"),
        ("nelec", lambda _: 15, "impossible electron count"),
        ("nelec", lambda _: (3, -1), "impossible electron count"),
        ("nelec", lambda _: 9.5, "whole number"),
        ("nelec", lambda _: (1, 2, 3), "pair"),
        ("ecore", lambda _: np.nan, "ecore contains NaN"),
        ("orbsym", lambda _: [0, 1, 0, 1, 0, 1, 0], "contradict the symmetry labels"),
        ("orbsym", lambda _: [0, 0], "each of the 7 orbitals"),
    ],
)
def test_bad_input_is_named(water, name, spoil, message):
    h1, eri = integrals(water)
    arguments = {"h1": h1, "eri": eri, "nelec": 10, "ecore": 0.0, "orbsym": None}
    with pytest.raises(ValueError, match=message):
        Hamiltonian.from_arrays(**arguments | {name: spoil(arguments[name])})
