"""Each kind of mean field, with two correlated electrons so that PySCF's own answer is the exact one."""

import numpy as np
import pytest
from pyscf import ao2mo, dft, gto, mcscf, scf
from pyscf.pbc import gto as pbc_gto
from pyscf.tools import fcidump
from systems import LITHIUM_HYDRIDE, energy_from_rdms, exact_energy, exact_state, hubbard_ring, molecule

import v2rdm
from v2rdm.model.hamiltonian import transform
from v2rdm.plugin.system.molecule import guess_dimensions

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


@pytest.mark.filterwarnings("ignore:the basis is so nearly dependent")
@pytest.mark.parametrize("distance", [0.002, 0.003, 0.01])
def test_the_rounding_of_a_nearly_dependent_basis_is_accepted_everywhere(distance):
    mf = molecule(f"He 0 0 0; ghost-He 0 0 {distance}", "6-31g").RHF().run()
    norb = mf.mo_coeff.shape[1]
    right, mc = mcscf.CASCI(mf, norb, 2).kernel()[0], mcscf.CASCI(mf, norb, 2)
    mc.fcisolver = v2rdm.FCISolver(mf.mol, "PQG")
    whole = transform(mf.mol.intor("int2e"), mf.mo_coeff)
    energies = [v2rdm.kernel(mf, "PQG").e_tot, mc.kernel()[0]]
    energies.append(v2rdm.from_integrals(mc.get_h1eff()[0], whole, 2, conditions="PQG").e_tot)
    assert energies == pytest.approx([right] * 3, abs=1e-5)


@pytest.mark.parametrize("run", [False, True])
def test_a_mean_field_from_an_fcidump(run, tmp_path):
    origin, path = molecule(H2, "6-31g").RHF().run(), str(tmp_path / "FCIDUMP")
    fcidump.from_scf(origin, path)
    mf = fcidump.to_scf(path).set(verbose=0, init_guess="1e")
    method = v2rdm.V2RDM(mf.run() if run else mf, "PQG", frozen=[3])
    assert method.reset().kernel() == pytest.approx(mcscf.CASCI(origin, 3, 2).kernel()[0], abs=2e-6)
    assert method.analyze()[1] is None and method.result.molecule is None


def test_a_model_under_a_fitted_hessian_keeps_its_integrals():
    mf = molecule(H2).RHF()
    mf._eri = mf.mol.intor("int2e", aosym="s8") / 2
    right = mcscf.CASCI(mf.run(), 2, 2).kernel()[0]
    assert v2rdm.kernel(mf.newton().density_fit("weigend"), "PQG").e_tot == pytest.approx(right, abs=2e-6)


@pytest.mark.parametrize(
    ("atom", "basis", "cart"),
    [
        ("Ne 0.1 0.2 0.3", "cc-pvdz", False),
        ("N 0 0 0; N 0.6 0.6 0.6", "cc-pvdz", True),
        ("H1 0 0 0; H2 0 0 1", {"H1": "cc-pvdz", "H2": "sto-3g"}, False),
        ("H1 0 0 0; H2 0 0 1", {"H1": "6-31g", "H2": "6-31g"}, False),
    ],
)
def test_the_irreps_are_those_of_pyscf_without_its_private_method(atom, basis, cart, monkeypatch):
    right = molecule(atom, basis, cart=cart, symmetry=True)
    labels = np.repeat(right.irrep_id, [functions.shape[1] for functions in right.symm_orb]) % 10
    monkeypatch.delattr(gto.MoleBase, "_build_symmetry", raising=False)
    found = guess_dimensions(molecule(atom, basis, cart=cart), None, (1, 1))[0]
    assert sorted(np.unique(found, return_counts=True)[1]) == sorted(np.unique(labels, return_counts=True)[1])
