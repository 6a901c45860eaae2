import numpy as np
import pytest
from pyscf import dft, fci, scf
from systems import H4, LITHIUM_HYDRIDE, WATER, exact_energy, exact_state, integrals, mean_field, molecule

import v2rdm


def test_properties_match_fci():
    mf = mean_field("He 0 0 0; H 0 0 0.8", "6-31g", charge=1)
    method = v2rdm.V2RDM(mf, conditions="PQG").run(conv_tol=1e-8)
    rdm1 = fci.direct_spin1.make_rdm1(exact_state(*integrals(mf), (1, 1))[1], 4, 2)
    density = mf.mo_coeff @ rdm1 @ mf.mo_coeff.T
    assert method.converged and method.e_corr == pytest.approx(exact_energy(mf) - mf.e_tot, abs=1e-7)
    np.testing.assert_allclose(method.make_rdm1(ao_repr=True), density, atol=1e-4)
    occupations, orbitals = method.natural_orbitals()
    assert occupations == pytest.approx(np.linalg.eigvalsh(rdm1)[::-1], abs=1e-4)
    np.testing.assert_allclose(orbitals * occupations @ orbitals.T, density, atol=1e-4)
    (_, charges), dipole = method.analyze()
    assert dipole == pytest.approx(mf.dip_moment(dm=density), abs=1e-3)
    assert charges == pytest.approx(mf.mulliken_pop(dm=density, verbose=0)[1], abs=1e-3)


def test_rdms_in_the_ao_basis_give_the_energy():
    mf = mean_field(WATER, spin=2)
    method = v2rdm.V2RDM(mf, conditions="PQG", frozen=[0, 1]).run()
    (alpha, beta), (same_alpha, mixed, same_beta) = (
        method.make_rdm1s(ao_repr=True),
        method.make_rdm2s(ao_repr=True),
    )
    eri = mf.mol.intor("int2e")
    one_body = mf.energy_nuc() + np.vdot(mf.get_hcore(), alpha + beta)
    for rdm2 in (method.make_rdm2(ao_repr=True), same_alpha + 2 * mixed + same_beta):
        assert one_body + np.vdot(eri, rdm2) / 2 == pytest.approx(method.e_tot, abs=1e-9)
    assert method.spin_square() == pytest.approx((2, 3), abs=1e-7)


def test_correlation_energy_of_kohn_sham_orbitals_is_measured_from_their_determinant():
    mf = dft.RKS(molecule(LITHIUM_HYDRIDE), xc="pbe").run()
    method = v2rdm.V2RDM(mf, conditions="PQG", frozen=1).run()
    assert method.e_hf == pytest.approx(scf.RHF(mf.mol).energy_tot(mf.make_rdm1()), abs=1e-9)


def test_options_can_change_between_runs():
    mf = mean_field(H4)
    method = v2rdm.V2RDM(mf, conditions="PQ")
    with pytest.raises(RuntimeError, match="run"):
        method.make_rdm1()
    energies = [method.run(conditions=conditions).e_tot for conditions in ("PQ", "PQG", "PQGT1T2'")]
    assert energies == sorted(energies) and energies[-1] == pytest.approx(exact_energy(mf), abs=1e-5)
    assert method.run(frozen=1).e_tot == pytest.approx(v2rdm.kernel(mf, frozen=1).e_tot, abs=2e-6)


def test_scanner_matches_separate_runs_as_the_symmetry_changes():
    method = v2rdm.V2RDM(molecule(WATER).RHF(), conditions="PQG", frozen=1)
    method._scf.conv_tol = 1e-11
    scanner = method.as_scanner()
    for first, second in [(0.75, 0.75), (0.77, 0.77), (0.77, 0.85), (1.3, 1.3)]:
        geometry = f"O 0 0 0; H 0 {first} 0.59; H 0 -{second} 0.59"
        separate = v2rdm.kernel(mean_field(geometry), conditions="PQG", frozen=1)
        assert scanner(geometry) == pytest.approx(separate.e_tot, abs=2e-6)
        assert scanner.converged
    assert scanner(molecule(H4)) == pytest.approx(v2rdm.kernel(molecule(H4), "PQG", frozen=1).e_tot, abs=2e-6)
    assert method.e_tot is None and method.mol.atom == WATER


@pytest.mark.parametrize("attributes", [{"nroots": 2}, {"wfnsym": "B1u"}])
def test_other_states_are_refused(attributes):
    with pytest.raises(NotImplementedError, match="lowest state"):
        v2rdm.V2RDM(molecule(H4)).run(**attributes)


@pytest.mark.parametrize("make", [scf.RHF, dft.RKS, lambda mol: scf.RHF(mol).x2c()])
def test_a_scanner_leaves_the_fitted_integrals_of_its_origin(make):
    method = v2rdm.V2RDM(make(molecule("H 0 0 0; H 0 0 0.7")).density_fit().run(), "P").run()
    before, stretched = method.e_tot, molecule("H 0 0 0; H 0 0 1.5")
    separate = v2rdm.kernel(make(stretched).density_fit(), "P")
    assert method.as_scanner()(stretched) == pytest.approx(separate.e_tot, abs=2e-6)
    assert method.run().e_tot == pytest.approx(before, abs=2e-6)
