"""Each way of forming the polish's matrix, against its definition."""

from dataclasses import replace

import numpy as np
import pytest
from sdp_samples import planted_problem, random_definite
from state_vectors import random_integrals

from v2rdm.builder import build
from v2rdm.model.hamiltonian import Hamiltonian
from v2rdm.sdp.cone import pack
from v2rdm.sdp.parallel.workers import thread_pool
from v2rdm.sdp.polish.schur import Schur
from v2rdm.sdp.polish.schur_tuning import SchurTuning
from v2rdm.sdp.presolve.elimination import solution_space

NEVER_DENSE = SchurTuning(calls_per_block=0)
NARROW = replace(NEVER_DENSE, border_group=1, dense_up_to=0, slab_size=1, narrowest_slab=4)


def rdm_problem(nelec):
    orbsym = np.array([0, 1, 0, 0])
    integrals = random_integrals(orbsym, np.random.default_rng(0))
    return build(Hamiltonian(*integrals, nelec, 0.0, orbsym), "PQGT1T2'")


def check_schur(problem, tuning, rough=False):
    rng, cone = np.random.default_rng(1), problem.cone
    w = [random_definite(size, rng) for size in cone.sizes]
    directions = solution_space(problem.equalities, problem.a).directions
    columns = (problem.a @ directions).toarray().T
    images = [
        np.concatenate([pack(part @ cone.matrix(column, block) @ part) for block, part in enumerate(w)])
        for column in columns
    ]
    schur = Schur(problem, directions, tuning)
    schur.rough = rough
    with thread_pool(2) as workers:
        schur.form(w, np.zeros(0), workers)
    exact = columns @ np.transpose(images)
    np.testing.assert_allclose(schur.matrix, exact, atol=1e-6 * exact.max() if rough else 1e-10)


@pytest.mark.parametrize("tuning", [NEVER_DENSE, NARROW], ids=["wide", "narrow"])
@pytest.mark.parametrize("nelec", [(2, 2), (3, 2), (1, 1)])
def test_schur_from_cores(nelec, tuning):
    problem = rdm_problem(nelec)
    check_schur(problem, tuning)
    check_schur(problem, tuning, rough=True)


def test_schur_of_a_small_problem():
    tuning = SchurTuning(calls_per_block=np.inf)
    check_schur(rdm_problem((2, 1)), tuning)
    check_schur(planted_problem(0, scalars=0)[0], tuning)


@pytest.mark.parametrize("entry_cost", [0, 300, 1e9], ids=["by entries", "mixed", "by products"])
def test_schur_without_structure(entry_cost):
    tuning = replace(NEVER_DENSE, entry_cost=entry_cost)
    check_schur(replace(rdm_problem((2, 2)), cores=None, cache=None), tuning)
    check_schur(planted_problem(0, scalars=0)[0], tuning)
