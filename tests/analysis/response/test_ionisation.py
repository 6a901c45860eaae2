from dataclasses import replace

import numpy as np
import pytest
from exact_states import finished, full_ci, result_of
from pyscf import fci, mcscf
from systems import H4, LITHIUM_HYDRIDE, WATER, exact_state, integrals, mean_field, molecule

import v2rdm
from v2rdm.analysis import ekt

pytestmark = pytest.mark.filterwarnings("error:ekt")

HYDROGEN = "H 0 0 0; H 0 0 0.7414"
REFERENCES = [
    (HYDROGEN, "cc-pvdz", [0.59779106, 1.27000349, 1.55600556]),
    (LITHIUM_HYDRIDE, "6-31g", [0.27881269, 0.74418324, 0.76801307]),
    (WATER, "sto-6g", [0.40753042, 0.46989189, 0.63633325]),
]


@pytest.mark.parametrize(("atom", "basis", "expected"), REFERENCES)
def test_reference_values_from_fci(atom, basis, expected):
    np.testing.assert_allclose(
        ekt(full_ci(mean_field(atom, basis))).energies[:3], expected, atol=1e-6, rtol=0
    )


@pytest.mark.thorough
@pytest.mark.parametrize(("atom", "basis", "expected"), REFERENCES)
def test_reference_values_from_the_sdp(atom, basis, expected):
    result = v2rdm.kernel(molecule(atom, basis))
    np.testing.assert_allclose(ekt(result).energies[:3], expected, atol=1e-3, rtol=0)


def test_two_electrons_give_the_exact_ion_and_its_dyson_orbitals():
    mf = mean_field(HYDROGEN, "6-31g")
    method = v2rdm.V2RDM(mf, conditions="PQG").run()
    h1, eri = integrals(mf, method.mo_coeff)
    (energy, state), (levels, ions) = exact_state(h1, eri, (1, 1)), np.linalg.eigh(h1)
    roots = ekt(method)
    assert roots.energies[0] == pytest.approx(levels[0] - energy, abs=1e-6)
    np.testing.assert_allclose(roots.energies, levels - energy, atol=1e-4)
    np.testing.assert_allclose(np.abs(roots.orbitals), np.abs(state @ ions), atol=1e-4)
    np.testing.assert_allclose(np.diag(roots.mo_coeff.T @ mf.get_ovlp() @ roots.mo_coeff), 1)
    assert roots.strengths.sum() == pytest.approx(1)


def test_a_determinant_gives_koopmans_theorem():
    mf = mean_field(WATER)
    mc = mcscf.CASCI(mf, 2, 4).run()
    np.testing.assert_allclose(ekt(mc).energies, -mf.mo_energy[4::-1], atol=1e-6)
    np.testing.assert_allclose(ekt(mc).strengths, 1)
    np.testing.assert_allclose(ekt(mc, active_only=True).energies, -mf.mo_energy[4:2:-1], atol=1e-6)


def projected_ion(h1, eri, state, nelec, twice_spin):
    """H − E in the span of the states a_p|Ψ>, projected on one spin."""
    norb, lower = len(h1), twice_spin < nelec[0] - nelec[1]
    ion = (nelec[0] - lower, nelec[1] - (not lower))
    vectors = np.array(
        [(fci.addons.des_a if lower else fci.addons.des_b)(state, norb, nelec, p) for p in range(norb)]
    )
    if lower:
        higher = (twice_spin + 2) * (twice_spin + 4) / 4
        vectors = np.array([fci.spin_op.contract_ss(v, norb, ion) - higher * v for v in vectors])
    basis, weights, _ = np.linalg.svd(vectors.reshape(norb, -1).T, full_matrices=False)
    basis, operator = basis[:, weights > 1e-5], fci.direct_spin1.absorb_h1e(h1, eri, norb, ion, 0.5)
    images = [fci.direct_spin1.contract_2e(operator, v.copy(), norb, ion).ravel() for v in basis.T]
    return np.linalg.eigvalsh(images @ basis) - fci.direct_spin1.energy(h1, eri, state, norb, nelec)


@pytest.mark.parametrize(("charge", "spin", "electrons"), [(0, 0, 4), (1, 1, 3), (0, 2, 4)])
def test_casci_with_its_core_against_state_vectors(charge, spin, electrons):
    mf = mean_field("Be 0 0 0; H 0.1 1.2 0.6; H 0 -1.1 0.9", charge=charge, spin=spin)
    mc = finished(mcscf.CASCI(mf, 4, electrons))
    strings = [
        fci.cistring.strs2addr(5, count + 1, fci.cistring.make_strings(range(4), count) * 2 + 1)
        for count in mc.nelecas
    ]
    state = np.zeros([fci.cistring.num_strings(5, count) for count in mf.mol.nelec])
    state[np.ix_(*strings)] = mc.ci
    roots = ekt(mc, threshold=1e-9)
    assert set(roots.spins) == {spin + 1, abs(spin - 1)}
    for ion in set(roots.spins):
        expected = projected_ion(*integrals(mf, mc.mo_coeff[:, :5]), state, mf.mol.nelec, ion)
        np.testing.assert_allclose(roots.energies[roots.spins == ion], expected, atol=1e-6)


def test_members_of_a_multiplet_agree():
    mf = mean_field(H4)
    up, down = (ekt(result_of(*integrals(mf), nelec)) for nelec in ((3, 1), (1, 3)))
    np.testing.assert_allclose(up.energies, down.energies, atol=1e-8)
    assert up.mo_coeff is None
    with pytest.raises(ValueError, match="M_S = 0"):
        ekt(mcscf.CASCI(mf, 2, 2).state_specific_(1).run())


def test_frozen_orbitals_keep_their_places():
    result = v2rdm.kernel(molecule(LITHIUM_HYDRIDE), "PQG", frozen=[0, 3])
    roots = ekt(result)
    expected = result.rdm1 / 2
    expected[0, 0] = 0
    np.testing.assert_allclose(roots.orbitals @ roots.orbitals.T, expected, atol=1e-6)


@pytest.mark.parametrize("conv_tol", [1e-3, 1e-4, 1e-5])
def test_a_loose_runs_roots_lie_within_their_uncertainty(conv_tol):
    """The line follows a small occupation, whose error is of first order where the energy's is of second."""
    result = v2rdm.kernel(molecule(LITHIUM_HYDRIDE, "6-31g"), "PQG", conv_tol=conv_tol, polish=False)
    with pytest.warns(UserWarning, match="not marked as reliable"):
        default, forced = ekt(result), ekt(result, threshold=1e-7)
    assert default.threshold == max(result.error_estimate, 1e-6)
    assert default.energies[0] == pytest.approx(0.2788, abs=default.uncertainties[0] + 2e-4)
    assert default.reliable[0] or conv_tol > 1e-5
    if default.reliable[0] or conv_tol < 1e-3:
        assert default.energies[0] == pytest.approx(0.2788, abs=0.01)
    assert not forced.reliable[forced.energies < 0.2788 - 0.01].any()


def test_rough_rdms_are_marked_or_refused():
    result = v2rdm.kernel(molecule(HYDROGEN), "PQG")
    with pytest.warns(UserWarning, match="lowest root is .* ± 0.01"):
        assert not ekt(replace(result, error_estimate=1e-3)).reliable[0]
    with pytest.raises(ValueError, match="has not converged"):
        ekt(replace(result, status=v2rdm.Status.STALLED, error_estimate=np.inf))


@pytest.mark.thorough
def test_a_satellite_that_pqg_invents_is_marked():
    """From FCI's RDMs, the fourth root is the 2a1 line at 1.2995."""
    result = v2rdm.kernel(molecule(WATER, "6-31g"), "PQG", frozen=1)
    with pytest.warns(UserWarning, match="number 4 at 1.02.*T2'"):
        assert ekt(result).reliable[:4].tolist() == [True, True, True, False]
