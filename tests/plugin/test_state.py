"""A user who asks for a state gets it or an error."""

import numpy as np
import pytest
from pyscf import fci, mcscf, scf
from systems import LITHIUM_HYDRIDE, WATER, exact_energy, mean_field, molecule

import v2rdm
from v2rdm.plugin.fci import small_space

AMIDOGEN = "N 0 0 0; H 0 0.8 0.63; H 0 -0.8 0.63"  # its ground state is 2B1
LOOSE = {"conditions": "PQG", "conv_tol": 1e-3}


def with_v2rdm(mc):
    mc.fcisolver = v2rdm.FCISolver(mc.mol, "PQG")
    return mc


@pytest.mark.parametrize("wfnsym", ["B1", "b1", 2])
def test_the_irrep_of_the_lowest_state_is_accepted(wfnsym):
    mf = mean_field(AMIDOGEN, spin=1, symmetry=True)
    exact = fci.FCI(mf).kernel(wfnsym="B1")[0]
    assert v2rdm.V2RDM(mf, frozen=1, **LOOSE).run(wfnsym=wfnsym).e_tot == pytest.approx(exact, abs=4e-3)


def test_another_irrep_is_refused_and_the_right_one_named():
    method = v2rdm.V2RDM(mean_field(AMIDOGEN, spin=1, symmetry=True), frozen=1, **LOOSE)
    with pytest.raises(NotImplementedError, match="has the irrep B1 in C2v"):
        method.run(wfnsym="A1")
    assert method.e_tot is None
    with pytest.raises(ValueError, match="no irrep of the point group C2v"):
        method.run(wfnsym="B1u")


def test_without_symmetry_every_state_has_the_one_irrep():
    mf = mean_field("H 0 0 0; H 0 0 1; H 0 1.2 0.1; H 1.4 0.2 0.3", symmetry=True)
    assert v2rdm.V2RDM(mf, **LOOSE).run(wfnsym="A").converged


def test_sigma_is_told_from_delta():
    method = v2rdm.V2RDM(mean_field("N 0 0 0; H 0 0 1.04", symmetry=True), frozen=1, **LOOSE)
    assert all(method.run(wfnsym=name).converged for name in ("E2x", "E2y"))
    with pytest.raises(NotImplementedError, match="E2y and E2x"):
        method.run(wfnsym="A1")


@pytest.mark.parametrize("make", [scf.ROHF, scf.UHF])
def test_irrep_nelec_is_accepted_for_the_lowest_state_alone(make):
    mol = molecule(AMIDOGEN, spin=1, symmetry=True)
    assert v2rdm.kernel(make(mol).set(irrep_nelec={"B1": (1, 0)}), frozen=1, **LOOSE).converged
    excited = make(mol).run(irrep_nelec={"A1": (3, 2), "B1": (1, 1), "B2": (1, 1)})
    with pytest.raises(NotImplementedError, match=r"irrep_nelec, which gives A1.*has the irrep B1"):
        v2rdm.kernel(excited, frozen=1, **LOOSE)
    assert v2rdm.V2RDM(excited, frozen=1, **LOOSE).run(wfnsym="B1").converged


def test_a_determinant_of_real_orbitals_holds_several_momenta():
    mol = molecule("N 0 0 0; H 0 0 1.04", symmetry=True)
    assert v2rdm.kernel(scf.RHF(mol).run(irrep_nelec={"E1x": 2, "E1y": 0}), frozen=1, **LOOSE).converged
    with pytest.raises(NotImplementedError, match="gives A1,"):
        v2rdm.kernel(scf.RHF(mol).run(irrep_nelec={"E1x": 2, "E1y": 2}), frozen=1, **LOOSE)


def test_irrep_nelec_that_shaped_nothing_is_refused():
    with pytest.raises(ValueError, match="run the SCF again"):
        v2rdm.kernel(mean_field(WATER, symmetry=True).set(irrep_nelec={"B1": 0}), frozen=1, **LOOSE)
    with pytest.raises(ValueError, match="built with symmetry"):
        v2rdm.kernel(mean_field(WATER).set(irrep_nelec={"B1": 2}), frozen=1, **LOOSE)


@pytest.mark.thorough
def test_an_irrep_near_a_crossing_is_not_confirmed(monkeypatch):
    monkeypatch.setattr(small_space, "_CHEAP_WORK", 1e7)
    method = v2rdm.V2RDM(molecule("C 0 0 0; C 0 0 1.65", "6-31g", symmetry=True), frozen=2, **LOOSE)
    with pytest.raises(NotImplementedError, match="cannot be confirmed"):
        method.run(wfnsym="A1g")


ACTIVE_SPACES = [
    lambda mf: with_v2rdm(mcscf.CASCI(mf, 5, 5)),
    lambda mf: with_v2rdm(mcscf.CASSCF(mf, 5, 5)),
    lambda mf: v2rdm.CASSCF(mf, 5, 5, "PQG"),
]


@pytest.mark.parametrize("make", ACTIVE_SPACES)
def test_wfnsym_of_an_active_space(make):
    mf = mean_field(AMIDOGEN, spin=1, symmetry=True)
    ours = make(mf).run(wfnsym="B1")
    theirs = (mcscf.CASSCF if isinstance(ours, mcscf.mc1step.CASSCF) else mcscf.CASCI)(mf, 5, 5)
    assert ours.e_tot == pytest.approx(theirs.run().e_tot, abs=3e-3)  # the error of PQG
    with pytest.raises(NotImplementedError, match="has the irrep B1"):
        make(mf).run(wfnsym="A1")


def test_a_linear_active_space_tells_sigma_from_delta():
    mf = mean_field("O 0 0 0; O 0 0 1.21", spin=2, symmetry=True)
    assert with_v2rdm(mcscf.CASCI(mf, 6, (4, 4))).run(wfnsym="E2gx").converged
    with pytest.raises(NotImplementedError, match="E2gy and E2gx"):
        with_v2rdm(mcscf.CASCI(mf, 6, (4, 4))).run(wfnsym="A1g")


@pytest.mark.parametrize("make", ACTIVE_SPACES)
def test_an_active_space_reads_irrep_nelec(make):
    mol = molecule(AMIDOGEN, spin=1, symmetry=True)
    lowest = make(mol.ROHF().run(irrep_nelec={"B1": (1, 0)})).run()
    assert v2rdm.analysis.identify(lowest).irrep == "B1"
    excited = mol.ROHF().run(irrep_nelec={"A1": (3, 2), "B1": (1, 1), "B2": (1, 1)})
    with pytest.raises(NotImplementedError, match="has the irrep B1"):
        make(excited).run()
    assert make(excited).run(wfnsym="any").converged


def test_occupations_of_another_charge_or_spin_are_refused():
    mf = mean_field(LITHIUM_HYDRIDE)
    mf.mo_occ = np.array([2.0, 1, 0, 0, 0, 0])
    with pytest.raises(ValueError, match="mo_occ holds 3 electrons"):
        v2rdm.kernel(mf)
    unrestricted = scf.UHF(mf.mol).run()
    unrestricted.mo_occ = np.array([[1.0, 1, 1, 0, 0, 0], [1, 0, 0, 0, 0, 0]])
    with pytest.raises(ValueError, match="2S = 2"):
        v2rdm.kernel(unrestricted)


def test_a_core_is_not_frozen_from_an_scf_of_ours_that_failed():
    mf = molecule(LITHIUM_HYDRIDE).RHF().set(max_cycle=1, conv_tol=1e-14)
    with pytest.raises(ValueError, match="SCF did not converge"):
        v2rdm.kernel(mf, frozen=1)
    assert v2rdm.kernel(mf).e_tot == pytest.approx(exact_energy(mean_field(LITHIUM_HYDRIDE)), abs=2e-6)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("atom", "spin", "symmetry"),
    [("N 0 0 0; O 0 0 1.15", 1, True), ("N 0 0 0; O 0 0 1.15", -1, True), ("C 0 0 0; O 0 0 4", 0, False)],
)
def test_a_core_is_right_where_the_first_scf_fails(atom, spin, symmetry):
    """A frozen 1s orbital costs less than a millihartree in a minimal basis."""
    mol = molecule(atom, "sto-3g", spin=spin, symmetry=symmetry)
    energies = [v2rdm.kernel(mol, frozen=frozen, **LOOSE).e_tot for frozen in (2, None)]
    assert energies[0] == pytest.approx(energies[1], abs=3e-3)
