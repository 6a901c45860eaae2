"""Mixtures of a degenerate level are found and split, whatever its point group, and no other RDMs are."""

import numpy as np
import pytest
from pyscf import fci, mcpdft
from systems import hubbard_ring, mean_field, random_rotation

import v2rdm
from v2rdm.analysis import ekt, spin_correlations
from v2rdm.analysis.response.single_state import unmixed
from v2rdm.analysis.source.state import as_state
from v2rdm.model.hamiltonian import Hamiltonian, transform
from v2rdm.plugin import one_state
from v2rdm.plugin.level import mixed_level


def ring(atoms, radius, **keywords):
    angles = 2 * np.pi * np.arange(atoms) / atoms
    places = radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return mean_field([("H", place) for place in places], "sto-3g", **keywords)


def tetrahedron(repulsion):
    return np.eye(4) - 1, hubbard_ring(4, repulsion)[1]


@pytest.mark.parametrize(
    ("h1", "eri", "nelec", "count"),
    [
        (*hubbard_ring(3, 4.0), (2, 1), 2),
        (*hubbard_ring(5, 2.0), (3, 2), 2),
        (*tetrahedron(3.0), (2, 2), 2),
        (*tetrahedron(3.0), (2, 1), 3),
        (*hubbard_ring(9, 1.0), (5, 4), 2),  # too large for the model to hold all orbitals
    ],
)
def test_a_mixture_is_told_from_any_of_its_states(h1, eri, nelec, count):
    norb = len(h1)
    rotation = random_rotation(norb)
    hamiltonian = Hamiltonian.from_arrays(transform(h1, rotation), transform(eri, rotation), nelec)
    solver = fci.addons.fix_spin(fci.direct_spin1.FCI(), shift=1.0, ss=0.75 * (sum(nelec) % 2))
    solver.set(pspace_size=400, conv_tol=1e-9, max_cycle=500, max_space=30)
    energies, states = solver.kernel(h1, eri, norb, nelec, nroots=count)
    assert np.ptp(energies) < 1e-6

    def is_mixed(vectors, weights):
        rdms = [fci.direct_spin1.make_rdm12(vector, norb, nelec) for vector in vectors]
        one, two = (transform(np.tensordot(weights, part, 1), rotation) for part in zip(*rdms, strict=True))
        return mixed_level(hamiltonian, one, two) is not None

    assert is_mixed(states, np.ones(count) / count)
    assert is_mixed(states[:2], [0.7, 0.3])
    assert not is_mixed([np.tensordot(random_rotation(count)[0], states, 1)], [1.0])


def test_mcpdft_gets_one_state_of_a_delta_level():
    mf = mean_field("N 0 0 0; H 0 0 1.04", "6-31g", spin=2)
    exact, ours = (mcpdft.CASCI(mf, "tPBE", 2, (1, 1), grids_level=1) for _ in range(2))
    ours.fcisolver = v2rdm.FCISolver(mf.mol)
    assert ours.run().e_tot == pytest.approx(exact.fix_spin_(ss=0).run().e_tot, abs=1e-4)


@pytest.mark.thorough
def test_a_singlet_of_a_finite_group_whose_mixture_lies_too_low_is_refused():
    """T2' puts the mixture of H7- 13 mEh below its states, and its first line 18 mEh above theirs."""
    with pytest.raises(ValueError, match="ekt needs one state.*keeps the mixture"):
        ekt(v2rdm.kernel(ring(7, 1.2, charge=-1)))


@pytest.mark.thorough
def test_a_level_in_more_orbitals_than_the_model_holds():
    h1, eri = hubbard_ring(9, 0.5)
    exact = fci.direct_spin1.make_rdm1(fci.direct_spin1.kernel(h1, eri, 9, (5, 4))[1], 9, (5, 4))
    result = v2rdm.from_integrals(h1, eri, (5, 4), conditions="PQG", conv_tol=1e-5, verbose=0)
    state = unmixed(as_state(result, "test"), "test")
    assert np.linalg.eigvalsh(result.rdm1)[4:6] == pytest.approx([1.5, 1.5], abs=0.1)
    np.testing.assert_allclose(np.linalg.eigvalsh(state.one), np.linalg.eigvalsh(exact), atol=0.03)


def test_spin_correlations_are_those_of_one_state():
    """In the mixture the three bonds of the ring are alike."""
    result = v2rdm.from_integrals(*hubbard_ring(3, 4.0), (2, 1), verbose=0)
    bonds = spin_correlations(result, [[0], [1], [2]])[np.triu_indices(3, 1)]
    assert np.ptp(bonds) > 0.3


@pytest.mark.filterwarnings("error")
def test_the_open_shells_of_dicarbon_raise_no_alarm(monkeypatch):
    mc = v2rdm.CASSCF(mean_field("C 0 0 0; C 0 0 1.243", "6-31g"), 6, 6, "PQG").run()
    monkeypatch.setattr(one_state, "Session", None)
    assert -0.2 < v2rdm.ac0(mc).e_corr < -0.01
