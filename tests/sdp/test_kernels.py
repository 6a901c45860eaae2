"""Fast kernels against their slow, obvious twins."""

from dataclasses import replace

import numpy as np
import pytest
from sdp_samples import dense_congruence, planted_problem, random_definite
from state_vectors import random_integrals

from v2rdm.builder import build
from v2rdm.model.hamiltonian import Hamiltonian
from v2rdm.sdp import Cone
from v2rdm.sdp.cone import pack
from v2rdm.sdp.linalg.projection import project
from v2rdm.sdp.parallel.workers import Workers, thread_pool
from v2rdm.sdp.polish import schur_cores, schur_sparse
from v2rdm.sdp.polish.schur import Schur
from v2rdm.sdp.presolve.elimination import solution_space
from v2rdm.sdp.splitting.anderson import Anderson
from v2rdm.sdp.splitting.douglas_rachford import Operators, Splitting


def rdm_problem(nelec, orbsym=(0, 1, 0, 0), conditions="PQGT1T2'"):
    orbsym = np.array(orbsym)
    integrals = random_integrals(orbsym, np.random.default_rng(0))
    return build(Hamiltonian(*integrals, nelec, 0.0, orbsym), conditions)


@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-12), (np.float32, 1e-4)])
@pytest.mark.parametrize("shift", [-100, -5, 0, 15, 100])
def test_projection(shift, dtype, error):
    cone = Cone((1, 2, 7, 90, 80), 4)
    z = np.random.default_rng(0).standard_normal(cone.length) / 4 + shift / 8 * cone.identity()
    with thread_pool(2) as workers:
        x, ranks = project(cone, z, workers, dtype)
    for block in range(len(cone.sizes)):
        values, vectors = np.linalg.eigh(cone.matrix(z, block))
        np.testing.assert_allclose(cone.matrix(x, block), vectors * values.clip(0) @ vectors.T, atol=error)
        assert ranks[block] == np.count_nonzero(values > 0)
    np.testing.assert_array_equal(x[cone.scalar_span], z[cone.scalar_span].clip(0))


def check_schur(problem, rough=False):
    rng, cone = np.random.default_rng(1), problem.cone
    w = [random_definite(size, rng) for size in cone.sizes]
    directions = solution_space(problem.equalities, problem.a).directions
    columns = (problem.a @ directions).toarray().T
    images = [
        np.concatenate([pack(part @ cone.matrix(column, block) @ part) for block, part in enumerate(w)])
        for column in columns
    ]
    schur = Schur(problem, directions)
    schur.rough = rough
    with thread_pool(2) as workers:
        schur.form(w, np.zeros(0), workers)
    exact = columns @ np.transpose(images)
    np.testing.assert_allclose(schur.matrix, exact, atol=1e-6 * exact.max() if rough else 1e-10)


@pytest.mark.parametrize("narrow", [False, True])
@pytest.mark.parametrize("nelec", [(2, 2), (3, 2), (1, 1)])
def test_schur_from_cores(nelec, narrow, monkeypatch):
    monkeypatch.setattr("v2rdm.sdp.polish.schur._CALLS_PER_BLOCK", 0)
    if narrow:
        monkeypatch.setattr("v2rdm.sdp.polish.schur_borders._GROUP_SIZE", 1)
        monkeypatch.setattr(schur_cores, "_DENSE_UP_TO", 0)
        monkeypatch.setattr(schur_cores, "_SLAB_SIZE", 1)
        monkeypatch.setattr(schur_cores, "_NARROWEST_SLAB", 4)
    check_schur(rdm_problem(nelec))
    check_schur(rdm_problem(nelec), rough=True)


def test_schur_of_a_small_problem(monkeypatch):
    monkeypatch.setattr("v2rdm.sdp.polish.schur._CALLS_PER_BLOCK", np.inf)
    check_schur(rdm_problem((2, 1)))
    check_schur(planted_problem(0, scalars=0)[0])


@pytest.mark.parametrize("entry_cost", [0, 300, 1e9], ids=["by entries", "mixed", "by products"])
def test_schur_without_structure(entry_cost, monkeypatch):
    monkeypatch.setattr("v2rdm.sdp.polish.schur._CALLS_PER_BLOCK", 0)
    monkeypatch.setattr(schur_sparse, "_ENTRY_COST", entry_cost)
    check_schur(replace(rdm_problem((2, 2)), cores=None, cache=None))
    check_schur(planted_problem(0, scalars=0)[0])


@pytest.mark.parametrize("nelec", [(2, 2), (2, 1)])
def test_scaled_normal_equations(nelec):
    problem, rng = rdm_problem(nelec, (0, 1, 0)), np.random.default_rng(2)
    cone, rows = problem.cone, problem.equalities.matrix.toarray()
    x, s = (np.concatenate([pack(random_definite(size, rng)) for size in cone.sizes]) for _ in range(2))
    operators = Operators(problem, Workers())
    scaling = operators.layout.balancing(x, s, 0.0, 0.0, 1.0)
    assert operators.layout.strips
    np.testing.assert_allclose(scaling.undo(x)[cone.diagonal], scaling.apply(s)[cone.diagonal], atol=1e-10)

    squares = scaling.apply(cone.identity())
    weights = dense_congruence(cone, [cone.matrix(squares, block) for block in range(len(cone.sizes))])
    gram = problem.a.T @ weights @ problem.a
    f, g = rng.standard_normal(len(gram)), rng.standard_normal(len(rows))
    y, nu = Splitting(problem, operators, scaling, problem.interior).factor.solve(f, g)
    np.testing.assert_allclose(gram @ y + rows.T @ nu, f, atol=1e-8)
    np.testing.assert_allclose(rows @ y, g, atol=1e-10)


def test_anderson_beats_the_plain_iteration():
    rng = np.random.default_rng(3)
    rates, fixed_point = np.repeat([0.01, 0.1, 0.9], 10), rng.standard_normal(30)
    anderson, z = Anderson(30, 5, Workers()), np.zeros(30)
    for _ in range(15):
        z = anderson.next_point(z - rates * (z - fixed_point), rates * (z - fixed_point))
    assert np.abs(z - fixed_point).max() < 1e-3  # the plain one keeps 86% of its error
