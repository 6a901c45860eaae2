"""Both proofs of definiteness, on blocks whose lowest eigenvalue is just above or just below zero."""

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


def all_evidence(times, gaussian):
    return definite.by_random_vectors(times, gaussian, ColumnProducts(ALONE, Workers()))


def verdict(times, gaussian):
    return next(evidence for evidence in all_evidence(times, gaussian) if evidence.verdict is not None)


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


@pytest.mark.parametrize("seed", range(3))
def test_a_failure_goes_on_to_the_weaker_violations(seed):
    values = np.r_[-3e-2, -2e-2, -1.2e-2, np.linspace(1e-2, 1, 500)][:, None]
    gaussian = np.random.default_rng(seed).standard_normal((1, len(values), 4))
    gaussian[:, :3] = 1e-3 * np.sign(gaussian[:, :3])
    decided = [
        evidence for evidence in all_evidence(values.__mul__, gaussian) if evidence.verdict is not None
    ]
    assert not any(proven for proven, _ in decided)
    found = np.hstack([directions[0, :, :1] for _, directions in decided])
    assert np.count_nonzero(np.linalg.eigvalsh(found.T @ (values * found)) < 0) == 3


def test_an_interrupted_test_proves_nothing():
    problem = low_rank_problem(hamiltonian_of(mean_field(H4)), "PQGT2'")
    admm = released(admm_after(problem, 5))
    prove = partial(admm.map.blocks.prove_definite, admm.point.projections, problem.interior)
    assert prove(gives_up=lambda: False)[0]
    assert not prove(gives_up=lambda: True)[0]
