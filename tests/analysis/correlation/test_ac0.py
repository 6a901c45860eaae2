import tracemalloc

import numpy as np
import pytest
from exact_states import finished, full_ci
from pyscf import ao2mo, dft, gto, mcpdft, mcscf, mp, scf, solvent
from scipy.linalg import block_diag, expm
from systems import H4, LITHIUM_HYDRIDE, WATER, hubbard_ring, integrals, mean_field, molecule, random_rotation

import v2rdm
from v2rdm.analysis.response.commutators import double_commutators
from v2rdm.analysis.response.modes import pair_modes

pytestmark = pytest.mark.filterwarnings("error:ac0")

# Atoms, basis, 2S, n of CAS(n,n), and the CASSCF and AC0 energies, the latter from pyscf-ac0 0.1.0.
REFERENCES = {
    "N2": ("N 0 0 0; N 0 0 1.1", "cc-pvdz", 0, 6, -109.09022707, -109.24575701),
    "N2 stretched": ("N 0 0 0; N 0 0 2.0", "cc-pvdz", 0, 6, -108.78966141, -108.94169707),
    "H2O": (WATER, "cc-pvdz", 0, 4, -76.07783044, -76.22844733),
    "H2": ("H 0 0 0; H 0 0 0.7414", "cc-pvdz", 0, 2, -1.14692957, -1.15985288),
    "CH2 singlet": (
        "C 0 0 0; H 0 0.8611 0.6986; H 0 -0.8611 0.6986",
        "6-31g",
        0,
        6,
        -38.9103523,
        -38.93753436,
    ),
    "CH2 triplet": (
        "C 0 0 0; H 0 0.9911 0.4207; H 0 -0.9911 0.4207",
        "6-31g",
        2,
        6,
        -38.94751889,
        -38.97479093,
    ),
}
SLOW = ("N2", "N2 stretched", "H2O", "CH2 singlet")


def reference_casscf(name):
    atom, basis, spin, size, *_ = REFERENCES[name]
    return mcscf.CASSCF(mean_field(atom, basis, spin=spin), size, size)


@pytest.fixture(scope="module")
def water():
    return mean_field(WATER, "6-31g")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.thorough] * (n in SLOW)) for n in REFERENCES]
)
def test_reference_energies_with_fci(name):
    mc = finished(reference_casscf(name))
    energy = v2rdm.ac0(mc)
    assert energy.e_tot == pytest.approx(REFERENCES[name][-1], abs=1e-6)
    assert energy.e_tot == mc.e_tot + energy.e_corr


def test_two_electrons_with_the_sdp():
    mc = reference_casscf("H2")
    mc.fcisolver = v2rdm.FCISolver(mc.mol)
    assert v2rdm.ac0(mc.run()).e_tot == pytest.approx(REFERENCES["H2"][-1], abs=1e-5)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["N2", "H2O", "CH2 singlet", "CH2 triplet"])
def test_correlation_energies_with_the_sdp(name):
    mc = reference_casscf(name)
    mc.fcisolver = v2rdm.FCISolver(mc.mol)
    *_, casscf, ac0 = REFERENCES[name]
    assert v2rdm.ac0(mc.run()).e_corr == pytest.approx(ac0 - casscf, abs=5e-4)


@pytest.mark.parametrize(("orbitals", "electrons", "frozen"), [(1, 2, 0), (2, 4, 1), (1, 0, 5)])
def test_a_determinant_gives_mp2(water, orbitals, electrons, frozen):
    expected = mp.MP2(water, frozen=frozen).run().e_corr if frozen < 5 else 0.0
    mc = mcscf.CASCI(water, orbitals, electrons).run()
    assert v2rdm.ac0(mc, frozen=frozen).e_corr == pytest.approx(expected, abs=1e-7)


def test_nothing_is_left_after_full_ci():
    assert v2rdm.ac0(full_ci(mean_field(H4))).e_corr == 0


def slope_of_the_connection(mc):
    """Half the slope of the integrand at zero coupling, from the extended RPA of all orbitals at once."""
    active, total = slice(mc.ncore, mc.ncore + mc.ncas), len(mc.mo_coeff)
    active_one, active_two = mc.fcisolver.make_rdm12(mc.ci, mc.ncas, mc.nelecas)
    one, two = mcscf.addons._make_rdm12_on_mo(active_one, active_two, mc.ncore, mc.ncas, total)
    h1, eri = integrals(mc._scf, mc.mo_coeff)
    dyall_h1, dyall_eri = np.diag(np.diag(mc.mo_coeff.T @ mc.get_fock() @ mc.mo_coeff)), np.zeros_like(eri)
    dyall_h1[active, active], dyall_eri[(active,) * 4] = mc.get_h1eff()[0], eri[(active,) * 4]
    n = np.diag(one)
    p, q = np.nonzero(n - n[:, None] > 1e-8)

    def integrand(coupling):
        two_body = dyall_eri + coupling * (eri - dyall_eri)
        one_body = dyall_h1 + coupling * (h1 - dyall_h1)
        modes = pair_modes(*double_commutators(one_body, two_body, two_body, (one, two), (p, q)), n[q] - n[p])
        densities = (n[q] - n[p])[:, None] * modes.difference
        return np.vdot((eri - dyall_eri)[p, q][:, p, q], densities @ densities.T) / 2

    return (integrand(1e-4) - integrand(-1e-4)) / 4e-4


@pytest.mark.parametrize(("charge", "spin", "electrons"), [(0, 0, 4), (1, 1, 3), (0, 2, 4)])
def test_casci_against_the_whole_extended_rpa(charge, spin, electrons):
    mf = mean_field("O 0 0 0; H 0.1 0.8 0.6; H 0 -1.1 0.7; He 1.5 0.2 0.3", "6-31g", charge=charge, spin=spin)
    mc = mcscf.CASCI(mf, 4, electrons)
    mc.natorb = True
    assert v2rdm.ac0(finished(mc)).e_corr == pytest.approx(slope_of_the_connection(mc), abs=1e-7)


def test_rotations_within_each_space_change_nothing(water):
    expected = v2rdm.ac0(finished(mcscf.CASCI(water, 4, 4))).e_tot
    mc = mcscf.CASCI(water, 4, 4)
    mc.canonicalization = False
    orbitals = water.mo_coeff @ block_diag(*map(random_rotation, (3, 4, 6)))
    assert v2rdm.ac0(finished(mc, orbitals)).e_tot == pytest.approx(expected, abs=1e-7)


def test_a_slightly_split_level_counts_as_degenerate():
    mf = mean_field("N 0 0 0; N 0 0 1.1", "6-31g")
    generator = 1e-4 * np.random.default_rng(0).normal(size=mf.mo_coeff.shape)
    rotations = np.eye(len(generator)), expm(generator - generator.T)
    exact, split = (v2rdm.ac0(finished(mcscf.CASCI(mf, 4, 4), mf.mo_coeff @ u)).e_corr for u in rotations)
    assert split == pytest.approx(exact, abs=3e-5)


@pytest.mark.parametrize("max_memory", [4000, 0.5])
def test_every_source_of_integrals(max_memory):
    def energy(mf, stored):
        mf._eri = stored
        mc = finished(mcscf.CASCI(mf, 4, 4))
        mf._eri, mf._is_mem_enough, mc.max_memory = stored, lambda: False, max_memory
        return v2rdm.ac0(mc).e_tot

    exact = mean_field(WATER, "6-31g", symmetry=True)
    fitted = exact.density_fit()
    assert energy(exact.copy(), None) == pytest.approx(energy(exact.copy(), exact._eri), abs=1e-8)
    assert energy(fitted, None) == pytest.approx(energy(exact.copy(), fitted.with_df.get_eri()), abs=1e-8)


def test_an_approximate_hessian_leaves_the_integrals_exact():
    mf = mean_field(LITHIUM_HYDRIDE)
    plain = finished(mcscf.CASSCF(mf, 2, 2))
    approximate = mcscf.approx_hessian(plain, auxbasis="weigend")
    assert v2rdm.ac0(approximate).e_tot == pytest.approx(v2rdm.ac0(plain).e_tot, abs=1e-10)


@pytest.mark.thorough
def test_kohn_sham_orbitals_and_relativity():
    mol = molecule(LITHIUM_HYDRIDE)
    first, second = (finished(mcscf.CASSCF(mf.x2c().run(), 2, 2)) for mf in (mol.RHF(), dft.RKS(mol)))
    assert v2rdm.ac0(first).e_tot == pytest.approx(v2rdm.ac0(second).e_tot, abs=1e-6)


def test_a_model_hamiltonian():
    h1, eri = hubbard_ring(6, 2.0)
    mol = gto.M(verbose=0)
    mol.nelectron, mol.incore_anyway = 6, True
    mf = scf.RHF(mol)
    mf.get_hcore, mf.get_ovlp, mf._eri = lambda *_: h1, lambda *_: np.eye(6), ao2mo.restore(8, eri, 6)
    mc = mcscf.CASCI(mf.run(), 2, 4).run()
    assert v2rdm.ac0(mc).e_corr == pytest.approx(mp.MP2(mf).run().e_corr, abs=1e-8)


def test_the_integrals_of_the_whole_basis_are_never_held():
    mf = molecule(WATER, "cc-pvtz").RHF().density_fit().run()
    mc = mcscf.CASCI(mf, 2, 2).run(max_memory=8)
    mf.with_df.blockdim = 20
    tracemalloc.start()
    v2rdm.ac0(mc)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < mf.mol.nao**4  # bytes, with eightfold packing


def test_refusals():
    mf = mean_field(H4)
    refused = {
        "finished calculation": mcscf.CASSCF(mf, 2, 2),
        "state average": mcscf.CASSCF(mf, 2, 2).state_average_([0.5, 0.5]).run(),
        "UCASSCF": mcscf.UCASCI(mf.mol.UHF().run(), 2, 2).run(),
        "MC-PDFT": mcpdft.CASCI(mf, "tPBE", 2, 2),
        "solvent": solvent.ddCOSMO(mcscf.CASCI(mf, 2, 2)),
        "excited state": mcscf.CASCI(mf, 2, 2).state_specific_(3).run(),
    }
    for cause, mc in refused.items():
        with pytest.raises(ValueError, match=cause):
            v2rdm.ac0(mc)
    with pytest.raises(TypeError, match="CASSCF or CASCI, not RHF"):
        v2rdm.ac0(mf)
    mc = mcscf.CASCI(mf, 2, 2).run()
    for keyword, value in (("frozen", 2), ("frozen", [0]), ("threshold", 0), ("threshold", "tight")):
        with pytest.raises(ValueError, match=f"{keyword} must be"):
            v2rdm.ac0(mc, **{keyword: value})
    with pytest.raises(MemoryError, match="max_memory"):
        v2rdm.ac0(mc.set(max_memory=1e-4))


def test_what_would_give_a_wrong_energy_is_refused(water):
    with pytest.raises(ValueError, match="has not converged"):
        v2rdm.ac0(mcscf.CASSCF(water, 2, 2).run(max_cycle_macro=1))
    mc = mcscf.CASCI(water, 2, 2).run()
    with pytest.raises(ValueError, match="changed after the run"):
        v2rdm.ac0(mc.set(mo_coeff=mc.mo_coeff[:, [0, 1, 2, 3, 4, 6, 5, *range(7, 13)]]))
    mf = mean_field(H4)
    with pytest.raises(ValueError, match="costs only -"):
        v2rdm.ac0(mcscf.CASCI(mf, 1, 2).run(mf.mo_coeff[:, [0, 2, 1, 3]]))
