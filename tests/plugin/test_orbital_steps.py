"""CASSCF ends where it does with FCI, also where a level is degenerate or a saddle point lies on the way."""

import numpy as np
import pytest
from pyscf import fci, mcscf
from systems import exact_state, hubbard_ring, molecule

import v2rdm
from v2rdm.plugin import fcisolver


def hydroxyl(symmetry):
    return molecule("O 0 0 0; H 0 0 0.97", "6-31g", spin=1, symmetry=symmetry).RHF().run()


@pytest.mark.parametrize(
    ("symmetry", "ncas", "nelec", "method"),
    [
        ("C2v", 4, 5, "mc1step"),
        pytest.param(True, 5, 7, "mc1step", marks=pytest.mark.thorough),
        pytest.param(True, 5, 7, "mc2step", marks=pytest.mark.thorough),
        pytest.param(False, 5, 3, "mc1step", marks=pytest.mark.thorough),
    ],
)
def test_hydroxyl_ends_no_higher_than_with_fci(symmetry, ncas, nelec, method):
    mf = hydroxyl(symmetry)
    ours, exact = (mcscf.CASSCF(mf, ncas, nelec) for _ in range(2))
    ours.fcisolver = v2rdm.FCISolver(mf.mol, "PQG")
    assert getattr(ours, method)()[0] < getattr(exact, method)()[0] + 1e-5
    assert ours.converged and ours.fcisolver.converged


@pytest.mark.parametrize(("nelec", "is_degenerate"), [((2, 1), True), ((2, 2), False)])
def test_a_step_of_casscf_gets_one_state_of_a_level(nelec, is_degenerate):
    """On three sites, the doublet is degenerate. Flipping the hopping makes the singlet's level single."""
    h1, eri = hubbard_ring(3, 1.0)
    h1 = h1 if is_degenerate else -h1
    solver = v2rdm.FCISolver(molecule("He 0 0 0"))
    mixture = solver.kernel(h1, eri, 3, nelec)[1]
    energy, ci = solver.kernel(h1, eri, 3, nelec, ci0=mixture)
    right, state = exact_state(h1, eri, nelec)
    occupations = np.linalg.eigvalsh(fci.direct_spin1.make_rdm1(state, 3, nelec))
    assert [energy, solver.energy(h1, eri, ci, 3, nelec)] == pytest.approx([right] * 2, abs=1e-6)
    assert np.linalg.eigvalsh(solver.make_rdm1(ci, 3)) == pytest.approx(occupations, abs=0.02)
    assert (np.abs(ci - mixture).max() > 0.05) == is_degenerate


def test_dear_rdms_respond_only_once_the_energy_has_risen(monkeypatch):
    monkeypatch.setattr(fcisolver, "is_cheap", lambda *args: False)
    h1, eri = hubbard_ring(3, 1.0)
    solver = v2rdm.FCISolver(molecule("He 0 0 0"), "PQG")
    ci = solver.kernel(h1, eri, 3, 2)[1]
    assert solver.approx_kernel(h1, 4 * eri, 3, 2, ci0=ci)[1] is ci
    ci = solver.kernel(h1, 2 * eri, 3, 2, ci0=ci)[1]
    right = exact_state(h1, 4 * eri, (1, 1))[0]
    assert solver.approx_kernel(h1, 4 * eri, 3, 2, ci0=ci)[0] == pytest.approx(right, abs=1e-6)
