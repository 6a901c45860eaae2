"""Both proofs of definiteness, on blocks whose lowest eigenvalue is just above or just below zero."""

import gc
from functools import partial

import numpy as np
import pytest
from solver_states import admm_after, low_rank_problem, released
from systems import H4, hamiltonian_of, mean_field

from v2rdm.builder import Structure
from v2rdm.sdp.backend.columns import ColumnProducts
from v2rdm.sdp.backend.matrix_free import definite
from v2rdm.sdp.parallel.communicator import ALONE
from v2rdm.sdp.parallel.workers import Workers


@pytest.fixture(scope="module", params=[(3, 3), (4, 2)], ids=str)
def line(request):
    """The largest block, and its cores along a line that leaves its cone at 1."""
    structure = Structure(np.zeros(5, dtype=int), request.param, "PT2'", low_rank=True)
    operators = structure.operators
    block = max(operators.blocks, key=lambda block: block.size)
    start = operators.cores(structure.centre)
    change = operators.entries @ np.random.default_rng(0).standard_normal(len(structure.centre))
    whole = [
        block.times(cores, np.eye(block.size), linear) for cores, linear in ((start, False), (change, True))
    ]
    edge = -1 / np.linalg.eigvals(np.linalg.solve(*whole)).real.min()
    return block, lambda position: start + position * edge * change


@pytest.mark.parametrize("band", [16, 256])
@pytest.mark.parametrize("position", [0.0, 1 - 1e-7, 1 + 1e-12, 1.01])
def test_factorisation(line, position, band):
    block, cores = line
    assert definite.by_factorisation(block, cores(position), band) == (position < 1)


def verdict(times, gaussian):
    *undecided, last = definite.by_random_vectors(times, gaussian, ColumnProducts(ALONE, Workers()))
    assert all(proven is None for proven, _ in undecided)
    return last


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("position", [0.5, 0.999, 1 + 1e-9, 1.01])
def test_random_vectors(line, position, seed):
    block, cores = line
    matrix = block.times(cores(position), np.eye(block.size))
    gaussian = np.random.default_rng(seed).standard_normal((1, block.size, 4))
    proven, directions = verdict(matrix.__matmul__, gaussian)
    assert proven == (position < 1)
    assert proven or np.diag(directions[0].T @ matrix @ directions[0]).min() <= 0


def test_the_randomised_test_ends_on_a_singular_matrix():
    gaussian, values = np.random.default_rng(0).standard_normal((1, 500, 4)), np.linspace(0, 1, 500)[:, None]
    assert verdict(values.__mul__, gaussian)[0] is False
    assert verdict(np.zeros_like, gaussian)[0] is False
    assert verdict((values + 1).__mul__, gaussian)[0] is True


def test_an_interrupted_test_proves_nothing():
    problem = low_rank_problem(hamiltonian_of(mean_field(H4)), "PQGT2'")
    admm = released(admm_after(problem, 5))
    prove = partial(admm.map.blocks.prove_definite, admm.point.projections, problem.interior)
    assert prove(gives_up=lambda: False)[0]
    assert not prove(gives_up=lambda: True)[0]


def test_a_failure_teaches_several_violations_and_leaves_no_garbage(monkeypatch):
    """The quick estimate is switched off, so that conjugate gradients have to find the violation."""
    problem = low_rank_problem(hamiltonian_of(mean_field(H4)), "PQGT2'")
    admm = released(admm_after(problem, 5))
    *_, kind = admm.map.blocks._kinds
    y = admm.point.y
    cores = problem.operators.cores(y)
    monkeypatch.setattr(definite, "lowest_eigenvalue", lambda _, followed, *__: (1.0, followed))
    gc.collect()
    gc.disable()
    try:
        is_definite, (*_, taught) = admm.map.blocks.prove_definite(admm.point.projections, y, lambda: False)
        assert not any(isinstance(item, definite._Test) for item in gc.get_objects())
    finally:
        gc.enable()
    assert not is_definite

    for scaled, followed in zip(kind._scaled, taught.followed.followed, strict=True):
        identity = np.tile(np.eye(scaled.stack.size), (len(scaled.stack.blocks), 1, 1))
        matrices = scaled.times(cores, identity, 1.0)
        found = np.linalg.eigvalsh(followed.vectors.swapaxes(1, 2) @ matrices @ followed.vectors) < 0
        violations = np.linalg.eigvalsh(matrices) < 0
        assert np.all(found.sum(axis=1) >= violations.sum(axis=1).clip(max=4))
