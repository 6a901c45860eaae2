import numpy as np
import pytest
from pyscf import symm
from scipy.spatial.distance import pdist
from systems import molecule, random_rotation

from v2rdm.plugin.system.symmetrize import nearest_symmetric


def ring(symbol, count, radius, height=0.0):
    angles = np.arange(count) * 2 * np.pi / count
    return [(symbol, (radius * np.cos(a), radius * np.sin(a), height)) for a in angles]


CORNERS = 0.63 * np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)])
SHAPES = {
    "D6h": ring("C", 6, 1.397) + ring("H", 6, 2.481),
    "C3v": [("N", (0, 0, 0.38)), *ring("H", 3, 0.94)],
    "Td": [("C", (0, 0, 0))] + [("H", corner) for corner in CORNERS],
    "Dooh": [("O", (0, 0, -1.16)), ("C", (0, 0, 0)), ("O", (0, 0, 1.16))],
    "C1": [("N", (0, 0, 0.4)), ("H", (1, 0, 0)), ("H", (-0.5, 0.9, 0)), ("H", (-0.4, -0.8, 0))],
}


def saved(atoms, decimals, seed=0):
    turn = random_rotation(3, seed)
    return [(symbol, (turn @ place + np.sqrt([2, 3, 5])).round(decimals)) for symbol, place in atoms]


@pytest.mark.parametrize("group", SHAPES)
@pytest.mark.parametrize(("decimals", "unit"), [(3, "Angstrom"), (4, "Bohr"), (5, "Angstrom")])
def test_a_rounded_geometry_regains_its_group_in_place(group, decimals, unit):
    mol = molecule(saved(SHAPES[group], decimals, seed=decimals), unit=unit)
    before = mol.atom_coords()
    result, moved = nearest_symmetric(mol)
    assert symm.detect_symm(result._atom)[0] == group
    assert moved == pytest.approx(np.linalg.norm(result.atom_coords() - before, axis=1).max(), abs=1e-12)
    assert moved < 3 * 10.0**-decimals and result.unit == unit
    assert np.array_equal(mol.atom_coords(), before)
    exact, found = pdist([place for _, place in SHAPES[group]]), pdist(result.atom_coords())
    assert np.abs(found[:, None] - found)[np.abs(exact[:, None] - exact) < 1e-9].max() < 1e-11


def test_all_else_about_the_molecule_stays():
    mol = molecule(saved(SHAPES["C3v"], 3), "6-31g*", charge=1, spin=1, cart=True, symmetry=True)
    result = nearest_symmetric(mol)[0]
    assert (result.nelec, result.nao, result.topgroup) == (mol.nelec, mol.nao, "C3v")


def test_atoms_with_other_basis_sets_are_not_alike():
    atoms = "H1 0 0 -1; He 0 0 0; H2 0 0 1.001"
    assert nearest_symmetric(molecule(atoms))[1] > 1e-4
    assert nearest_symmetric(molecule(atoms, {"default": "sto-3g", "H2": "6-31g"}))[1] < 1e-12
