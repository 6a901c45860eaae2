"""A resumed run keeps the best lower bound of the runs before it."""

import h5py
import pytest
from systems import H4, exact_energy, mean_field

import v2rdm

pytestmark = pytest.mark.filterwarnings("ignore:v2RDM did not converge")

H6 = "; ".join(f"H 0 0 {1.5 * atom}" for atom in range(6))


@pytest.mark.parametrize(
    ("atoms", "steps", "options"),
    [
        (H6, 30, {"polish": False}),
        (H6, 45, {"low_rank": True}),
        (H4, 8, {}),
        (H4, 2, {"conditions": "3POS", "polish": False, "conv_tol": 1e-7}),
    ],
    ids=["stored", "low rank", "polish", "3POS"],
)
def test_the_bound_does_not_fall(atoms, steps, options, tmp_path):
    mf = mean_field(atoms)
    path = tmp_path / "run.chk"
    first, second = (v2rdm.kernel(mf, chkfile=path, max_cycle=count, **options) for count in (steps, 1))
    assert not first.converged
    assert first.e_lower - 1e-9 <= second.e_lower <= exact_energy(mf)
    assert v2rdm.verify(second).e_lower >= second.e_lower - 1e-7


def test_a_changed_proof_gives_no_false_bound(tmp_path):
    mf = mean_field(H4)
    options = {"chkfile": tmp_path / "run.chk", "polish": False, "conv_tol": 1e-8}
    v2rdm.kernel(mf, max_cycle=20, **options)
    with h5py.File(options["chkfile"], "r+") as file:
        file["proof/x"][...] = -file["proof/x"][...]
    assert v2rdm.kernel(mf, max_cycle=1, **options).e_lower <= exact_energy(mf)
