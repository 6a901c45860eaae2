"""Every kind of block through the one interface, against dense matrices."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from sdp_samples import planted_problem
from solver_states import EXACT, low_rank_problem

from v2rdm.model.hamiltonian import Hamiltonian
from v2rdm.sdp.backend.scale import Floors
from v2rdm.sdp.blocks.interface import StepSettings
from v2rdm.sdp.blocks.nonnegative import NonnegativeKind
from v2rdm.sdp.blocks.operator import OperatorKind
from v2rdm.sdp.blocks.stored import StoredKind
from v2rdm.sdp.cone import pack
from v2rdm.sdp.device import Device
from v2rdm.sdp.parallel.workers import Workers
from v2rdm.sdp.solution import Iterate

STEP = StepSettings(sigma=1.3)


class Sample:
    """A kind at a random point. Its blocks stand on the diagonal of one dense matrix, without the scale."""

    def __init__(self, name):
        self.rng = rng = np.random.default_rng(0)
        if name in ("operator", "magnified"):
            hamiltonian = Hamiltonian.from_arrays(np.ones((4, 4)), np.ones((4,) * 4), (2, 1))
            self.problem = problem = low_rank_problem(hamiltonian, "PT2'")
            kind = OperatorKind(problem, EXACT.operator, Device(Workers()), np.inf)
            self.u = problem.interior + 0.02 * rng.standard_normal(len(problem.b))
        else:
            self.problem = problem = planted_problem(0, scalars=9)[0]
            kind = {"stored": StoredKind, "nonnegative": NonnegativeKind}[name](problem, Device(Workers()))
            self.u = rng.standard_normal(len(problem.b))
        cone = problem.cone
        roots = [rng.standard_normal((size, 2)) for size in cone.sizes]
        x = np.concatenate([*(pack(root @ root.T) for root in roots), rng.random(cone.scalars)])
        sizes = problem.operators.sizes if problem.operators else ()
        factors = tuple(rng.standard_normal((size, 2)) for size in sizes)
        point = Iterate(self.u, x, problem.a @ self.u + problem.c, STEP.sigma, False, factors)
        self.kind, self.start, _ = kind.rescaled(point, Floors(0.1, 0.1), np.ones(cone.order), None)
        for _ in range(3 if problem.operators else 0):  # L must lie among the vectors that are followed
            self.start = self.project()
        if name == "magnified":
            for _ in range(2):
                self.kind, self.start = self.kind.magnified(self.start, self.u, lambda _: 2e-3)
                self.start = self.project()
        self.penalty = STEP.sigma * getattr(self.kind, "_penalty_ratio", 1.0)

    def dense(self, packed):
        cone = self.kind.cone
        blocks = [cone.matrix(packed, block) for block in range(len(cone.sizes))]
        return block_diag(*blocks, np.diag(packed[cone.scalar_span]))

    def x(self, projection):
        share = self.kind.unscaled(projection, STEP.sigma)()
        return block_diag(*(r @ r.T for r in share.factors)) if share.factors else self.dense(share.x)

    def s(self, y):
        if operators := self.problem.operators:
            cores = operators.cores(y)
            return block_diag(*(block.times(cores, np.eye(block.size)) for block in operators.blocks))
        return self.dense((self.problem.a @ y + self.problem.c)[self.kind._span])

    def project(self, change=0.0):
        """For L = X of the start. A kind that follows its eigenvectors needs some steps to find them."""
        u = self.u + change
        if self.problem.operators is None:
            return self.kind.project(self.start.x - STEP.sigma * self.kind.slack(u), u, STEP, None)
        memory = self.start.followed
        for _ in range(60):
            projection = self.kind.project(self.start.x, u, STEP, memory)
            memory = memory._replace(followed=projection.followed.followed)
        return projection

    def inverse_square_of_scale(self):
        if self.problem.operators is None:
            return self.dense(self.kind.scale.undo(self.kind.cone.identity()))
        by_stack = []
        for scaled in self.kind._scaled:
            identities = np.tile(np.eye(scaled.stack.size), (len(scaled.stack.blocks), 1, 1))
            matrix = scaled.scale.matrix() @ block_diag(*scaled.magnifier.times(identities))
            firsts = scaled.stack.size * np.arange(len(scaled.stack.blocks))
            pairs = zip(firsts, scaled.stack.blocks, strict=True)
            by_stack.append([matrix[first:, first:][: block.size, : block.size] for first, block in pairs])
        scale = block_diag(*self.kind._stacks.by_block(by_stack))
        return np.linalg.inv(scale @ scale.T)


@pytest.fixture(scope="module", params=["nonnegative", "stored", "operator", "magnified"])
def sample(request):
    return Sample(request.param)


def test_the_projection_gives_a_complementary_pair(sample):
    """X ⪰ 0 and X − Z ⪰ 0 with a product of zero define Z₊. The scale D² is found from X's side."""
    x, before = sample.x(sample.project()), sample.x(sample.start)
    inverse = sample.inverse_square_of_scale()
    rest = inverse @ (x - before) @ inverse + sample.penalty * sample.s(sample.u)
    assert 0 < np.linalg.matrix_rank(x, 1e-6) < len(x)
    assert min(np.linalg.eigvalsh(x)[0], np.linalg.eigvalsh(rest)[0]) > -1e-7
    np.testing.assert_allclose(x @ rest, 0.0, atol=1e-6)


def test_the_adjoint(sample):
    projection, y = sample.project(), sample.rng.standard_normal(len(sample.u))
    expected = np.vdot(sample.x(projection), sample.s(y) - sample.s(0 * y))
    assert projection.adjoint @ y == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("name", ["nonnegative", "stored"])
def test_the_jacobian_by_central_differences(name):
    sample = Sample(name)
    d = sample.rng.standard_normal(len(sample.u))
    after, before = (sample.project(-h * d / STEP.sigma).adjoint for h in (1e-5, -1e-5))
    found = sample.kind.jacobian(sample.project(), sample.u, STEP, 1e9).apply(d, with_f=False)
    expected = (after - before) / 2e-5
    assert np.linalg.norm(found - expected) < 1e-4 * np.linalg.norm(expected)


def test_the_multiplier_is_the_projection_without_the_scale(sample):
    projection = sample.project()
    multiplier = sample.kind.multiplier(projection, STEP)
    factors = multiplier.factors
    found = block_diag(*(r @ r.T for r in factors)) if factors else sample.dense(multiplier.x)
    np.testing.assert_allclose(found, sample.x(projection), atol=1e-9)


def test_magnifying_keeps_x_and_brings_weak_couplings_to_the_wanted_one():
    sample = Sample("operator")
    unit = 1e-3 / sample.kind._penalty_ratio
    adjoints = []

    def weak(adjoint):
        adjoints.append(adjoint)
        return unit * 5

    kind, projection = sample.kind.magnified(sample.start, sample.u, weak)
    before = sample.x(sample.start)
    sample.kind = kind
    np.testing.assert_allclose(sample.x(projection), before, atol=1e-9)

    # The same directions are still the most violated ones.
    count = len(adjoints)
    kind.magnified(projection, sample.u, weak)
    growth = np.sum(np.square(adjoints[count:]), axis=1) / np.sum(np.square(adjoints[:count]), axis=1)
    np.testing.assert_allclose(growth, EXACT.operator.wanted_coupling / 5e-3, rtol=1e-6)


def test_only_violated_directions_with_a_weak_coupling_are_magnified():
    sample = Sample("operator")
    assert sample.kind.magnified(sample.start, sample.u, lambda _: 1.0) is None
    assert sample.kind.magnified(sample.start, sample.problem.interior, lambda _: 0.0) is None
