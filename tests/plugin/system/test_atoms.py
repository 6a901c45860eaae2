"""Molecules that `build` would not make again from their inputs."""

import numpy as np
import pytest
from pyscf import gto, scf
from systems import exact_energy, molecule

import v2rdm
from v2rdm.analysis import spin_correlations

SODIUM = {"basis": {"Na": [[0, [0.1, 1]]]}, "spin": 1}


def with_finite_nucleus():
    mol = molecule("H 0 0 0; H 0 0 0.74", "6-31g")
    mol.set_nuc_mod(0, 2.0)
    return mol


MOLECULES = {
    "decontracted": lambda: molecule("He 0 0 0; H 0 0 0.8", "sto-3g", charge=1).decontract_basis()[0],
    "with symmetry": lambda: molecule("H 0 0 0; H 0 0 0.8", "sto-3g", symmetry=True).decontract_basis([0])[0],
    "two bases": lambda: molecule("H 0 0 0", "sto-3g", spin=1) + molecule("H 0 0 0.8", "6-31g", spin=1),
    "two bases of one size": lambda: (
        molecule("H 0 0 0", "3-21g", spin=1) + molecule("H 0 0 1", "6-31g", spin=1)
    ),
    "two potentials": lambda: (
        molecule("Na 0 0 0", ecp="lanl2dz", **SODIUM) + molecule("Na 0 0 3", ecp="sbkjc", **SODIUM)
    ),
    "a ghost": lambda: (
        molecule("He 0 0 0", "6-31g") + molecule("ghost-He 0 0 1") + molecule("ghost-He 0 0 -1", "3-21g")
    ),
    "a finite nucleus": with_finite_nucleus,
}


@pytest.mark.parametrize("symmetrize", [False, True])
@pytest.mark.parametrize("name", MOLECULES)
def test_the_energy_is_that_of_the_molecule_as_it_is(name, symmetrize):
    mol = MOLECULES[name]()
    expected = exact_energy(scf.hf.RHF(mol).run())
    result = v2rdm.kernel(mol, "P", symmetrize=symmetrize)
    assert result.e_tot == pytest.approx(expected, abs=2e-6)
    assert result.settings.get("missing_from_molecule", {}).keys() <= {"nuclear_exponents"}
    assert spin_correlations(result, "atoms").shape == (mol.natm, mol.natm)


def test_more_beta_than_alpha_electrons():
    up, down = (molecule("H 0 0 0; H 0 0 1.5", "sto-3g", spin=s).decontract_basis()[0] for s in (2, -2))
    assert v2rdm.kernel(down, "P").e_tot == pytest.approx(exact_energy(up.RHF().run()), abs=2e-6)


def test_symmetrising_moves_the_atoms_and_nothing_else():
    ends = molecule("He 0 0 -1; He 0 0 1.001", "6-31g")
    mol = ends + molecule("He 0 0 0", "sto-3g")
    before, moved = mol.atom_coords(), v2rdm.symmetrized(mol)
    assert np.ptp(np.abs(moved.atom_coords()[:2, 2] - moved.atom_coords()[2, 2])) < 1e-12
    labelled = list(zip(["He1", "He1", "He2"], moved.atom_coords(), strict=True))
    expected = molecule(labelled, {"He1": "6-31g", "He2": "sto-3g"}, unit="Bohr")
    np.testing.assert_allclose(scf.hf.get_hcore(moved), scf.hf.get_hcore(expected), atol=1e-12)
    assert moved.energy_nuc() == pytest.approx(expected.energy_nuc(), abs=1e-12)
    np.testing.assert_array_equal(mol.atom_coords(), before)


def test_an_unbuilt_molecule_is_symmetrised():
    mol = gto.Mole(atom="O 0 0 0; H 0 0.757 0.586; H 0 -0.758 0.586", verbose=0)
    oxygen, *hydrogens = v2rdm.symmetrized(mol).atom_coords()
    assert np.ptp(np.linalg.norm(hydrogens - oxygen, axis=1)) < 1e-12
    assert not mol.nbas
