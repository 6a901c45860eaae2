"""PySCF's own FCI functions, given the RDMs that stand in for a CI vector."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from pyscf import fci, mcscf
from systems import H4, mean_field, random_rotation

import v2rdm

SPACE = (3, (2, 1))


@pytest.fixture(scope="module")
def runs():
    mf = mean_field(H4, charge=1, spin=1)
    ours = mcscf.CASCI(mf, *SPACE)
    ours.fcisolver = v2rdm.FCISolver(mf.mol)
    return ours.run(), mcscf.CASCI(mf, *SPACE).run()


@pytest.mark.parametrize(
    "read",
    [
        lambda ci: fci.spin_square(ci, *SPACE),
        lambda ci: fci.spin_op.spin_square0(ci, norb=3, nelec=3),
        lambda ci: fci.spin_op.local_spin(ci, *SPACE, aolst=[0, 1]),
        lambda ci: fci.direct_spin1.make_rdm1s(ci, *SPACE),
        lambda ci: fci.direct_spin1.make_rdm12(ci, *SPACE, reorder=False)[1],
        lambda ci: fci.direct_spin1.FCI().make_rdm2(ci, *SPACE),
        lambda ci: fci.direct_spin1.energy(np.diag([1.0, 2, 3]), np.ones((3,) * 4), ci, *SPACE),
        lambda ci: fci.direct_spin1.make_rdm1(
            fci.addons.transform_ci_for_orbital_rotation(ci, *SPACE, random_rotation(3)), *SPACE
        ),
    ],
)
def test_what_the_rdms_can_answer(runs, read):
    np.testing.assert_allclose(*(read(mc.ci) for mc in runs), atol=1e-3)


@pytest.mark.parametrize(
    "read",
    [
        lambda ci: fci.addons.large_ci(ci, *SPACE),
        lambda ci: fci.addons.des_a(ci, *SPACE, 0),
        lambda ci: fci.addons.overlap(ci, ci, *SPACE),
        lambda ci: fci.addons.transform_ci(ci, SPACE[1], np.eye(3)),
        lambda ci: fci.direct_spin1.trans_rdm1(ci, ci, *SPACE),
        lambda ci: fci.direct_spin1.make_rdm1234(ci, *SPACE),
        lambda ci: fci.direct_spin1.kernel(np.eye(3), np.ones((3,) * 4), *SPACE, ci0=ci),
        lambda ci: fci.spin_op.contract_ss(ci, *SPACE),
    ],
)
def test_what_needs_a_wave_function_says_so(runs, read):
    with pytest.raises(ValueError, match="needs a CI vector"):
        read(runs[0].ci)


def test_unpickling_installs_the_hooks(runs):
    script = (
        "import pickle, sys; from pyscf import fci, mcpdft; mc = pickle.load(sys.stdin.buffer);"
        "print(type(mcpdft.CASCI(mc, 'tPBE', 3, 3).fcisolver).__module__, fci.spin_square(mc.ci, 3, 3)[0])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], input=pickle.dumps(runs[0]), capture_output=True, check=True
    )
    module, square = done.stdout.decode().split()
    assert module == v2rdm.FCISolver.__module__ and float(square) == pytest.approx(0.75, abs=1e-5)
