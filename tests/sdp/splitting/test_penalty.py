"""Changes of the penalty and of the margin, against maps that are built anew."""

from dataclasses import replace

import numpy as np
import pytest
from sdp_samples import random_definite
from systems import hubbard_ring

from v2rdm.builder import build
from v2rdm.model.hamiltonian import Hamiltonian
from v2rdm.sdp.cone import pack
from v2rdm.sdp.parallel.workers import Workers
from v2rdm.sdp.splitting.anderson import Sketch
from v2rdm.sdp.splitting.douglas_rachford import Operators, Splitting


@pytest.mark.parametrize(("factor", "margin"), [(1e-3, 0.0), (40.0, 0.01)])
def test_a_multiple_of_the_penalty_with_a_margin(factor, margin):
    problem = build(Hamiltonian.from_arrays(*hubbard_ring(4, 2.0), (2, 1)), "PQG")
    rng, cone, operators = np.random.default_rng(0), problem.cone, Operators(problem, Workers())
    x, s = (np.concatenate([pack(random_definite(size, rng)) for size in cone.sizes]) for _ in range(2))
    first, second = (operators.layout.balancing(x, s, 0.0, 0.0, sigma) for sigma in (1.0, factor))
    changed = Splitting(problem, operators, first, problem.interior).times(factor).with_margin(margin)
    shifted = replace(problem, c=problem.c - second.undo(margin * cone.identity()))
    z = rng.standard_normal(cone.length)
    expected = Splitting(shifted, operators, second, problem.interior).evaluate(z)
    for _ in ("with the old factor", "and with a new one"):
        point = changed.evaluate(z)
        for name in ("y", "residual", "multipliers"):
            np.testing.assert_allclose(getattr(point, name), getattr(expected, name), rtol=1e-7, atol=1e-8)
        changed.release()


@pytest.mark.parametrize("length", [10, 24_573, 24_574, 300_001])
def test_a_sketch_keeps_inner_products(length):
    vectors, sketch = np.random.default_rng(0).standard_normal((5, length)).cumsum(axis=0) + 1, Sketch(length)
    short = np.array([sketch(vector) for vector in vectors])
    assert short.shape[1] == sketch.length <= min(length, 25_000)
    np.testing.assert_allclose(short @ short.T, vectors @ vectors.T, rtol=0.06)
