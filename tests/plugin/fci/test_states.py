import numpy as np
import pytest
from pyscf import fci, lo
from systems import (
    H4,
    LITHIUM_HYDRIDE,
    WATER,
    exact_energy,
    hamiltonian_of,
    hubbard_ring,
    mean_field,
    molecule,
)

from v2rdm.io.fcidump import read_fcidump
from v2rdm.model.hamiltonian import Hamiltonian
from v2rdm.orbitals.working import working_orbitals
from v2rdm.plugin.fci.states import lowest_states


def solve(hamiltonian, symmetry=True):
    orbitals = working_orbitals(hamiltonian, 1e-9, symmetry)
    return lowest_states(hamiltonian.rotated(orbitals.matrix, orbitals.orbsym))


@pytest.mark.parametrize("symmetry", [True, False])
@pytest.mark.parametrize(
    ("atom", "spin", "degeneracy"),
    [
        ("H", 1, 1),
        ("He", 0, 1),
        (H4, 4, 1),
        (LITHIUM_HYDRIDE, 0, 1),
        (WATER, 2, 1),
        ("C", 0, 5),  # the triplet lies lower
        ("C 0 0 0; H 0 0 1.12", 1, 2),  # and here the quartet
        ("O 0 0 0; O 0 0 1.2", 0, 2),
    ],
)
@pytest.mark.thorough
def test_against_the_whole_matrix(atom, spin, degeneracy, symmetry):
    mf = mean_field(atom, spin=spin)
    states = solve(hamiltonian_of(mf), symmetry)
    assert states[0][0] == pytest.approx(exact_energy(mf), abs=1e-9)
    assert len(states) == degeneracy or not symmetry


def lowest_of_any_spin(hamiltonian):
    matrix = fci.direct_spin1.pspace(hamiltonian.h1, hamiltonian.eri, hamiltonian.norb, hamiltonian.nelec)[1]
    return np.linalg.eigvalsh(matrix)[0] + hamiltonian.ecore


@pytest.mark.parametrize(
    ("spacing", "spin", "degeneracy"), [(3.5, 0, 1), (4.5, 0, 1), (4.0, 2, 1), (10, 0, 5)]
)
def test_band_of_spin_couplings_in_a_stretched_chain(spacing, spin, degeneracy):
    """By Lieb and Mattis, a chain's lowest state for each M_S has S = M_S."""
    mol = molecule([("H", (0, 0, spacing * atom)) for atom in range(6)], spin=spin)
    hamiltonian = hamiltonian_of(mol.RHF(), lo.orth_ao(mol, "lowdin", pre_orth_ao=None))
    states = solve(hamiltonian)
    assert states[0][0] == pytest.approx(lowest_of_any_spin(hamiltonian), abs=2e-8)
    assert len(states) == degeneracy


@pytest.mark.parametrize(("repulsion", "shift"), [(1e3, 0), (1e5, 0), (4, 1e7)])
def test_hubbard_ring_with_large_energies(repulsion, shift):
    h1, eri = hubbard_ring(6, repulsion)
    exact = lowest_of_any_spin(Hamiltonian.from_arrays(h1, eri, 6))
    shifted = Hamiltonian.from_arrays(h1 - shift * np.eye(6), eri, 6, 6 * shift)
    assert solve(shifted)[0][0] == pytest.approx(exact, abs=2e-7)


def test_a_space_large_enough_for_the_symmetric_kernel():
    mf = mean_field("Be 0 0 0; H 0 0 1.3; H 0 0 -1.3", "6-31g", symmetry=True)
    (energy, vector), *_ = solve(hamiltonian_of(mf))
    assert vector.size > 20_000 and np.linalg.norm(vector) == pytest.approx(1)
    assert energy == pytest.approx(fci.FCI(mf).kernel()[0], abs=1e-8)


@pytest.mark.parametrize("symmetry", [True, False])
@pytest.mark.parametrize(
    ("name", "energy"), [("CH", -38.18705365), ("BH2", -25.70308941), ("N2", -108.70049086)]
)
def test_ground_states_that_a_plain_search_misses(data_folder, name, energy, symmetry):
    states = solve(read_fcidump(data_folder / "esc" / f"{name}.fcidump"), symmetry)
    assert states[0][0] == pytest.approx(energy, abs=2e-8)
