import numpy as np
import pytest
from systems import WATER, exact_state, hamiltonian_of, hubbard_ring, mean_field, random_rotation

import v2rdm
from v2rdm.builder import Structure
from v2rdm.model.hamiltonian import Hamiltonian
from v2rdm.orbitals.locality import symmetry_hides_sites
from v2rdm.orbitals.working import working_orbitals


def ring(sites, repulsion, seed=0):
    return Hamiltonian.from_arrays(*hubbard_ring(sites, repulsion), sites).rotated(
        random_rotation(sites, seed)
    )


def localised(hamiltonian, symmetry=True):
    orbitals = working_orbitals(hamiltonian, 1e-8, symmetry).localised(hamiltonian)
    np.testing.assert_allclose(orbitals.matrix.T @ orbitals.matrix, np.eye(hamiltonian.norb), atol=1e-12)
    working = hamiltonian.rotated(orbitals.matrix, orbitals.orbsym)
    assert working.symmetry_violation(working.orbsym) < 1e-7
    return working, orbitals.mixing


@pytest.mark.parametrize("seed", range(3))
def test_strong_repulsion_brings_back_the_sites(seed):
    working, _ = localised(ring(7, 50.0, seed), symmetry=False)
    np.testing.assert_allclose(np.einsum("pppp->p", working.eri), 50.0, rtol=1e-2)


def test_a_wide_gap_keeps_the_core_orbital():
    assert abs(localised(hamiltonian_of(mean_field(WATER)))[1][0, 0]) > 0.999


@pytest.mark.parametrize("repulsion", [0.0, -3.0])
def test_without_repulsion_the_orbitals_stay_canonical(repulsion):
    np.testing.assert_array_equal(localised(ring(6, repulsion))[1], np.eye(6))


@pytest.mark.parametrize("spin", [0, 2])
def test_the_guess_is_the_mean_field_in_any_orbitals(spin):
    mf = mean_field("; ".join(f"H 0 0 {1.6 * i}" for i in range(6)), spin=spin)
    working, mixing = localised(hamiltonian_of(mf))
    assert np.abs(mixing - np.eye(6)).max() > 0.3
    structure = Structure(working.orbsym, working.nelec, "PQG")
    energies = []
    for hamiltonian, guess in (
        (working, structure.guess(mixing)),
        (working.rotated(mixing.T, working.orbsym), structure.guess()),
    ):
        problem = structure.problem(hamiltonian)
        energies.append(problem.offset + problem.b @ (guess - 0.1 * structure.centre) / 0.9)
    assert energies[0] == pytest.approx(energies[1], abs=1e-10)
    assert spin or energies[0] == pytest.approx(mf.e_tot, abs=1e-6)


@pytest.mark.parametrize(("repulsion", "hidden"), [(4.0, False), (100.0, True)])
def test_symmetry_hides_the_sites_at_strong_coupling_only(repulsion, hidden):
    assert symmetry_hides_sites(localised(ring(6, repulsion))[0]) == hidden


@pytest.mark.parametrize("nelec", [(3, 3), (4, 2)])
def test_a_mott_insulator_converges_without_the_polish(nelec):
    integrals, options = hubbard_ring(6, 100.0), {"conditions": "PQG", "verbose": 0}
    polished = v2rdm.from_integrals(*integrals, nelec, **options)
    rough = v2rdm.from_integrals(*integrals, nelec, polish=False, conv_tol=1e-4, **options)
    assert polished.converged and rough.converged and len(rough.blocks) < len(polished.blocks)
    assert rough.e_tot == pytest.approx(polished.e_tot, abs=1e-4)
    assert rough.e_lower <= polished.e_tot <= exact_state(*integrals, nelec)[0]
