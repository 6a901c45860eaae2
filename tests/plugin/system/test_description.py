"""A saved molecule gives the same Hamiltonian again, or the file names the difference."""

import numpy as np
import pytest
from pyscf import gto, qmmm, scf
from systems import molecule

import v2rdm

HEH = "He 0 0 0; H 0 0 0.8"
TIGHT = {"He": [[0, [1e7, 1]], [0, [1.0, 1]]], "H": [[0, [1e7, 1]], [0, [0.5, 1]]]}


def saved(mf, tmp_path):
    v2rdm.kernel(mf, "P").save(tmp_path / "result.h5")
    result = v2rdm.load(tmp_path / "result.h5")
    keywords = dict(result.molecule)
    atoms = list(zip(keywords.pop("symbols"), keywords.pop("coordinates"), strict=True))
    return gto.M(atom=atoms, unit="Bohr", verbose=0, **keywords), result.settings.get(
        "missing_from_molecule", {}
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda: molecule(HEH, TIGHT, charge=1, nucmod="G").RHF(),
        lambda: molecule(HEH, TIGHT, charge=1, nucmod={2: "G"}).RHF(),
        lambda: molecule(HEH, spin=1).set(nelectron=1).RHF(),
        lambda: molecule("H1 0 0 0; H2 0 0 1; ghost-H 0 1 0", {"H1": "6-31g", "default": "sto-3g"}).RHF(),
        lambda: molecule("Na 0 0 0", {"Na": [[0, [0.1, 1]]]}, ecp="lanl2dz", spin=1).RHF(),
        lambda: molecule("He 0 0 0", "gth-szv", pseudo="gth-pade").RHF(),
    ],
)
def test_what_survives(make, tmp_path):
    mf = make()
    again, missing = saved(mf, tmp_path)
    np.testing.assert_allclose(scf.hf.get_hcore(again), mf.get_hcore(), rtol=0, atol=1e-7)
    assert again.nelec == mf.mol.nelec and not missing


def doubled_repulsion(mol):
    return mol.RHF().set(_eri=2 * mol.intor("int2e", aosym="s8"))


@pytest.mark.parametrize(
    ("make", "names"),
    [
        (lambda mol: mol.RHF().x2c(), {"core_hamiltonian"}),
        (lambda mol: qmmm.mm_charge(mol.RHF(), [(0, 3, 0)], [0.5]), {"core_hamiltonian", "nuclear_energy"}),
        (lambda mol: mol.RHF().density_fit("weigend"), {"density_fitting"}),
        (lambda mol: mol.set_nuc_mod(0, 1e3).RHF(), {"nuclear_exponents"}),
        (lambda mol: mol.set(omega=0.4).RHF(), {"omega"}),
        (doubled_repulsion, {"two_electron_integrals"}),
    ],
)
def test_what_does_not_is_named(make, names, tmp_path):
    assert saved(make(molecule(HEH, charge=1)), tmp_path)[1].keys() == names
