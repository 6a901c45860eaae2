"""Each kind of mean field, with two correlated electrons so that PySCF's own answer is the exact one."""

import numpy as np
import pytest
from pyscf import ao2mo, dft, gto, mcscf, scf
from pyscf.pbc import gto as pbc_gto
from systems import LITHIUM_HYDRIDE, energy_from_rdms, exact_energy, exact_state, hubbard_ring, molecule

import v2rdm

H2 = "H 0 0 0; H 0 0 0.9"


def in_a_field(mol):
    mf = scf.RHF(mol)
    hcore = mf.get_hcore() + 0.02 * mol.intor("int1e_r")[0]
    mf.get_hcore = lambda *args: hcore
    return mf


def direct(mol):
    mf = scf.RHF(mol).run()
    mf._eri = None
    return mf


def hubbard_model(nelec, eri=None):
    h1, on_site = hubbard_ring(4, 3.0)
    mol = gto.M(verbose=0)
    mol.nelectron, mol.spin, mol.incore_anyway = sum(nelec), nelec[0] - nelec[1], True
    mf = scf.RHF(mol)
    mf.get_hcore, mf.get_ovlp = lambda *args: h1, lambda *args: np.eye(4)
    mf._eri = ao2mo.restore(8, on_site, 4) if eri is None else eri
    mf.init_guess = "1e"
    return mf


@pytest.mark.parametrize(
    ("make", "keywords"),
    [
        (scf.ROHF, {"spin": 2}),
        (lambda mol: dft.RKS(mol, xc="b3lyp"), {}),
        (lambda mol: scf.RHF(mol).x2c(), {}),
        (lambda mol: scf.RHF(mol).density_fit("weigend"), {}),
        (lambda mol: dft.RKS(mol, xc="pbe").density_fit("weigend"), {}),
        (lambda mol: scf.RHF(mol).newton(), {}),
        (in_a_field, {"symmetry": True}),
        (in_a_field, {}),
        (direct, {"cart": True}),
    ],
    ids=["rohf", "ks", "x2c", "df", "df-ks", "newton", "field against labels", "field", "direct"],
)
def test_frozen_core_energy_matches_casci(make, keywords):
    mf = make(molecule(LITHIUM_HYDRIDE, **keywords))
    if mf.mo_coeff is None:
        mf.run()
    result = v2rdm.kernel(mf, conditions="PQG", frozen=1)
    reference = mf.copy()
    reference.mol = molecule(LITHIUM_HYDRIDE, **keywords | {"symmetry": False})
    assert result.converged
    assert result.e_tot == pytest.approx(
        mcscf.CASCI(reference, 5, 2).kernel(np.array(mf.mo_coeff))[0], abs=1e-6
    )


def test_ecp():
    mf = molecule("Na 0 0 0; H 0 0 1.9", {"Na": "lanl2dz", "H": "sto-3g"}, ecp={"Na": "lanl2dz"}).RHF().run()
    assert v2rdm.kernel(mf, conditions="PQG").e_tot == pytest.approx(exact_energy(mf), abs=1e-6)


def test_unrestricted_orbitals_with_broken_symmetry():
    mol = molecule("H 0 0 0; H 0 0 2.5", "6-31g")
    mf = scf.UHF(mol).run(np.array([np.diag([1.0, 0, 0, 0]), np.diag([0, 0, 1.0, 0])]))
    assert mf.spin_square()[0] > 0.5
    result = v2rdm.kernel(mf, conditions="PQG")
    assert result.e_tot == pytest.approx(exact_energy(mol.RHF().run()), abs=1e-6)
    assert energy_from_rdms(mf, result.mo_coeff, result.rdm1, result.rdm2) == pytest.approx(
        result.e_tot, abs=1e-9
    )


@pytest.mark.parametrize(("make", "restricted"), [(scf.UHF, scf.ROHF), (dft.UKS, dft.ROKS)])
def test_an_unrestricted_core_is_frozen_like_a_restricted_one(make, restricted):
    mol = molecule(LITHIUM_HYDRIDE, spin=2)
    energy = v2rdm.kernel(make(mol).run(), conditions="PQG", frozen=1).e_tot
    assert energy == pytest.approx(mcscf.CASCI(restricted(mol).run(), 5, 2).kernel()[0], abs=1e-4)


def test_dropped_linear_dependencies():
    mf = molecule(H2 + "; ghost-H 0 0 0.90001", "6-31g").RHF().run()
    assert mf.mo_coeff.shape == (6, 4)
    result = v2rdm.kernel(mf, conditions="PQG")
    assert result.rdm1.shape == (4, 4) and result.e_tot == pytest.approx(exact_energy(mf), abs=1e-6)


@pytest.mark.parametrize("nelec", [(1, 1), (2, 0)])
def test_model_hamiltonian(nelec):
    method = v2rdm.V2RDM(hubbard_model(nelec), conditions="PQG").run()
    assert method.e_tot == pytest.approx(exact_state(*hubbard_ring(4, 3.0), nelec)[0], abs=1e-6)
    assert method.result.molecule is None and method.analyze()[0][0].sum() == pytest.approx(2)


def test_a_model_without_the_symmetry_of_real_orbitals_is_refused():
    mf = hubbard_model((1, 1)).run()
    mf._eri = hubbard_ring(4, 3.0)[1]
    mf._eri[0, 1, 1, 0] = mf._eri[1, 0, 0, 1] = 0.5
    with pytest.raises(ValueError, match="not symmetric"):
        v2rdm.kernel(mf)


def test_a_chosen_irrep_gets_a_warning():
    mf = molecule(H2, symmetry="D2h").RHF().run(irrep_nelec={"B1u": 2})
    with pytest.warns(UserWarning, match="any irrep"):
        assert v2rdm.kernel(mf).e_tot == pytest.approx(exact_energy(mf), abs=1e-6)


def with_orbitals(mol, change):
    mf = mol.RHF().run()
    return mf.set(mo_coeff=change(mf.mo_coeff))


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (scf.GHF, NotImplementedError, "GHF"),
        (scf.DHF, NotImplementedError, "not supported"),
        (lambda mol: mol.RHF().PCM(), NotImplementedError, "solvent"),
        (lambda mol: pbc_gto.M(atom=H2, a=4 * np.eye(3), verbose=0), NotImplementedError, "periodic"),
        (lambda mol: pbc_gto.M(atom=H2, a=4 * np.eye(3), verbose=0).RHF(), NotImplementedError, "periodic"),
        (lambda mol: mcscf.CASCI(mol.RHF(), 2, 2), TypeError, "FCISolver"),
        (lambda mol: with_orbitals(mol, lambda orbitals: orbitals * 1j), ValueError, "complex"),
        (lambda mol: with_orbitals(mol, lambda orbitals: orbitals * 1.01), ValueError, "not orthonormal"),
    ],
)
def test_what_is_not_supported_is_refused(make, error, message):
    with pytest.raises(error, match=message):
        v2rdm.kernel(make(molecule(H2)))
