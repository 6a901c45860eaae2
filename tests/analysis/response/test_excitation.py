import warnings

import numpy as np
import pytest
from exact_states import finished, full_ci, result_of
from pyscf import fci, mcscf, tdscf
from systems import H4, LITHIUM_HYDRIDE, WATER, exact_state, hubbard_ring, integrals, mean_field, molecule

import v2rdm
from v2rdm.analysis import erpa

pytestmark = pytest.mark.filterwarnings("error:erpa")

HYDROGEN = "H 0 0 0; H 0 0 0.7414"
REFERENCES = [
    (HYDROGEN, "cc-pvdz", [[0.51118695, 0.80399001, 1.13850737], [0.39210597, 0.64618873, 0.99303785]]),
    (LITHIUM_HYDRIDE, "6-31g", [[0.13981279, 0.16010788, 0.16010788], [0.10406146, 0.14802793, 0.14802793]]),
    (WATER, "sto-6g", [[0.4594502, 0.54253205, 0.63475584], [0.40428572, 0.51092429, 0.51225536]]),
]


def lowest(source):
    return [erpa(source, singlet).energies[:3] for singlet in (True, False)]


@pytest.mark.parametrize(("atom", "basis", "expected"), REFERENCES)
def test_reference_values_from_fci(atom, basis, expected):
    np.testing.assert_allclose(lowest(full_ci(mean_field(atom, basis))), expected, atol=1e-6, rtol=0)


@pytest.mark.thorough
@pytest.mark.parametrize(("atom", "basis", "expected"), REFERENCES)
def test_reference_values_from_the_sdp(atom, basis, expected):
    np.testing.assert_allclose(lowest(v2rdm.kernel(molecule(atom, basis))), expected, atol=1e-3, rtol=0)


@pytest.mark.parametrize("singlet", [True, False])
@pytest.mark.parametrize("frozen", [None, [0, -1]])
def test_a_determinant_gives_time_dependent_hartree_fock(singlet, frozen):
    mf = mean_field(WATER)
    mc = mcscf.CASSCF(mf, 1, 2, frozen=frozen).run()
    expected = tdscf.TDHF(mf, frozen=frozen and [0, 6]).run(singlet=singlet, nstates=3, conv_tol=1e-8)
    roots = erpa(mc, singlet)
    np.testing.assert_allclose(roots.energies[:3], expected.e, atol=1e-5)
    np.testing.assert_allclose(roots.strengths[:3], expected.oscillator_strength() * singlet, atol=1e-5)
    assert not erpa(mc, singlet, active_only=True).energies.size


def test_the_oscillator_strength_of_a_saved_result_against_fci(tmp_path):
    mf = mean_field("H 1 2 3; H 1.3 2.4 3.5", "6-31g")
    v2rdm.kernel(mf, "PQG", conv_tol=1e-9).save(tmp_path / "h2.h5")
    roots = erpa(v2rdm.load(tmp_path / "h2.h5"))
    energies, states = fci.direct_spin0.kernel(*integrals(mf), 4, 2, nroots=2)
    positions = mf.mo_coeff.T @ mf.mol.intor("int1e_r") @ mf.mo_coeff
    dipole = np.tensordot(positions, fci.direct_spin0.trans_rdm1(*states, 4, 2))
    assert roots.energies[0] == pytest.approx(energies[1] - energies[0], abs=1e-5)
    assert roots.strengths[0] == pytest.approx(2 / 3 * roots.energies[0] * dipole @ dipole, abs=1e-4)
    np.testing.assert_allclose(np.abs(roots.dipoles[0]), np.abs(dipole), atol=1e-4)


def test_a_casscf_keeps_degenerate_states_together():
    mc = finished(mcscf.CASSCF(mean_field(LITHIUM_HYDRIDE, "6-31g", symmetry=True), 2, 2))
    energies = erpa(mc).energies
    np.testing.assert_allclose(energies[:3], REFERENCES[1][2][0], atol=3e-3)
    assert energies[1] == pytest.approx(energies[2], abs=1e-8)


def test_a_model_has_upper_bounds_and_no_strengths():
    h1, eri = hubbard_ring(6, 4.0)
    roots = erpa(result_of(h1, eri, (3, 3)), singlet=False)
    gap = exact_state(h1, eri, (4, 2))[0] - exact_state(h1, eri, (3, 3))[0]
    assert gap < roots.energies[0] < 2 * gap
    assert roots.strengths is None


def test_the_triplets_of_a_singlet_above_one_are_refused():
    mf = mean_field("C 0 0 0; H 0 0.9911 0.4207; H 0 -0.9911 0.4207")
    with pytest.raises(ValueError, match="a triplet lies below"):
        erpa(finished(mcscf.CASCI(mf, 4, 4)), singlet=False)


def test_roots_of_unresolved_pairs_are_marked():
    result = result_of(*integrals(mean_field(HYDROGEN, "cc-pvdz")), (1, 1), error_estimate=1e-3)
    with pytest.warns(UserWarning, match="lowest root") as caught:
        resolved = erpa(result)
    assert len(caught) == 1
    with pytest.warns(UserWarning, match="may be spurious"), pytest.warns(UserWarning, match="lowest root"):
        assert erpa(result, threshold=1e-6).uncertainties.max() > 2 * resolved.uncertainties.max()


@pytest.mark.parametrize("singlet", [True, False])
def test_a_loose_runs_roots_lie_within_their_uncertainty(singlet):
    warnings.filterwarnings("ignore", "erpa.*not marked as reliable")
    mf = mean_field(LITHIUM_HYDRIDE, "6-31g")
    exact = erpa(full_ci(mf), singlet).energies[:3]
    for conv_tol in (1e-3, 1e-5):
        roots = erpa(v2rdm.kernel(mf, "PQG", conv_tol=conv_tol, polish=False), singlet)
        assert np.all(np.abs(roots.energies[:3] - exact) < roots.uncertainties[:3] + 5e-4)
    assert roots.reliable[:3].all()


def test_refusals():
    mf = mean_field(H4)
    with pytest.raises(ValueError, match="singlets only.*2S = 1"):
        erpa(result_of(*integrals(mf), (2, 1)))
    mc = mcscf.CASCI(mf, 2, 2).state_specific_(1).run()
    with pytest.raises(ValueError, match="singlets only.*2S = 2"):
        erpa(mc)
    mc.ci = np.array([[0.0, 1.0], [0.0, 0.0]])
    mc.e_tot = mc.fcisolver.energy(mc.get_h1eff()[0], mc.get_h2eff(), mc.ci, 2, 2) + mc.get_h1eff()[1]
    with pytest.raises(ValueError, match="definite spin"):
        erpa(mc)
    with pytest.raises(ValueError, match="singlet"):
        erpa(full_ci(mf), singlet="no")
    with pytest.raises(MemoryError, match="active_only"):
        erpa(mcscf.CASSCF(mf, 2, 2).run().set(max_memory=1e-3))
