"""The pipeline from a molecule or from integrals, against FCI."""

import io

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf
from systems import (
    H4,
    LITHIUM_HYDRIDE,
    WATER,
    energy_from_rdms,
    exact_energy,
    exact_state,
    hubbard_ring,
    integrals,
    mean_field,
    molecule,
    random_rotation,
)

import v2rdm

WATER_PQG = -75.73065907  # from an independent implementation
H2 = "H 0 0 0; H 0 0 0.9"


@pytest.fixture(scope="module")
def water():
    return mean_field(WATER)


@pytest.fixture
def no_scf(monkeypatch):
    monkeypatch.setattr(scf.hf, "kernel", lambda *args, **keywords: pytest.fail("the SCF was started"))


def test_the_energy_follows_from_the_rdms_and_from_the_file(water, tmp_path):
    result = v2rdm.kernel(water, conditions="PQG")
    assert result.converged and result.e_tot == pytest.approx(WATER_PQG, abs=1.2e-6)
    assert WATER_PQG - 1e-5 < result.e_lower < WATER_PQG + 2e-7
    assert np.array_equal(result.mo_coeff, water.mo_coeff)
    result.save(tmp_path / "water.h5")
    for source in (result, v2rdm.load(tmp_path / "water.h5")):
        energy, rdm1, rdm2 = source
        assert energy_from_rdms(water, source.mo_coeff, rdm1, rdm2) == pytest.approx(energy, abs=1e-9)
    assert "-75.73065" in repr(result) and len(repr(result)) < 120


@pytest.mark.parametrize(
    ("atom", "basis", "charge", "spin", "conditions"),
    [
        ("H", "sto-3g", 0, 1, "PQGT1T2'"),
        ("H", "cc-pvdz", 0, 1, "PQGT1T2'"),
        ("H", "6-31g", 1, 0, "PQG"),
        ("He", "sto-3g", 0, 0, "PQGT1T2'"),
        (H2, "6-31g", 0, 0, "P"),
        (H2, "6-31g", 0, 0, "PQGT1T2'"),
        (H2, "sto-3g", 0, 2, "PQGT1T2'"),
        (H2, "6-31g", 0, 2, "PQG"),
        (H2, "6-31g", 1, 1, "PQGT1T2'"),
        ("Li", "sto-3g", 0, 1, "PQGT1T2'"),
        ("O 0 0 0; H 0 0 0.97", "sto-3g", 0, 1, "PQGT1T2'"),
        ("F 0 0 0; H 0 0 0.92", "sto-3g", 0, 0, "PQG"),
        ("Ne", "sto-3g", 0, 0, "PQGT1T2'"),
    ],
)
def test_cases_where_the_relaxation_is_exact(atom, basis, charge, spin, conditions):
    mol = molecule(atom, basis, charge=charge, spin=spin)
    result = v2rdm.kernel(mol, conditions=conditions)
    exact = exact_energy(mol.RHF().run()) if mol.nelectron else 0.0
    assert result.converged and result.e_tot == pytest.approx(exact, abs=1e-6)
    assert result.e_lower <= exact + 1e-9
    comparison = v2rdm.compare_fci(result)
    assert comparison.e_fci == pytest.approx(exact, abs=1e-9)
    assert comparison.error == result.e_tot - comparison.e_fci
    assert comparison.rdm1_error < 5e-3 and comparison.rdm2_error < 1e-2


@pytest.mark.parametrize("options", [{"symmetry": False}, {"spin_adapt": False}, {}])
@pytest.mark.parametrize("rotate", [False, True])
def test_symmetry_spin_adaptation_and_rotation_leave_the_energy(water, options, rotate):
    mf = water.copy()
    if rotate:
        mf.mo_coeff = water.mo_coeff @ random_rotation(7)
    result = v2rdm.kernel(mf, conditions="PQG", **options)
    assert result.converged and result.e_tot == pytest.approx(WATER_PQG, abs=1.2e-6)
    assert energy_from_rdms(mf, mf.mo_coeff, result.rdm1, result.rdm2) == pytest.approx(
        result.e_tot, abs=1e-9
    )
    reference = v2rdm.kernel(molecule(WATER, symmetry=True), conditions="PQG")
    assert (sorted(result.blocks) == sorted(reference.blocks)) == (not options)


@pytest.mark.parametrize("nelec", [(2, 1), (1, 2)])
def test_spin_resolved_rdms_match_fci(nelec):
    h1, eri = integrals(mean_field(H4))
    energy, state = exact_state(h1, eri, nelec)
    result = v2rdm.from_integrals(h1, eri, nelec, ecore=1.5, conv_tol=1e-8, verbose=0)
    assert result.e_tot == pytest.approx(energy + 1.5, abs=1e-5)
    one, two = fci.direct_spin1.make_rdm12s(state, 4, nelec)
    np.testing.assert_allclose(result.rdm1s, one, atol=2e-3)
    np.testing.assert_allclose(result.rdm2s, two, atol=2e-3)


def test_a_molecule_with_more_beta_electrons():
    result = v2rdm.kernel(molecule("Li", spin=-1), conditions="PQG")
    assert [np.trace(part) for part in result.rdm1s] == pytest.approx([1, 2])
    assert abs(v2rdm.compare_fci(result).error) < 1e-6


def test_rdms_of_a_lattice_come_back_in_the_site_basis():
    h1, eri = hubbard_ring(6, 4.0)
    result = v2rdm.from_integrals(h1, eri, 6, conditions="PQG", verbose=0)
    assert result.converged and result.e_tot < exact_state(h1, eri, (3, 3))[0]
    assert np.diag(result.rdm1) == pytest.approx(np.ones(6), abs=1e-4)
    assert np.vdot(h1, result.rdm1) + np.vdot(eri, result.rdm2) / 2 == pytest.approx(result.e_tot, abs=1e-9)


@pytest.mark.parametrize(
    ("frozen", "active"), [(1, [1, 2, 3, 4, 5]), ([0, 3, 4], [1, 2, 5]), ([0, -1], [1, 2, 3, 4])]
)
def test_frozen_orbitals_match_casci(frozen, active):
    mf = mean_field(LITHIUM_HYDRIDE, symmetry=True)
    result = v2rdm.kernel(mf, conditions="PQG", frozen=frozen)
    mc = mcscf.CASCI(mf, len(active), 2)
    assert result.e_tot == pytest.approx(mc.kernel(mc.sort_mo(active, base=0))[0], abs=1e-6)
    assert energy_from_rdms(mf, mf.mo_coeff, result.rdm1, result.rdm2) == pytest.approx(
        result.e_tot, abs=1e-9
    )
    assert abs(v2rdm.compare_fci(result).error) < 1e-6


def test_the_callers_objects_are_unchanged():
    mol = molecule(LITHIUM_HYDRIDE)
    unsolved, solved = mol.RHF(), mol.RHF().run()
    before = mol.dumps(), dict(vars(unsolved)), dict(vars(solved)), solved.mo_coeff.copy()
    for system in (mol, unsolved, solved):
        v2rdm.kernel(system, conditions="PQG", frozen=1).mo_coeff[:] = 0
    assert mol.dumps() == before[0] and np.array_equal(solved.mo_coeff, before[3])
    for mf, attributes in ((unsolved, before[1]), (solved, before[2])):
        assert vars(mf).keys() == attributes.keys()
        assert all(vars(mf)[name] is value for name, value in attributes.items())


def test_the_molecule_can_be_rebuilt_from_its_description():
    mol = molecule("Na 0 0 0; H 0 0 1.9", {"Na": "lanl2dz", "H": "sto-3g"}, ecp={"Na": "lanl2dz"})
    saved = dict(v2rdm.kernel(mol, conditions="P").molecule)
    atoms = list(zip(saved.pop("symbols"), saved.pop("coordinates"), strict=True))
    rebuilt = gto.M(atom=atoms, unit="Bohr", **saved)
    np.testing.assert_allclose(rebuilt.RHF().get_hcore(), mol.RHF().get_hcore(), atol=1e-12)


@pytest.mark.filterwarnings("ignore")
def test_an_early_stop_returns_its_best_result(water):
    result = v2rdm.kernel(water, conditions="PQG", max_cycle=5)
    assert not result.converged and result.status is v2rdm.Status.MAX_CYCLE
    assert result.e_lower < WATER_PQG


def test_progress_follows_verbose():
    mol = molecule(H2)
    mol.stdout = io.StringIO()
    v2rdm.kernel(mol)
    assert not mol.stdout.getvalue()
    v2rdm.kernel(mol, verbose=4)
    assert "PQG" in mol.stdout.getvalue()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"conditions": "PQX"}, "unknown condition"),
        ({"conv_tolerance": 1e-3}, "conv_tolerance"),
        ({"verbose": "loud"}, "verbose"),
        ({"frozen": 7}, "none of the 7 orbitals"),
        ({"frozen": 6}, "doubly occupied"),
        ({"frozen": [9]}, "orbital 9"),
        ({"frozen": -1}, "frozen must be"),
        ({"frozen": 1.5}, "frozen must be"),
        ({"frozen": [[0], [0]]}, "one list"),
    ],
)
def test_bad_options_are_named(water, options, message):
    with pytest.raises(ValueError, match=message):
        v2rdm.kernel(water, **options)


def test_an_open_shell_cannot_be_frozen():
    with pytest.raises(ValueError, match="orbital 1, whose occupation is 1"):
        v2rdm.kernel(molecule("Li", spin=1), frozen=2)


@pytest.mark.parametrize("orbital", [1, 2])
def test_a_partly_filled_orbital_cannot_be_frozen(orbital):
    mf = molecule(H4).RHF().run()
    mf.mo_occ = np.array([2.0, 1.8, 0.2, 0.0])
    with pytest.raises(ValueError, match=f"orbital {orbital}, whose occupation is"):
        v2rdm.kernel(mf, "PQG", frozen=[orbital])


def test_the_errors_of_the_rdms_are_their_distances_from_fci():
    mf = molecule(H4).RHF().run()
    result = v2rdm.kernel(mf, "PQG")
    exact = fci.direct_spin1.make_rdm12(exact_state(*integrals(mf), (2, 2))[1], 4, (2, 2))
    comparison = v2rdm.compare_fci(result)
    assert comparison.rdm1_error == pytest.approx(np.linalg.norm(result.rdm1 - exact[0]), abs=1e-5)
    assert comparison.rdm2_error == pytest.approx(np.linalg.norm(result.rdm2 - exact[1]), abs=1e-5)
    assert comparison.rdm2_error > 1e-3


def test_too_many_electrons_for_the_basis(no_scf):
    with pytest.raises(ValueError, match="impossible electron count"):
        v2rdm.kernel(molecule("He", spin=2))


def test_a_job_too_large_is_refused_before_the_scf(no_scf):
    with pytest.raises(MemoryError, match="max_memory"):
        v2rdm.kernel(molecule("Cl 0 0 0; Cl 0 0 1.99", "cc-pvqz"))


def test_an_unwritable_chkfile_is_reported_before_the_scf(no_scf, tmp_path):
    with pytest.raises((OSError, ValueError), match="missing"):
        v2rdm.kernel(molecule(WATER), chkfile=tmp_path / "missing" / "run.chk")


def test_fci_is_refused_where_it_would_not_fit(water):
    with pytest.raises(MemoryError, match="determinants"):
        v2rdm.compare_fci(v2rdm.kernel(water, conditions="PQG"), max_memory=0.01)
