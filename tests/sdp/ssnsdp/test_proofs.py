"""The upper bound with operator blocks."""

from math import inf

import numpy as np
import pytest
from solver_states import EXACT, admm_after, low_rank_problem, released, stepped
from systems import hubbard_ring, molecule

import v2rdm
from v2rdm.model.hamiltonian import Hamiltonian
from v2rdm.sdp.blocks.collection import Blocks
from v2rdm.sdp.certify.bounds import Bounds
from v2rdm.sdp.limits import Limits
from v2rdm.sdp.parallel.workers import Workers
from v2rdm.sdp.settings import Settings
from v2rdm.sdp.ssnsdp import upper_bound as module
from v2rdm.sdp.ssnsdp.stages import Aim, Stages

RING = (*hubbard_ring(6, 4.0), (3, 3))
TOLERANCE = 3e-2


@pytest.fixture(scope="module")
def near_optimum():
    problem = low_rank_problem(Hamiltonian.from_arrays(*RING), "PQGT2'")
    return stepped(released(stepped(released(admm_after(problem, 20)), 40)), 60)


@pytest.fixture(scope="module")
def optimum():
    return v2rdm.from_integrals(*RING, conditions="PQGT2'", verbose=0).e_tot


def upper_bound(admm):
    problem = admm.map.problem
    stages = Stages(EXACT.proof.stage, Limits(Settings(), problem.comm))
    aim = Aim.near(admm, TOLERANCE)
    return module.upper_bound(admm, 1.5, Bounds(problem, Workers()), stages, aim, EXACT.proof), stages.work


def test_an_upper_bound_lies_just_above_the_optimum(near_optimum, optimum):
    found, _ = upper_bound(near_optimum)
    assert optimum < found.value < optimum + 2 * TOLERANCE


def test_an_upper_bound_that_outgrows_the_memory_is_given_up(near_optimum, monkeypatch):
    found, whole_work = upper_bound(near_optimum)
    assert found.value < inf
    monkeypatch.setattr(Blocks, "fit_in_memory", lambda *_: False)
    found, work = upper_bound(near_optimum)
    assert found.value == inf
    assert work < 0.7 * whole_work


def test_freeing_the_old_x_changes_no_step(near_optimum):
    lean = near_optimum.copy()
    lean.forget_steps()
    assert sum(map(bool, lean.point.projections[-1].followed.ring)) == 1
    found, expected = (stepped(admm, 3).point.y for admm in (lean, near_optimum.copy()))
    np.testing.assert_array_equal(found, expected)


def test_failed_tests_do_not_pile_up_columns(near_optimum):
    """In a large block, each takes many MB."""
    scaled = near_optimum.map.blocks._kinds[-1]._scaled[0]
    followed = near_optimum.point.projections[-1].followed.followed[0]
    spares = []
    for seed in range(5):
        followed = followed.widened(scaled.stack, scaled.stack.gaussian(4, seed))
        spares.append(followed.spare)
    assert len(set(spares)) == 1 and 4 < spares[0] < 10


@pytest.mark.thorough
def test_nearly_empty_orbitals_do_not_swell_the_ranks_of_a_proof(monkeypatch):
    """Were every violation answered, however small, the ranks would add up to nearly 100."""
    ranks = []
    take = Stages.take

    def noting_the_ranks(self, admm, factor=1.0):
        take(self, admm, factor)
        ranks.append(np.sum(admm.point.projections[-1].ranks))

    monkeypatch.setattr(Stages, "take", noting_the_ranks)
    mol = molecule("Li 0 0 0; H 0 0 1.6", "cc-pvdz", symmetry=True)
    result = v2rdm.kernel(mol, low_rank=True, conv_tol=1e-3)
    fci = v2rdm.compare_fci(result).e_fci
    assert result.converged
    assert result.e_lower < fci < result.e_tot + 1.1e-3
    assert max(ranks) < 55
