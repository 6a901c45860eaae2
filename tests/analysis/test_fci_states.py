import numpy as np
import pytest
from pyscf import fci
from systems import H4, LITHIUM_HYDRIDE, WATER, exact_energy, hamiltonian_of, mean_field

from v2rdm.analysis.fci_states import lowest_states
from v2rdm.io.fcidump import read_fcidump
from v2rdm.orbitals.working import working_orbitals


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
def test_against_the_whole_matrix(atom, spin, degeneracy, symmetry):
    mf = mean_field(atom, spin=spin)
    states = solve(hamiltonian_of(mf), symmetry)
    assert states[0][0] == pytest.approx(exact_energy(mf), abs=1e-9)
    assert len(states) == degeneracy or not symmetry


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
