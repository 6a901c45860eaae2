"""Both proofs of definiteness, on blocks whose lowest eigenvalue is just above or just below zero."""

from functools import partial

import numpy as np
import pytest

from v2rdm.builder import Structure
from v2rdm.sdp.cycles import definite
from v2rdm.sdp.parallel.ranks import ALONE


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
def test_factorisation(line, position, band, monkeypatch):
    monkeypatch.setattr(definite, "_BAND", band)
    block, cores = line
    assert definite.by_factorisation(block, cores(position)) == (position < 1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("position", [0.5, 0.999, 1 + 1e-9, 1.01])
def test_random_vectors_are_not_fooled_by_the_estimate(line, position, seed):
    block, cores = line
    estimate = np.linalg.eigvalsh(block.times(cores(min(position, 0.999)), np.eye(block.size)))[0]
    times = partial(block.times, cores(position))
    assert definite.by_random_vectors(times, block.size, estimate, ALONE, bool, seed) == (position < 1)
