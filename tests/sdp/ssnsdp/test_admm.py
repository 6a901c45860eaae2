"""Single steps, against dense algebra and against a state that is built anew."""

import numpy as np
import pytest
from sdp_samples import dense_congruence
from solver_states import low_rank_problem, state_after
from systems import hubbard_ring

from v2rdm.builder import build
from v2rdm.model.hamiltonian import Hamiltonian
from v2rdm.sdp.blocks.operator import OperatorKind
from v2rdm.sdp.parallel.workers import Workers
from v2rdm.sdp.ssnsdp import admm
from v2rdm.sdp.ssnsdp.anderson import Anderson


def ring(nelec, conditions="PQG"):
    return build(Hamiltonian.from_arrays(*hubbard_ring(4, 2.0), nelec), conditions)


@pytest.mark.parametrize("factor", [1.0, 1e-3, 40.0])
def test_the_mixed_adjoint_stays_that_of_l_when_the_penalty_changes(factor):
    state = state_after(ring((2, 1)), 5)
    admm.multiply_penalty(state, factor)
    (kind,), ((z,), (u, adjoint)) = state.packed, state.split(state.point.vector)
    np.testing.assert_allclose(adjoint, kind.adjoint(z + state.sigma * kind.slack(u)), atol=1e-5)


@pytest.mark.parametrize("nelec", [(2, 2), (2, 1)])
def test_scaled_normal_equations(nelec):
    problem, rng = ring(nelec, "PQGT1"), np.random.default_rng(2)
    cone, rows, state = problem.cone, problem.equalities.matrix.toarray(), state_after(problem, 1)
    squares = state.packed[0].scale.apply(cone.identity())
    weights = dense_congruence(cone, [cone.matrix(squares, block) for block in range(len(cone.sizes))])
    gram = problem.a.T @ weights @ problem.a
    f, g = rng.standard_normal(len(gram)), rng.standard_normal(len(rows))
    y, nu = state.factor.solve(f, g)
    np.testing.assert_allclose(gram @ y + rows.T @ nu, f, atol=1e-8)
    np.testing.assert_allclose(rows @ y, g, atol=1e-10)


def test_a_fork_leaves_the_state_as_it_is():
    state = state_after(ring((2, 2)), 5)
    before, fork = state.snapshot()(), state.fork()
    admm.multiply_penalty(fork, 100.0)
    admm.rescale(fork, fork.snapshot()(), fork.floors(0.0))
    after = state.snapshot()()
    assert after.sigma == before.sigma and np.array_equal(after.x, before.x)


def test_a_wild_extrapolation_does_not_lose_the_eigenvectors(monkeypatch):
    hamiltonian = Hamiltonian.from_arrays(*hubbard_ring(6, 4.0), (3, 3))
    state = state_after(low_rank_problem(hamiltonian, "PQGT2'"), 20)
    start = state.snapshot()()
    state.use_operator(OperatorKind(state.problem, state.run.parameters, state.run.workers))
    admm.rescale(state, start, state.floors(state.run.parameters.admm.cold_residual))
    for _ in range(100):
        admm.step(state)
    plain, rng = state.fork(), np.random.default_rng(0)
    admm.plain_step(plain)

    def wild(image, *_):
        image = image.copy()
        state.split(image)[1][0] += 100 * rng.standard_normal(len(state.b))
        return image

    monkeypatch.setattr(state.anderson, "next_point", wild)
    admm.step(state)
    assert state.point.residual_norm == pytest.approx(plain.point.residual_norm, rel=0.01)


def test_anderson_beats_the_plain_iteration():
    rng = np.random.default_rng(3)
    rates, fixed_point = np.repeat([0.01, 0.1, 0.9], 10), rng.standard_normal(30)
    anderson, z = Anderson(5, Workers()), np.zeros(30)
    for _ in range(15):
        z = anderson.next_point(z - rates * (z - fixed_point), rates * (z - fixed_point))
    assert np.abs(z - fixed_point).max() < 1e-3  # the plain one keeps 86% of its error


@pytest.mark.parametrize("least_advance", [1.0, 2.0])
def test_anderson_keeps_moving_along_a_valley(least_advance):
    """The residual that it sees is least at the start, as a sketch's can be."""

    def travelled(**options):
        anderson, z = Anderson(5, Workers(), **options), np.zeros(1)
        for _ in range(40):
            z = anderson.next_point(z + 1, np.array([1.0, 0.01 * z[0]]))
        return z[0]

    assert travelled(least_advance=least_advance) == pytest.approx(1 + 39 * least_advance, rel=1e-3)
    assert travelled() < 5
