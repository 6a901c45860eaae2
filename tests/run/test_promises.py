"""The bounds hold for the integrals as given, and an option keeps the meaning that the manual states."""

import io
import json

import numpy as np
import pytest
from pyscf import fci, gto, mcscf
from pyscf.lib.logger import Logger
from saved_results import random_integrals
from systems import H4, hubbard_ring, mean_field

import v2rdm
from v2rdm.command.main import main
from v2rdm.model.hamiltonian import Hamiltonian

pytestmark = pytest.mark.filterwarnings("ignore:v2RDM did not converge")


def two_electron_levels(h1, eri):
    """The singlets of any integrals, from the Hamiltonian in symmetric products of two orbitals."""
    norb, one = len(h1), np.eye(len(h1))
    matrix = np.kron(h1, one) + np.kron(one, h1) + eri.transpose(0, 2, 1, 3).reshape(norb**2, -1)
    values, vectors = np.linalg.eigh(
        np.eye(norb**2) + np.einsum("ps,qr->pqrs", one, one).reshape(norb**2, -1)
    )
    singlets = vectors[:, values > 1]
    return np.sort(np.linalg.eigvals(singlets.T @ matrix @ singlets).real)


def paired_dimer(repulsion, odd):
    """Attraction puts both electrons on one site, where pair hopping without exchange lowers the energy."""
    h1, eri = np.zeros((2, 2)), np.zeros((2,) * 4)
    eri[0, 0, 0, 0] = eri[1, 1, 1, 1] = -repulsion
    eri[0, 1, 0, 1] = eri[1, 0, 1, 0] = -odd
    return h1, eri


@pytest.mark.parametrize(("repulsion", "odd", "converges"), [(1e3, 5e-5, False), (1.0, 8e-8, True)])
def test_an_asymmetry_that_is_averaged_away_widens_the_bounds(repulsion, odd, converges):
    h1, eri = paired_dimer(repulsion, odd)
    exact, output = two_electron_levels(h1, eri)[0], io.StringIO()
    result = v2rdm.from_integrals(h1, eri, 2, conditions="PQG", verbose=Logger(output, 2))
    assert result.e_lower <= exact and abs(result.e_tot - exact) <= max(result.error_estimate, 1e-6)
    assert result.converged == converges and ("8-fold symmetry" in output.getvalue()) != converges
    solver = v2rdm.FCISolver(None, "PQG", verbose=0).run(h1, eri, 2, 2)
    assert solver.result.e_lower <= exact


@pytest.mark.parametrize("seed", range(4))
def test_the_error_bound_covers_any_small_asymmetry(seed):
    random, (h1, eri) = np.random.default_rng(seed), random_integrals(3, seed)
    h1, eri = h1 + 1e-8 * random.normal(size=h1.shape), eri + 1e-8 * random.normal(size=eri.shape)
    kept = Hamiltonian.from_arrays(h1, eri, 2)
    change = np.abs(two_electron_levels(h1, eri) - two_electron_levels(kept.h1, kept.eri)).max()
    assert 1e-10 < change <= kept.error_bound < 1e-7


def test_a_small_imaginary_part_counts():
    h1 = 1e-13 * np.array([[0, 1j], [-1j, 0]])
    assert Hamiltonian.from_arrays(h1, np.zeros((2,) * 4), 2).error_bound >= 2e-13


def test_an_asymmetric_model_in_an_scf_object_is_refused():
    h1, eri = paired_dimer(1e3, 5e-5)
    mf = gto.M(verbose=0).set(nelectron=2, incore_anyway=True).RHF()
    mf.get_hcore, mf.get_ovlp, mf._eri = lambda *_: h1, lambda *_: np.eye(2), eri
    with pytest.raises(ValueError, match="not symmetric"):
        v2rdm.kernel(mf, "PQG")


def test_fcidump_records_that_nearly_agree_all_count(tmp_path, capsys):
    h1, eri = paired_dimer(3e3, 5e-5)
    eri[0, 1, 0, 1] = eri[1, 0, 1, 0] = -1e3 - 5e-5
    eri[0, 1, 1, 0] = eri[1, 0, 0, 1] = -1e3
    places = sorted(np.argwhere(eri).tolist(), key=lambda place: -eri[tuple(place)])
    records = [f"{eri[p, q, r, s]:.17g} {p + 1} {q + 1} {r + 1} {s + 1}" for p, q, r, s in places]
    (path := tmp_path / "FCIDUMP").write_text("\n".join(["&FCI NORB=2,NELEC=2 /", *records, "0.0 0 0 0 0"]))
    exact = two_electron_levels(h1, eri)[0]
    assert v2rdm.from_fcidump(path, conditions="PQG", verbose=0).e_lower <= exact
    main([str(path), "--json", "--conditions", "PQG"])
    assert json.loads(capsys.readouterr().out)["e_lower"] <= exact


@pytest.mark.parametrize("conditions", ["P", "PQ", "PT1", "PQT1", "PG", "PT2", "PT2'"])
def test_spin_adaptation_leaves_the_optimum(conditions):
    options = {"nelec": 4, "conditions": conditions, "conv_tol": 1e-5, "verbose": 0}
    adapted, plain = (
        v2rdm.from_integrals(*hubbard_ring(4, 3.0), spin_adapt=choice, **options) for choice in (True, False)
    )
    assert plain.converged and plain.e_tot == pytest.approx(adapted.e_tot, abs=2e-5)
    is_needed = "G" not in conditions and "T2" not in conditions
    assert plain.settings["spin_adapt"] == (plain.blocks == adapted.blocks) == is_needed


@pytest.mark.parametrize("limit", [{"conv_tol": 1e-3}, {"max_cycle_macro": 1}])
def test_every_macro_step_keeps_an_explicit_tolerance(limit):
    mf, used = mean_field(H4, "6-31g"), []
    mc = mcscf.CASSCF(mf, 3, 2).set(**limit)
    mc.fcisolver = v2rdm.FCISolver(mf.mol, "PQG", conv_tol=2e-8)
    mc.kernel(callback=lambda _: used.append(mc.fcisolver.result.settings["conv_tol"]))
    last = mc.fcisolver.result.hamiltonian
    exact = fci.direct_spin0.kernel(last.h1, last.eri, 3, 2, ecore=last.ecore)[0]
    assert set(used) == {2e-8} and mc.fcisolver.converged and mc.e_tot == pytest.approx(exact, abs=2e-8)
