"""The name of a state, against PySCF's FCI in each irrep."""

from dataclasses import replace

import numpy as np
import pytest
from pyscf import fci, mcscf, symm
from systems import H4, WATER, hubbard_ring, integrals, mean_field, molecule, random_rotation

import v2rdm
from v2rdm.analysis import identify
from v2rdm.plugin.fci import small_space


def solve(system, frozen=None):
    return v2rdm.kernel(system, "PQG", frozen, conv_tol=1e-3)


def fci_levels(mf, frozen):
    """The two lowest energies of the molecule's spin in each irrep, in ascending order."""
    mol = mf.mol
    levels = []
    for name in symm.param.IRREP_ID_TABLE[mol.groupname]:
        mc = mcscf.CASCI(mf, mol.nao - frozen, tuple(count - frozen for count in mol.nelec))
        mc.fcisolver = fci.direct_spin1_symm.FCI(mol).set(wfnsym=name, nroots=2, conv_tol=1e-9)
        mc.fix_spin_(shift=1.0, ss=mol.spin * (mol.spin + 2) / 4)
        levels += [(energy, name) for energy in np.atleast_1d(mc.kernel()[0])]
    return sorted(levels)


@pytest.mark.parametrize(
    ("atom", "spin", "group", "frozen"),
    [
        pytest.param("C 0 0 0; C 0 0 1.25", 0, "D2h", 2, marks=pytest.mark.thorough),
        pytest.param("C 0 0 0; C 0 0 1.9", 0, "D2h", 2, marks=pytest.mark.thorough),
        ("N 0 0 0; H 0 0.8 0.63; H 0 -0.8 0.63", 1, "C2v", 1),
        ("C 0 0 0; H 0 0.99 0.42; H 0 -0.99 0.42", 2, "C2v", 1),
        pytest.param("C 0 0 0; N 0 0 1.17", 1, "C2v", 2, marks=pytest.mark.thorough),
    ],
)
def test_irreps_and_gap_are_those_of_fci(atom, spin, group, frozen):
    mf = mean_field(atom, spin=spin, symmetry=group)
    levels = fci_levels(mf, frozen)
    lowest = {name for energy, name in levels if energy < levels[0][0] + 1e-6}
    state = identify(solve(mf, frozen))
    assert set(state.irreps) == lowest and state.certain
    assert state.gap == pytest.approx(levels[len(lowest)][0] - levels[0][0], abs=3e-4)


@pytest.mark.parametrize(
    ("atom", "spin", "irreps"),
    [
        ("C 0 0 0; C 0 0 1.25", 0, {"A1g"}),
        ("C 0 0 0; C 0 0 1.9", 0, {"E2gx", "E2gy"}),
        ("O 0 0 0; O 0 0 1.21", 2, {"A2g"}),
        ("O 0 0 0; O 0 0 1.21", 0, {"E2gx", "E2gy"}),
        ("O 0 0 0; H 0.56 0.56 0.56", 1, {"E1x", "E1y"}),
        ("O 0 0 0; H 0 0 0.97", -1, {"E1x", "E1y"}),
        ("Be 0 0 0; H 0 0 1.34", 1, {"A1"}),
    ],
)
def test_the_known_terms_of_linear_molecules_also_after_loading(atom, spin, irreps, tmp_path):
    solve(molecule(atom, spin=spin, symmetry=True), frozen=1 if "H" in atom else 2).save(
        tmp_path / "saved.h5"
    )
    assert set(identify(v2rdm.load(tmp_path / "saved.h5")).irreps) == irreps


def test_the_group_is_found_without_mol_symmetry_and_delta_is_not_called_sigma():
    state = identify(solve(molecule("N 0 0 0; H 0.6 0.6 0.6"), 1))
    assert (state.point_group, state.irrep, state.irreps) == ("C2v", "A2", ("A2", "A1"))


@pytest.mark.thorough
def test_a_window_is_sure_only_away_from_a_crossing(monkeypatch):
    monkeypatch.setattr(small_space, "_CHEAP_WORK", 1e7)
    states = [
        identify(solve(molecule(f"C 0 0 0; C 0 0 {length}", "6-31g", symmetry=True), 2))
        for length in (1.25, 1.65)
    ]
    assert all(state.space[1] < 16 for state in states)
    assert states[0].irrep == "A1g" and states[0].certain
    assert not states[1].certain and "mEh higher" in states[1].doubt and states[1].doubt in str(states[1])


def test_configurations_are_those_of_fci_in_the_natural_orbitals():
    mf = mean_field(H4)
    state = identify(solve(mf))
    vector = fci.direct_spin1.kernel(*integrals(mf, mf.mo_coeff @ state.orbitals), 4, (2, 2))[1]
    strings = fci.cistring.make_strings(range(4), 2)[:, None] >> np.arange(4) & 1
    occupations = strings[:, None] + strings
    assert len(state.configurations) > 2 and state.configurations[0][1] == (2, 2, 0, 0)
    for weight, configuration in state.configurations:
        assert weight == pytest.approx(
            np.sum(vector[(occupations == configuration).all(axis=2)] ** 2), abs=1e-4
        )


def test_integrals_have_no_point_group():
    hopping, eri = hubbard_ring(6, 4.0)
    rotation = random_rotation(6)
    turned = np.einsum("pqrs,pa,qb,rc,sd->abcd", eri, *[rotation] * 4, optimize=True)
    result = v2rdm.from_integrals(rotation.T @ hopping @ rotation, turned, 6, conditions="PQG", verbose=0)
    singlets = fci.addons.fix_spin(fci.direct_spin1.FCI(), 5.0, 0).kernel(hopping, eri, 6, (3, 3), nroots=4)[
        0
    ]
    state = identify(result)
    assert state.irrep is None and state.irreps == ()
    assert state.gap == pytest.approx(singlets[1] - singlets[0], abs=5e-3)


def test_a_field_takes_the_name_away():
    mf = molecule(WATER, symmetry=False).RHF()
    hcore = mf.get_hcore() + 0.05 * mf.mol.intor("int1e_r")[0]
    mf.get_hcore = lambda *_: hcore
    assert identify(solve(mf.run(), 1)).irrep is None


def test_one_state_has_no_next_one():
    assert identify(solve(molecule("H 0 0 0; H 0 0 1", spin=2))).gap == np.inf


def test_an_active_space():
    mf = mean_field("N 0 0 0; H 0 0.8 0.63; H 0 -0.8 0.63", "6-31g", spin=1, symmetry=True)
    state = identify(v2rdm.CASSCF(mf, 5, 5, "PQG").run())
    assert state.irrep == symm.irrep_id2name("C2v", mf.get_wfnsym()) and state.space == (5, 5)
    with pytest.raises(NotImplementedError, match="FCISolver"):
        identify(mcscf.CASCI(mf, 5, 5).run())


def test_bad_input_is_refused():
    result = solve(molecule(H4, symmetry=True))
    with pytest.raises(ValueError, match="damaged"):
        identify(replace(result, settings={**result.settings, "point_group": {"name": "D7"}}))
    with pytest.raises(TypeError, match="takes a Result"):
        identify(result.rdm1)
    with pytest.raises(ValueError, match="finished"):
        identify(v2rdm.V2RDM(molecule(H4)))
