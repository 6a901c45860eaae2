"""A bound is for the Hamiltonian that the caller gave, and `verify` says truly what it has proven."""

import gzip
import json
import shutil
import tracemalloc
import warnings
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pytest
from pyscf import fci
from systems import H4, exact_energy, hubbard_ring, mean_field, molecule

import v2rdm
from v2rdm import checker
from v2rdm.command.main import main

READ_BY_THE_CHECKER = [
    *(f"correlated/{name}" for name in ("h1", "eri", "ecore", "nelec", "error_bound")),
    *("e_lower", "frozen_occupied", "frozen_virtual"),
]


@cache
def triplet():
    """Two electrons in three orbitals, between a frozen core and two empty orbitals."""
    return v2rdm.kernel(mean_field("Li 0 0 0; H 0 0 1.6", spin=2), "PQG", frozen=[0, 4, 5])


@pytest.fixture
def path(tmp_path):
    triplet().save(tmp_path / "result.h5")
    return tmp_path / "result.h5"


def assert_refused_everywhere(path, cause):
    for read in (v2rdm.verify, v2rdm.load):
        with pytest.raises(ValueError, match=cause):
            read(path)
    with pytest.raises(SystemExit, match=cause):
        checker.main([str(path)])


@pytest.mark.parametrize("name", READ_BY_THE_CHECKER)
def test_a_bit_that_a_program_flips_is_refused(path, name):
    with h5py.File(path, "r+") as file:
        values = file[name][...]
        values.reshape(-1).view(np.uint64)[0] ^= np.uint64(1 << 50 if values.dtype == float else 1)
        file[name][...] = values
    assert_refused_everywhere(path, f"{name} fails its checksum")


def test_a_scalar_without_its_checksum_proves_nothing(path):
    with h5py.File(path, "r+") as file:
        del file["correlated/ecore"]
        file["correlated/ecore"] = 1.0
    with pytest.raises(ValueError, match="ecore fails its checksum"):
        v2rdm.verify(path)


def test_no_flip_on_the_disk_changes_what_is_proven(path):
    content = path.read_bytes()
    right = v2rdm.verify(path)
    refused = 0
    for position in range(0, len(content), len(content) // 40):
        damaged = bytearray(content)
        damaged[position] ^= 1 << position % 8
        path.write_bytes(damaged)
        try:
            assert v2rdm.verify(path) == right, position
        except ValueError:
            refused += 1
    assert refused > 5


def test_the_checker_refuses_a_format_that_it_does_not_know(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2
    assert_refused_everywhere(path, "format version")


def test_every_way_of_checking_says_what_the_bound_is_for(path, capsys):
    verification = v2rdm.verify(path)
    assert (verification.norb, verification.nelec) == (3, (2, 0))
    assert (verification.frozen_occupied, verification.frozen_virtual) == ((0,), (4, 5))
    assert verification.confirmed and verification.e_claimed == triplet().e_lower
    assert str(v2rdm.verify(triplet())).splitlines()[:3] == str(verification).splitlines()[:3]

    checker.main([str(path)])
    printed = capsys.readouterr().out
    for words in ("2 correlated", "S = 1, multiplicity 3", "3 correlated, 1 frozen core, 2 frozen empty"):
        assert words in printed
    assert float(printed.split()[-1]) == verification.e_lower

    assert main([str(path), "--verify", "--json"]) == 0
    expected = {"electrons": 2, "spin": 2, "orbitals": 3, "frozen_core": 1, "frozen_empty": 2}
    assert json.loads(capsys.readouterr().out).items() >= (expected | {"confirmed": True}).items()


@pytest.mark.parametrize(("excess", "confirmed"), [(-1.0, True), (0.0, True), (5e-7, False), (1.0, False)])
def test_a_claim_above_the_proof_is_not_confirmed(path, capsys, excess, confirmed):
    claim = v2rdm.verify(path).e_lower + excess
    v2rdm.Result(**vars(v2rdm.load(path)) | {"e_lower": claim}).save(path)
    assert v2rdm.verify(path).confirmed == confirmed
    assert main([str(path), "--verify"]) == (0 if confirmed else 1)
    assert ("not confirmed" in capsys.readouterr().err) != confirmed


def test_the_certificate_of_another_geometry_confirms_nothing(tmp_path, capsys):
    near = mean_field(H4)
    v2rdm.kernel(near, "PQG").save(tmp_path / "near.h5")
    v2rdm.kernel(mean_field(H4, unit="bohr"), "PQG").save(tmp_path / "other.h5")
    with h5py.File(tmp_path / "near.h5", "r+") as file, h5py.File(tmp_path / "other.h5") as other:
        del file["certificate"]
        other.copy("certificate", file)
    assert v2rdm.verify(tmp_path / "near.h5").e_lower < exact_energy(near)
    assert main([str(tmp_path / "near.h5"), "--verify"]) == 1
    with pytest.raises(SystemExit, match="does not prove the claimed bound"):
        checker.main([str(tmp_path / "near.h5")])
    assert "NOT confirmed" in capsys.readouterr().out


def test_a_file_of_the_first_release_with_certificates_is_confirmed(tmp_path):
    released = Path(__file__).parent / "released" / "version3" / "certified.h5"
    verification = v2rdm.verify(released)
    assert verification.confirmed
    assert verification.e_lower == pytest.approx(exact_energy(mean_field(H4, spin=2)), abs=1e-4)
    v2rdm.load(shutil.copy(released, tmp_path)).save(tmp_path / "again.h5")
    assert v2rdm.verify(tmp_path / "again.h5") == verification


def lowest_eigenvalue(h1, eri, nelec):
    """Of the Hamiltonian matrix, built without any symmetry of the integrals."""
    norb = len(h1)
    shape = [fci.cistring.num_strings(norb, count) for count in nelec]
    operator = fci.direct_nosym.absorb_h1e(h1, eri, norb, nelec, 0.5)
    basis = np.eye(np.prod(shape)).reshape(-1, *shape)
    matrix = [fci.direct_nosym.contract_2e(operator, vector, norb, nelec).ravel() for vector in basis]
    return np.linalg.eigvals(matrix).real.min()


def asymmetric_dimer(size):
    """Exchange without pair hopping, which averaging over the 8 permutations removes."""
    h1, eri = hubbard_ring(2, 100.0)
    antisymmetric = np.array([[0.0, 1.0], [-1.0, 0.0]])
    return h1, eri + size * np.multiply.outer(antisymmetric, antisymmetric)


@pytest.mark.filterwarnings("ignore:v2RDM did not converge")
@pytest.mark.parametrize("size", [2e-6, -2e-6])
def test_bounds_hold_for_integrals_before_they_were_averaged(size, tmp_path):
    h1, eri = asymmetric_dimer(size)
    exact = lowest_eigenvalue(h1, eri, (1, 1))
    result = v2rdm.from_integrals(h1, eri, (1, 1), conv_tol=1e-9, verbose=0)
    result.save(tmp_path / "first.h5")
    loaded = v2rdm.load(tmp_path / "first.h5")
    loaded.save(tmp_path / "second.h5")
    for source in (result, loaded, tmp_path / "first.h5", tmp_path / "second.h5"):
        verification = v2rdm.verify(source)
        assert verification.confirmed
        assert exact - 1e-4 < verification.e_lower <= exact


@pytest.mark.filterwarnings("ignore:v2RDM did not converge")
@pytest.mark.parametrize("seed", range(3))
def test_bounds_hold_for_the_noisy_integrals_of_a_model_mean_field(seed):
    h1, eri = asymmetric_dimer(2e-4)
    noise = 2e-5 * np.random.default_rng(seed).normal(size=eri.shape)
    eri = eri + noise - noise.transpose(2, 3, 0, 1)  # no part of the operator, but it passes for rounding
    mf = molecule([]).set(nelectron=2, incore_anyway=True).RHF()
    mf.get_hcore = lambda *_: h1
    mf.get_ovlp = lambda *_: np.eye(2)
    mf._eri = eri
    mf.mo_coeff = np.linalg.eigh(h1)[1]
    mf.mo_occ = np.array([2.0, 0.0])
    result = v2rdm.kernel(mf, "PQG")
    exact = lowest_eigenvalue(h1, (eri + eri.transpose(2, 3, 0, 1)) / 2, (1, 1))
    assert exact - 1e-2 < v2rdm.verify(result).e_lower <= exact
    assert result.e_lower <= exact


def two_close_gaussians(distance):
    """Both are filled, so an orbital with huge coefficients carries energy."""
    return mean_field(f"He 0 0 0; ghost-He 0 0 {distance}", [[0, [1.0, 1.0]]], charge=-2)


@pytest.mark.parametrize(
    ("distance", "frozen"), [(0.00085, None), (0.0009, None), (0.0012, None), (0.0012, [1])]
)
def test_bounds_allow_for_the_rounding_of_a_nearly_dependent_basis(distance, frozen):
    # The energy is even in the distance, so wider ones with little rounding give it by interpolation.
    wider = np.array([0.02, 0.03, 0.04, 0.05])
    series = np.polyfit(wider**2, [two_close_gaussians(width).e_tot for width in wider], 3)
    exact = np.polyval(series, distance**2)
    with pytest.warns(RuntimeWarning, match="stalled"):
        result = v2rdm.kernel(two_close_gaussians(distance), "PQG", frozen=frozen)
    assert not result.converged and abs(result.e_tot - exact) < result.error_estimate
    assert exact - 3e-3 < result.e_lower < exact
    assert exact - 3e-3 < v2rdm.verify(result).e_lower < exact
    assert v2rdm.kernel(two_close_gaussians(distance), "PQG", frozen=frozen, conv_tol=3e-3).converged


@pytest.mark.parametrize(
    ("atom", "basis", "frozen"),
    [("Kr", "unc-cc-pvdz", [*range(17), *range(19, 77)]), ("H 0 0 0; H 0 0 0.74", "6-31++g", None)],
)
def test_tight_or_diffuse_functions_alone_cost_no_digits(atom, basis, frozen):
    result = v2rdm.kernel(mean_field(atom, basis), "PQG", frozen=frozen, conv_tol=1e-8)
    assert result.converged and result.hamiltonian.error_bound < 1e-9


@cache
def unfinished(atoms, spin, conditions):
    chain = [("H", (0, 0.1 * index**2, index)) for index in range(atoms)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return v2rdm.kernel(mean_field(chain, spin=spin), conditions, max_cycle=20, polish=False)


@pytest.mark.parametrize(
    "system",
    [
        (10, 0, "PQG"),
        pytest.param((10, 10, "PQG"), marks=pytest.mark.thorough),
        pytest.param((7, 1, "PQGT1T2'"), marks=pytest.mark.thorough),
        pytest.param((6, 0, "PQGD3Q3"), marks=pytest.mark.thorough),
    ],
    ids=str,
)
@pytest.mark.parametrize("kind", ["fresh", "file", "gzipped"])
def test_the_check_keeps_to_max_memory(system, kind, tmp_path):
    source = result = unfinished(*system)
    if kind != "fresh":
        result.save(source := tmp_path / "result.h5")
    if kind == "gzipped":
        source.write_bytes(gzip.compress(source.read_bytes(), 1))
    overhead = 2.5 if kind == "gzipped" else 0.5  # MB of Python's objects, and of gzip's buffers
    bounds = []
    for limit in (0.1, 0.5, 2, 8, 100):
        tracemalloc.start()
        try:
            bounds.append(v2rdm.verify(source, max_memory=limit).e_lower)
        except MemoryError:
            assert limit < 100
        finally:
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
        assert peak < limit + overhead
    assert 0 < len(bounds) < 5
    assert bounds == pytest.approx([bounds[-1]] * len(bounds), abs=1e-9)
    assert bounds[-1] > result.e_lower - 1e-6
