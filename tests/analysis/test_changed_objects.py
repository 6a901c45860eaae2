"""Every analysis notices a CASCI or CASSCF that is no longer as its run left it."""

from functools import partial

import numpy as np
import pytest
from pyscf import mcpdft, mcscf, solvent
from systems import LITHIUM_HYDRIDE, mean_field, random_rotation

import v2rdm
from v2rdm.analysis import ekt, erpa, orbital_entropies, spin_correlations

ANALYSES = [v2rdm.ac0, ekt, erpa, orbital_entropies, spin_correlations]
STRETCHED = "Li 0 0 0; H 0 0 1.7"


def casci(sdp=False):
    mc = mcscf.CASCI(mean_field(LITHIUM_HYDRIDE), 2, 2)
    if sdp:
        mc.fcisolver = v2rdm.FCISolver(mc.mol, "PQG")
    return mc


def rotate_active_orbitals(mc):
    mc.mo_coeff[:, 1:3] = mc.mo_coeff[:, 1:3] @ random_rotation(2)


def spoil_a_virtual_orbital(mc):
    mc.mo_coeff[:, -1] = mc.mo_coeff[:, 0]


def add_a_field(mc):
    hcore = mc.get_hcore() + 0.01 * mc.mol.intor("int1e_r")[2]
    mc._scf.get_hcore = lambda *_: hcore


CHANGES = [
    lambda mc: mc.mol.set_geom_(STRETCHED),
    lambda mc: mc.reset(mc.mol.set_geom_(STRETCHED, inplace=False)),
    lambda mc: mc.set(mol=mc.mol.set_geom_(STRETCHED, inplace=False)),
    lambda mc: mc.set(ci=mc.ci[::-1, ::-1].copy()),
    lambda mc: mc.set(ncore=0),
    rotate_active_orbitals,
    spoil_a_virtual_orbital,
    add_a_field,
]


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
@pytest.mark.parametrize("change", CHANGES)
def test_a_change_is_refused(change):
    mc = casci().run()
    change(mc)
    for analysis in ANALYSES:
        with pytest.raises(ValueError, match="changed after the run"):
            analysis(mc)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("sdp", [False, True])
def test_a_scanner_and_its_origin_keep_their_own_geometries(sdp):
    mc = casci(sdp).run()
    before, scanner = ekt(mc).energies, mc.as_scanner()
    scanner(STRETCHED)
    expected = ekt(mcscf.CASCI(mean_field(STRETCHED), 2, 2).run()).energies[0]
    assert ekt(scanner).energies[0] == pytest.approx(expected, abs=1e-5)
    assert ekt(mc).energies[0] == pytest.approx(before[0], abs=1e-8)


@pytest.mark.filterwarnings("error:ekt")
def test_energies_that_are_no_expectation_values_raise_no_alarm():
    plain = casci().run()
    expected = ekt(plain).energies[0]
    pdft = mcpdft.CASCI(plain._scf, "tPBE", 2, 2, grids_level=0).run()
    assert ekt(pdft).energies[0] == pytest.approx(expected, abs=1e-6)
    triplet = mcscf.CASCI(plain._scf, 2, (2, 0)).run()
    penalised = mcscf.CASCI(plain._scf, 2, (2, 0)).fix_spin_(shift=0.01, ss=0).run()
    np.testing.assert_allclose(ekt(penalised).energies, ekt(triplet).energies, atol=1e-8)


# Rotating the core into a full active orbital changes nothing, and PySCF's optimiser gets lost along it.
@pytest.mark.filterwarnings("error:ekt")
@pytest.mark.parametrize("kind", [mcscf.CASCI, partial(mcscf.CASSCF, frozen=1)], ids=["CASCI", "CASSCF"])
def test_a_solvent_acts_as_a_fixed_field(kind):
    mf = mean_field(LITHIUM_HYDRIDE)
    mc = solvent.PCM(kind(mf, 1, 2))
    mc.with_solvent.lebedev_order = 7
    mc.run()
    fock = mf.get_hcore() + mc.with_solvent.v + mf.get_veff(dm=mc.make_rdm1())
    occupied = mc.mo_coeff[:, :2]
    np.testing.assert_allclose(ekt(mc).energies, np.linalg.eigvalsh(-occupied.T @ fock @ occupied), atol=1e-6)


@pytest.mark.parametrize("sdp", [False, True])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda mc: mc.set(ci=None), "chk_ci"),
        (lambda mc: mc.set(ncas=3), "ci "),
        (lambda mc: mc.set(nelecas=(2, 2)), "no state of this solver"),
        (lambda mc: mc.mol.build(basis="6-31g"), "does not fit the basis"),
        (lambda mc: mc.set(fcisolver=casci(mc.ci.ndim == 2).fcisolver), "RDMs"),
    ],
)
def test_what_cannot_be_read_is_named(sdp, change, cause):
    mc = casci(sdp).run()
    change(mc)
    for analysis in ANALYSES:
        with pytest.raises(ValueError, match=cause):
            analysis(mc)


def test_the_method_object_keeps_the_molecule_of_its_run():
    method = v2rdm.V2RDM(mean_field("He 0 0 0; H 0 0 0.8", charge=1), conditions="P").run()
    before = spin_correlations(method)
    method.mol.set_geom_("He 0 0 0; H 0 0 1.2")
    np.testing.assert_allclose(spin_correlations(method), before)
    for report in (method.dip_moment, method.analyze):
        with pytest.raises(ValueError, match="changed after the run"):
            report()
