"""Each way of forming the polish's matrix, against its definition."""

from dataclasses import replace

import numpy as np
import pytest
from sdp_samples import planted_problem, random_definite
from state_vectors import random_integrals

from v2rdm.builder import build
from v2rdm.model.hamiltonian import Hamiltonian
from v2rdm.sdp.cone import pack
from v2rdm.sdp.limits import Limits
from v2rdm.sdp.parallel.communicator import ALONE
from v2rdm.sdp.parallel.workers import thread_pool
from v2rdm.sdp.polish import schur, schur_borders, schur_cores, schur_dense, schur_sparse
from v2rdm.sdp.presolve.elimination import solution_space
from v2rdm.sdp.settings import Settings


@pytest.fixture
def never_dense(monkeypatch):
    monkeypatch.setattr(schur_dense, "_TASKS_PER_BLOCK", 0)


def rdm_problem(nelec):
    orbsym = np.array([0, 1, 0, 0])
    integrals = random_integrals(orbsym, np.random.default_rng(0))
    return build(Hamiltonian(*integrals, nelec, 0.0, orbsym), "PQGT1T2'")


def check_schur(problem, dtype=np.float64):
    rng = np.random.default_rng(1)
    cone = problem.cone
    w = [random_definite(size, rng) for size in cone.sizes]
    directions = solution_space(problem.equalities, problem.a).directions
    columns = (problem.a @ directions).toarray().T
    images = [
        np.concatenate([pack(part @ cone.matrix(column, block) @ part) for block, part in enumerate(w)])
        for column in columns
    ]
    with thread_pool(2) as workers:
        limits = Limits(Settings(), ALONE)
        matrix = schur.Schur(problem, directions).formed(w, np.zeros(0), dtype, workers, limits)
    exact = columns @ np.transpose(images)
    np.testing.assert_allclose(matrix, exact, atol=1e-6 * exact.max() if dtype is np.float32 else 1e-10)


@pytest.mark.parametrize("in_small_pieces", [False, True])
@pytest.mark.parametrize("nelec", [(2, 2), (3, 2), (1, 1)])
def test_schur_from_cores(nelec, in_small_pieces, never_dense, monkeypatch):
    if in_small_pieces:
        monkeypatch.setattr(schur, "CACHED_ENTRIES", 200)
        monkeypatch.setattr(schur_cores, "CACHED_ENTRIES", 1)
        monkeypatch.setattr(schur_cores, "_NARROWEST_SLAB", 4)
        monkeypatch.setattr(schur_borders, "_GROUP_ENTRIES", 1)
    problem = rdm_problem(nelec)
    check_schur(problem)
    check_schur(problem, np.float32)


def test_schur_of_a_small_problem(monkeypatch):
    monkeypatch.setattr(schur_dense, "_TASKS_PER_BLOCK", np.inf)
    check_schur(rdm_problem((2, 1)))
    check_schur(planted_problem(0, scalars=0)[0])


@pytest.mark.parametrize("sparse_share", [1.0, 0.5, 0.0], ids=["by entries", "mixed", "by products"])
def test_schur_without_structure(sparse_share, never_dense, monkeypatch):
    monkeypatch.setattr(
        schur_sparse, "_cheapest_split", lambda counts, _: (int(sparse_share * len(counts)), 1)
    )
    check_schur(replace(rdm_problem((2, 2)), cores=None, cache=None))
    check_schur(planted_problem(0, scalars=0)[0])
