"""Single steps, against dense algebra and against copies of the solver."""

import numpy as np
import pytest
from sdp_samples import dense_congruence
from solver_states import EXACT, admm_after, low_rank_problem, released, stepped
from systems import hubbard_ring

from v2rdm.builder import build
from v2rdm.model.hamiltonian import Hamiltonian
from v2rdm.sdp.backend.anderson import Anderson


def ring(nelec, conditions="PQG"):
    return build(Hamiltonian.from_arrays(*hubbard_ring(4, 2.0), nelec), conditions)


def low_rank_ring(steps):
    hamiltonian = Hamiltonian.from_arrays(*hubbard_ring(6, 4.0), (3, 3))
    return stepped(released(admm_after(low_rank_problem(hamiltonian, "PQGT2'"), 20)), steps)


def stored_kind(admm):
    return admm.map.blocks._kinds[0]


@pytest.mark.parametrize("factor", [1.0, 1e-3, 40.0])
def test_the_mixed_adjoint_stays_that_of_l_when_the_penalty_changes(factor):
    admm = admm_after(ring((2, 1)), 5)
    admm.multiply_penalty(factor)
    kind = stored_kind(admm)
    (z,), u, adjoint = admm.map.blocks.split(admm.point.vector)
    np.testing.assert_allclose(adjoint, kind.adjoint(z + admm.map.sigma * kind.slack(u)), atol=1e-5)


@pytest.mark.parametrize("nelec", [(2, 2), (2, 1)])
def test_scaled_normal_equations(nelec):
    problem = ring(nelec, "PQGT1")
    cone = problem.cone
    rows = problem.equalities.matrix.toarray()
    admm = admm_after(problem, 1)
    squares = stored_kind(admm).scale.apply(cone.identity())
    weights = dense_congruence(cone, [cone.matrix(squares, block) for block in range(len(cone.sizes))])
    gram = problem.a.T @ weights @ problem.a
    rng = np.random.default_rng(2)
    f = rng.standard_normal(len(gram))
    g = rng.standard_normal(len(rows))
    y, nu = admm.map.blocks.solve(f, g)
    np.testing.assert_allclose(gram @ y + rows.T @ nu, f, atol=1e-8)
    np.testing.assert_allclose(rows @ y, g, atol=1e-10)


@pytest.mark.parametrize("path", ["stored", "low rank"])
def test_a_copy_never_changes_its_original(path):
    """The original goes on, to the last bit, as a twin does that was never copied."""
    original, twin = (admm_after(ring((2, 2)), 5) if path == "stored" else low_rank_ring(5) for _ in range(2))
    copy = original.copy()
    copy.multiply_penalty(10.0)
    copy.set_margin(1e-4)
    copy.damp(0.5)
    stepped(copy, 3)
    copy.map.blocks.prove_definite(copy.point.projections, copy.point.y, lambda: False)
    floors = copy.map.units.floors(0.0, EXACT.scale)
    copy.rescale(floors, 0.1, blocks=copy.map.blocks.held(copy.point.projections))
    stepped(copy, 3)
    assert not np.allclose(copy.point.y, original.point.y)
    np.testing.assert_array_equal(stepped(original, 5).point.vector, stepped(twin, 5).point.vector)


def test_a_wild_extrapolation_does_not_lose_the_eigenvectors(monkeypatch):
    admm = low_rank_ring(60)
    plain = admm.copy()
    plain.plain_step()

    def wild(_, image, *__):
        image = image.copy()
        u = admm.map.blocks.split(image).u
        u += 100 * np.random.default_rng(0).standard_normal(len(u))
        return image

    monkeypatch.setattr(Anderson, "next_point", wild)
    admm.step()
    assert admm.point.residual_norm == plain.point.residual_norm


def test_steps_that_would_diverge_are_damped():
    admm = low_rank_ring(40)
    before = admm.point.residual_norm
    admm.damp(2.0)
    assert stepped(admm, 120).point.residual_norm < before


def test_a_step_that_fails_the_safeguard_is_damped_at_once():
    """Waiting for several such steps lets ‖F‖ grow more than ten million times."""
    admm = low_rank_ring(40)
    before = admm.point.residual_norm
    admm.damp(30.0)
    assert max(stepped(admm, 1).point.residual_norm for _ in range(10)) < 1e6 * before


def test_stiffening_adds_the_change_of_x_to_the_gram_matrix():
    """G gains v vᵀ / t, where v is the change of Aᵀ X and t the squared change of X."""
    admm = low_rank_ring(10)
    plain = blocks = admm.map.blocks.damped(1.0)
    terms = []
    for _ in range(3):
        before = admm.point.projections
        after = stepped(admm, 2).point.projections
        coupling = blocks.coupling(before, after, 0.0)
        blocks = coupling.stiffened()
        travel = blocks._kinds[-1].travel(before[-1], after[-1]).x
        terms.append((after[-1].adjoint - before[-1].adjoint) / travel**0.5)
        weakened = coupling.strength / (1 + coupling.strength)
        assert blocks.coupling(before, after, 0.0).strength == pytest.approx(weakened)
    rng = np.random.default_rng(0)
    f = rng.standard_normal(len(admm.point.y))
    g = rng.standard_normal(len(admm.point.multipliers))
    y, nu = blocks.solve(f, g)
    for found, expected in zip((y, nu), plain.solve(f - np.transpose(terms) @ (terms @ y), g), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-7 * np.abs(expected).max())
