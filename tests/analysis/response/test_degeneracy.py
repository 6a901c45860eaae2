import warnings
from dataclasses import replace

import numpy as np
import pytest
from degenerate_states import LEVELS, calculations, lowest
from exact_states import finished, result_of
from pyscf import fci, mcscf, mrpt
from scipy.linalg import expm
from systems import exact_state, hubbard_ring, mean_field, molecule

import v2rdm
from v2rdm.analysis import ekt, erpa
from v2rdm.analysis.response import single_state
from v2rdm.analysis.source.state import as_state
from v2rdm.plugin import one_state

pytestmark = pytest.mark.filterwarnings("error:(ac0|ekt|erpa)")

HYDROGEN_FLUORIDE = "F 0 0 0; H 0 0 1.0"


def casci(mf, size, electrons, orbitals, conditions="PQGT2"):
    mc = mcscf.CASCI(mf, size, electrons)
    mc.fcisolver = v2rdm.FCISolver(mf.mol, conditions)
    return mc.run(orbitals)


@pytest.fixture(scope="module")
def cation():
    """HF+ is ²Π."""
    mf = mean_field(HYDROGEN_FLUORIDE, "6-31g", charge=1, spin=1)
    return mf, mcscf.CASSCF(mf, 4, 5).state_average_().run().mo_coeff


@pytest.mark.parametrize("distortion", [0, pytest.param(1e-5, marks=pytest.mark.thorough), 1e-3])
def test_ac0_in_averaged_orbitals_follows_nevpt2(cation, distortion):
    mf, averaged = cation
    generator = distortion * np.random.default_rng(0).normal(size=averaged.shape)
    orbitals = averaged @ expm(generator - generator.T)
    exact, ours = finished(mcscf.CASCI(mf, 4, 5), orbitals), casci(mf, 4, 5, orbitals)
    assert v2rdm.ac0(exact).e_corr == pytest.approx(mrpt.NEVPT(exact).kernel(), rel=0.1)
    assert v2rdm.ac0(ours).e_corr == pytest.approx(v2rdm.ac0(exact).e_corr, abs=1e-4)
    assert ekt(ours).energies[0] == pytest.approx(ekt(exact).energies[0], abs=2e-4)


def test_an_atom_has_the_roots_of_one_of_its_states():
    """The mixture would give ⁴S three times, and the mean of ²D and ²P."""
    mf = mean_field("O 0 0 0", spin=2)
    result = v2rdm.kernel(mf, frozen=2)
    ours, exact = ekt(result), ekt(finished(mcscf.CASCI(mf, 3, 4)), active_only=True)
    np.testing.assert_allclose(ours.energies, exact.energies, atol=1e-4)
    np.testing.assert_allclose(ours.strengths, exact.strengths, atol=1e-3)
    stalled = ekt(replace(result, status=v2rdm.Status.STALLED))
    np.testing.assert_allclose(stalled.energies, exact.energies, atol=1e-4)


def test_roots_that_an_admixture_makes_are_left_out_or_marked():
    mf = mean_field("F 0 0 0", "6-31g", spin=1)
    ours, exact = mcscf.CASSCF(mf, 3, 5), finished(mcscf.CASSCF(mf, 3, 5))
    ours.fcisolver = v2rdm.FCISolver(mf.mol)
    expected = ekt(exact).energies
    np.testing.assert_allclose(ekt(ours.run()).energies, expected, atol=1e-3)
    with pytest.warns(UserWarning, match="may be spurious"):
        forced = ekt(ours, threshold=1e-12)
    np.testing.assert_allclose(forced.energies[forced.reliable], expected, atol=1e-3)


def test_the_partner_of_a_delta_state_is_no_root():
    atoms = "N 0 0 0; H 0 0 1.04"
    mf, orbitals = mean_field(atoms), mean_field(atoms, spin=2).mo_coeff
    exact = erpa(finished(mcscf.CASCI(mf, 4, 4), orbitals)).energies
    assert exact[0] > 0.1
    np.testing.assert_allclose(erpa(casci(mf, 4, 4, orbitals)).energies[:3], exact[:3], atol=5e-4)


def test_conditions_that_favour_the_mixture_get_a_stronger_field():
    """PQG puts the mixture of CH below its states. Its first line would have half the strength."""
    atoms = "C 0 0 0; H 0 0 1.12"
    mf, orbitals = mean_field(atoms, spin=1), mean_field(atoms, charge=1).mo_coeff
    exact = ekt(finished(mcscf.CASCI(mf, 5, 5), orbitals))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "ekt.*may be spurious")  # PQG's satellites
        ours = ekt(casci(mf, 5, 5, orbitals, "PQG"))
    assert ours.strengths[0] == pytest.approx(exact.strengths[0], abs=0.05)
    assert ours.energies[0] == pytest.approx(exact.energies[0], abs=5e-3)


def test_a_level_of_a_finite_group():
    """The three-site ring with three electrons is ²E."""
    h1, eri = hubbard_ring(3, 4.0)
    result = v2rdm.from_integrals(h1, eri, (2, 1), verbose=0)
    state, _ = single_state.single_state(as_state(result, "test"), "test")
    energy, vector = exact_state(h1, eri, (2, 1))
    expected = np.linalg.eigvalsh(fci.direct_spin1.make_rdm1(vector, 3, (2, 1)))
    np.testing.assert_allclose(np.linalg.eigvalsh(state.one), expected, atol=5e-3)
    assert state.active_energy() == pytest.approx(energy, abs=1e-5)


@pytest.mark.parametrize(
    "make",
    [
        lambda: result_of(*hubbard_ring(6, 4.0), (3, 3)),
        lambda: v2rdm.kernel(molecule("H 0 0 0; H 0 0 4", "6-311g")),
        lambda: v2rdm.kernel(molecule("N 0 0 0", spin=3), frozen=2),
    ],
)
def test_a_single_state_needs_no_second_solve(make, monkeypatch):
    result = make()
    monkeypatch.setattr(one_state, "Session", None)
    assert ekt(result).reliable[0]


def test_a_stretched_chain_is_no_jahn_teller_state():
    """Three equal occupations share one unpaired electron here too."""
    mf = mean_field("H 0 0 0; H 0 0 3.5; H 0 0 7", spin=1)
    state = as_state(v2rdm.kernel(mf), "test")
    assert single_state.single_state(state, "test")[0] is state


@pytest.mark.thorough
@pytest.mark.parametrize("name", LEVELS)
def test_first_row(name):
    warnings.filterwarnings("ignore", ".*may be spurious")  # only the lowest reliable root is compared
    for _, exact, ours in calculations(LEVELS[name]):
        assert v2rdm.ac0(ours).e_corr == pytest.approx(v2rdm.ac0(exact).e_corr, abs=1e-3)
        assert lowest(ekt(ours)) == pytest.approx(lowest(ekt(exact)), abs=1e-3)
