import numpy as np
import pytest
from small_problems import BENT_H5
from systems import LITHIUM_HYDRIDE, exact_energy, hubbard_ring, mean_field, molecule, random_rotation

import v2rdm
from v2rdm.io.checkpoint import read_checkpoint
from v2rdm.run import session

pytestmark = pytest.mark.filterwarnings("ignore:v2RDM did not converge")


@pytest.mark.parametrize("steps", [2, 12, 24, 99])
def test_a_run_resumes_in_other_orbitals(tmp_path, steps):
    mf, path = mean_field(LITHIUM_HYDRIDE), tmp_path / "run.chk"
    whole = v2rdm.kernel(mf, "PQG")
    first = v2rdm.kernel(mf, "PQG", chkfile=path, max_cycle=steps)
    rotation = random_rotation(6)
    mf.mo_coeff = mf.mo_coeff @ rotation
    second = v2rdm.kernel(mf, "PQG", chkfile=path)
    assert second.converged
    assert second.history[: len(first.history)] == first.history
    assert second.e_tot == pytest.approx(whole.e_tot, abs=1e-6)
    np.testing.assert_allclose(second.rdm1, rotation.T @ whole.rdm1 @ rotation, atol=1e-3)


@pytest.mark.parametrize(
    ("mol", "conditions", "difference"),
    [
        (molecule("Li 0 0 0; H 0 0 1.5958"), "PQG", "integrals"),
        (molecule(LITHIUM_HYDRIDE), "PQGT1", "conditions"),
        (molecule(LITHIUM_HYDRIDE, spin=2), "PQG", "electrons"),
        (molecule(LITHIUM_HYDRIDE, "6-31g"), "PQG", "orbitals"),
    ],
)
def test_another_problem_is_refused(tmp_path, mol, conditions, difference):
    path = tmp_path / "run.chk"
    v2rdm.kernel(molecule(LITHIUM_HYDRIDE), "PQG", chkfile=path, max_cycle=3)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"another problem.*{difference}"):
        v2rdm.kernel(mol, conditions, chkfile=path)
    assert path.read_bytes() == before


def test_another_active_space_of_the_same_size_is_refused(tmp_path):
    mf = mean_field(LITHIUM_HYDRIDE)
    options = {"conditions": "PQG", "chkfile": tmp_path / "run.chk", "max_cycle": 3}
    v2rdm.kernel(mf, frozen=[0, 5], **options)
    with pytest.raises(ValueError, match=r"\(different orbitals\)"):
        v2rdm.kernel(mf, frozen=[0, 2], **options)


def test_a_low_rank_checkpoint_goes_on_to_the_polish_at_a_tight_tolerance(tmp_path):
    mf, path = mean_field("H 0 0 0; H 0 0 1; H 0 0.3 2.2", spin=1), tmp_path / "run.chk"
    first = v2rdm.kernel(mf, low_rank=True, conv_tol=1e-3, max_cycle=30, chkfile=path)
    tight = v2rdm.kernel(mf, conv_tol=1e-7, chkfile=path)
    assert tight.converged and tight.settings["polish"] and tight.history[0] == first.history[0]
    assert tight.e_tot == pytest.approx(exact_energy(mf), abs=1e-6)


def test_a_resumed_low_rank_run_stays_near_its_checkpoint(tmp_path):
    mol = molecule(BENT_H5, charge=-1)
    options = {"low_rank": True, "conv_tol": 1e-4, "chkfile": tmp_path / "run.chk"}
    saved = v2rdm.kernel(mol, max_cycle=60, **options).history[-1].objective
    energies = [step.objective for step in v2rdm.kernel(mol, max_cycle=12, **options).history[60:]]
    assert energies == pytest.approx([saved] * 12, abs=8e-3)  # unstable steps swing by 25 mEh


def test_a_singlet_checkpoint_without_spin_symmetry_resumes_with_it(tmp_path, monkeypatch):
    """The first release wrote these."""
    arguments, options = (*hubbard_ring(4, 4.0), 4), {"conditions": "PQ", "chkfile": tmp_path / "run.chk"}
    with monkeypatch.context() as patch:
        patch.setattr(session, "with_spin_symmetry", lambda options, _: options)
        old = v2rdm.from_integrals(*arguments, spin_adapt=False, max_cycle=5, **options)
    resumed = v2rdm.from_integrals(*arguments, spin_adapt=False, **options)
    assert resumed.converged and resumed.history[:5] == old.history and resumed.blocks != old.blocks
    assert resumed.e_tot == pytest.approx(v2rdm.from_integrals(*arguments, conditions="PQ").e_tot, abs=2e-6)


def test_the_saved_point_keeps_its_meaning(tmp_path):
    """A change in how the builder numbers variables or rows needs a new checkpoint version."""
    h1, eri = np.diag([-1.0, -0.5, 0.25]), np.zeros((3,) * 4)
    eri[np.diag_indices(3, 4)] = 0.125, 0.25, 0.5
    options = {"conditions": "PQG", "symmetry": False, "verbose": 0}
    result = v2rdm.from_integrals(h1, eri, 2, chkfile=tmp_path / "run.chk", **options)
    saved = read_checkpoint(tmp_path / "run.chk")
    assert [size for _, size in result.blocks] == [3, 3, 6, 3, 6, 3, 9, 9]
    # The first orbital is doubly occupied: γ₀₀ and Γ₀₀₀₀ are 1.
    np.testing.assert_allclose(saved.iterate.y, np.isin(np.arange(33), [0, 6]), atol=1e-4)
    np.testing.assert_allclose(saved.objective[:7], [-2, 0, 0, -1, 0, 0.5, 0.125], atol=1e-12)
