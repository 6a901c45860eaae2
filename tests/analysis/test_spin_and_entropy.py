from dataclasses import replace

import numpy as np
import pytest
from exact_states import finished, full_ci, result_of
from pyscf import lo, mcscf
from state_vectors import annihilators, random_integrals, random_state
from systems import H4, WATER, integrals, mean_field, molecule, random_rotation

import v2rdm
from v2rdm.analysis import orbital_entropies, spin_correlations

FILLINGS = [(2, 2), (2, 1), (3, 1), (4, 1), (1, 0)]


def random_result(nelec, **fields):
    rng, labels = np.random.default_rng(sum(nelec)), np.zeros(4, dtype=int)
    state = random_state(labels, nelec, rng)
    return state, result_of(*random_integrals(labels, rng), nelec, state, **fields)


@pytest.mark.parametrize("nelec", FILLINGS)
def test_spin_correlations_against_a_state_vector(nelec):
    state, result = random_result(nelec)
    a, groups = annihilators(4), [[0], [3, 1], [2], [0, 1], []]
    images = np.zeros((len(groups), 3, len(state)))
    for image, group in zip(images, groups, strict=True):
        for up, down in ((a[2 * p], a[2 * p + 1]) for p in group):
            components = (up.T @ down / 2**0.5, down.T @ up / 2**0.5, (up.T @ up - down.T @ down) / 2)
            image += [component @ state for component in components]
    matrix, spin = spin_correlations(result, groups), (nelec[0] - nelec[1]) / 2
    np.testing.assert_allclose(matrix, np.einsum("axk,bxk->ab", images, images), atol=1e-12)
    assert matrix[:3, :3].sum() == pytest.approx(spin * (spin + 1))


@pytest.mark.parametrize("nelec", FILLINGS)
def test_entropies_against_a_state_vector(nelec):
    state, result = random_result(nelec)
    for orbital, entropy in enumerate(orbital_entropies(result)):
        weights = np.linalg.svd(np.moveaxis(state.reshape((4,) * 4), orbital, 0).reshape(4, -1))[1] ** 2
        assert entropy == pytest.approx(-weights @ np.log(weights + 1e-300), abs=1e-10)


def test_indices_count_frozen_orbitals():
    _, plain = random_result((2, 1))
    frozen = replace(plain, frozen_occupied=(0,), frozen_virtual=(3,))
    np.testing.assert_allclose(orbital_entropies(frozen), np.insert(orbital_entropies(plain), [0, 2], 0))
    expected = spin_correlations(plain, [[0], [2, 3]])
    np.testing.assert_allclose(
        spin_correlations(frozen, [(0, 1), np.array([3, 4, -1])]), expected, atol=1e-12
    )


@pytest.mark.parametrize("spin", [0, 2])
def test_atoms_of_a_casci_against_its_whole_2rdm(spin):
    mf = mean_field(WATER, spin=spin)
    mc = finished(mcscf.CASCI(mf, 3, 4))
    rotation = mc.mo_coeff.T @ mf.get_ovlp() @ lo.lowdin(mf.get_ovlp())
    rdms = mc.fcisolver.make_rdm12(mc.ci, 3, mc.nelecas)
    one, two = mcscf.addons._make_rdm12_on_mo(*rdms, mc.ncore, 3, 7)
    two = np.einsum("pqrs,pi,qj,rk,sl->ijkl", two, *[rotation] * 4, optimize=True)
    pairs = 0.75 * np.diag(np.diag(rotation.T @ one @ rotation))
    pairs -= np.einsum("pqqp->pq", two) / 2 + np.einsum("ppqq->pq", two) / 4
    atoms = np.repeat(np.eye(3), [5, 1, 1], axis=1)
    matrix = spin_correlations(mc, "atoms")
    np.testing.assert_allclose(matrix, atoms @ pairs @ atoms.T, atol=1e-10)
    assert matrix.sum() == pytest.approx(spin * (spin + 2) / 4, abs=1e-8)


@pytest.mark.parametrize(
    "keywords",
    [
        {"atom": "H 0 0 0; H 0 0 6"},
        {"atom": "H1 0 0 0; H2 0 6 0; ghost-He 9 0 0", "basis": {"default": "sto-3g", "H2": "6-31g"}},
        {"atom": "Na 0 0 0; H 0 0 9", "basis": {"Na": "lanl2dz@1s", "H": "sto-3g"}, "ecp": {"Na": "lanl2dz"}},
    ],
)
def test_a_broken_bond_in_a_saved_result(keywords, tmp_path):
    v2rdm.kernel(molecule(**keywords), "PQG").save(tmp_path / "pair.h5")
    matrix = spin_correlations(v2rdm.load(tmp_path / "pair.h5"), "atoms")
    np.testing.assert_allclose(matrix[:2, :2], [[0.75, -0.75], [-0.75, 0.75]], atol=5e-3)


def test_a_casci_with_the_sdp_agrees_with_fci():
    mf = mean_field(H4)
    mc = mcscf.CASCI(mf, 4, 4)
    mc.fcisolver = v2rdm.FCISolver(mf.mol)
    for analysis in (orbital_entropies, spin_correlations):
        np.testing.assert_allclose(analysis(mc.run()), analysis(full_ci(mf)), atol=1e-3)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ([0, 1], "lists of orbital indices"),
        ([], "lists of orbital indices"),
        ("atom", "lists of orbital indices"),
        ([[4]], "orbitals are 0 to 3"),
        ([[0.0]], "orbitals are 0 to 3"),
        ([[True]], "orbitals are 0 to 3"),
        ([[3, -1]], "twice"),
        ("atoms", "needs a molecule"),
    ],
)
def test_bad_groups(groups, message):
    with pytest.raises(ValueError, match=message):
        spin_correlations(random_result((2, 2))[1], groups)


def test_bad_sources():
    mf = mean_field(H4)
    with pytest.raises(TypeError, match="not RHF"):
        orbital_entropies(mf)
    with pytest.raises(ValueError, match="finished calculation"):
        orbital_entropies(v2rdm.V2RDM(mf))


@pytest.mark.parametrize("field", ["basis", "coordinates", "symbols"])
def test_text_in_a_molecule_is_never_evaluated(field, tmp_path):
    mf, trap = mean_field(H4), f"open({str(tmp_path / 'evaluated')!r},'w')"
    description = {"symbols": ["H"] * 4, "coordinates": mf.mol.atom_coords().tolist(), "basis": mf.mol._basis}
    damage = {"basis": {"H": f"H S\n{trap} 1"}, "coordinates": [[trap, 0, 0]] * 4, "symbols": [trap] * 4}
    result = result_of(*integrals(mf), (2, 2), mo_coeff=mf.mo_coeff, molecule=description)
    assert spin_correlations(result, "atoms").shape == (4, 4)
    with pytest.raises(ValueError, match="damaged"):
        spin_correlations(replace(result, molecule=description | {field: damage[field]}), "atoms")
    assert not (tmp_path / "evaluated").exists()


def test_atoms_in_cartesian_shells_turn_with_the_molecule():
    basis = {
        "H": [[0, [1.2, 1]], [0, [0.2, 1]], [2, [0.9, 1, 0.2], [0.4, 0.3, 1]], [3, [0.7, 1]]],
        "He": "6-31g",
    }
    places, matrices = np.array([[0, 0, 0], [0, 0, 1.0], [0, 1.1, 0.2]]), []
    for turn in (np.eye(3), random_rotation(3)):
        atoms = list(zip(["H", "He", "He"], places @ turn, strict=True))
        matrices.append(
            spin_correlations(finished(mcscf.CASCI(mean_field(atoms, basis, spin=1, cart=True), 2, 3)))
        )
    np.testing.assert_allclose(*matrices, atol=1e-6)
    assert matrices[0].sum() == pytest.approx(0.75)
