"""Every kind of block through the one interface, against dense matrices."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.sparse.linalg import LinearOperator, minres
from sdp_samples import planted_problem
from solver_states import EXACT, low_rank_problem

from v2rdm.model.hamiltonian import Hamiltonian
from v2rdm.sdp.blocks.interface import StepSettings
from v2rdm.sdp.blocks.nonnegative import NonnegativeKind
from v2rdm.sdp.blocks.operator import OperatorKind
from v2rdm.sdp.blocks.stored import StoredKind
from v2rdm.sdp.cone import pack
from v2rdm.sdp.linalg.scale import Floors
from v2rdm.sdp.parallel.workers import Workers
from v2rdm.sdp.solution import Iterate

STEP = StepSettings(sigma=1.3)


class Sample:
    """A kind at a random point. Its blocks stand on the diagonal of one dense matrix, without the scale."""

    def __init__(self, name):
        self.rng = rng = np.random.default_rng(0)
        if name == "operator":
            hamiltonian = Hamiltonian.from_arrays(np.ones((4, 4)), np.ones((4,) * 4), (2, 1))
            self.problem = problem = low_rank_problem(hamiltonian, "PT2'")
            self.kind = OperatorKind(problem, EXACT, Workers())
            self.u = problem.interior + 0.02 * rng.standard_normal(len(problem.b))
        else:
            self.problem = problem = planted_problem(0, scalars=9)[0]
            stored = name == "stored"
            self.kind = (
                StoredKind(problem, EXACT.admm, Workers()) if stored else NonnegativeKind(problem, Workers())
            )
            self.u = rng.standard_normal(len(problem.b))
        cone, sizes = problem.cone, problem.operators.sizes if problem.operators else ()
        roots = [rng.standard_normal((size, 2)) for size in cone.sizes]
        x = np.concatenate([*(pack(root @ root.T) for root in roots), rng.random(cone.scalars)])
        factors = tuple(rng.standard_normal((size, 2)) for size in sizes)
        point = Iterate(self.u, x, problem.a @ self.u + problem.c, STEP.sigma, False, factors)
        self.kind.rescale(point, Floors(0.1, 0.1), np.ones(cone.order))
        self.start = self.kind.start(point, STEP.sigma)[0]
        for _ in range(3 * (name == "operator")):  # L must lie among the vectors that are followed
            self.start = self.project()
        self.penalty = STEP.sigma * getattr(self.kind, "boost", 1.0)

    def dense(self, packed):
        cone = self.kind.cone
        blocks = [cone.matrix(packed, block) for block in range(len(cone.sizes))]
        return block_diag(*blocks, np.diag(packed[cone.scalar_span]))

    def x(self, projection):
        share = self.kind.unscaled(projection, STEP.sigma)()
        return block_diag(*(r @ r.T for r in share.factors)) if share.factors else self.dense(share.x)

    def s(self, y):
        if operators := self.problem.operators:
            return block_diag(*(own.times(operators.cores(y), np.eye(own.size)) for own in operators.blocks))
        return self.dense((self.problem.a @ y + self.problem.c)[self.kind.span])

    def project(self, change=0.0):
        """For L = X of the start. A kind that follows its eigenvectors needs some steps to find them."""
        u = self.u + change
        for _ in range(1 if self.problem.operators is None else 60):
            if self.problem.operators:
                z = self.kind.keep(self.start.factors)
            else:
                z = self.start.x - STEP.sigma * self.kind.slack(u)
            projection = self.kind.project(z, u, STEP)
        return projection


@pytest.fixture(scope="module", params=["nonnegative", "stored", "operator"])
def sample(request):
    return Sample(request.param)


def test_the_projection_gives_a_complementary_pair(sample):
    """X ⪰ 0 and X − Z ⪰ 0 with a product of zero define Z₊. The scale D² is found from X's side."""
    x, before = sample.x(sample.project()), sample.x(sample.start)
    if sample.problem.operators:
        stacks = sample.kind.stacks
        parts = [np.split(own.scale.matrix().toarray(), len(own.blocks)) for own in stacks]
        scales = [
            [
                rows[: block.size, i * own.size :][:, : block.size]
                for i, (block, rows) in enumerate(zip(own.blocks, part, strict=True))
            ]
            for own, part in zip(stacks, parts, strict=True)
        ]
        inverse = np.linalg.inv((scale := block_diag(*sample.kind.by_block(scales))) @ scale.T)
    else:
        inverse = sample.dense(sample.kind.scale.undo(sample.kind.cone.identity()))
    rest = inverse @ (x - before) @ inverse + sample.penalty * sample.s(sample.u)
    assert 0 < np.linalg.matrix_rank(x, 1e-6) < len(x)
    assert min(np.linalg.eigvalsh(x)[0], np.linalg.eigvalsh(rest)[0]) > -1e-7
    np.testing.assert_allclose(x @ rest, 0.0, atol=1e-6)


def test_the_adjoint(sample):
    projection, y = sample.project(), sample.rng.standard_normal(len(sample.u))
    expected = np.vdot(sample.x(projection), sample.s(y) - sample.s(0 * y))
    assert projection.adjoint @ y == pytest.approx(expected, rel=1e-9)


def test_the_jacobian_by_central_differences(sample):
    d = sample.rng.standard_normal(len(sample.u))
    after, before = (sample.project(-h * d / STEP.sigma).adjoint for h in (1e-5, -1e-5))
    jacobian = sample.kind.jacobian(sample.project(), sample.u, STEP, 1e9)
    v = np.zeros(jacobian.unknowns)
    for _ in range(2 if jacobian.unknowns else 0):
        shape = (jacobian.unknowns,) * 2
        equations = LinearOperator(shape, lambda own: jacobian.apply(0 * d, own, False)[1], dtype=float)
        v += minres(equations, -jacobian.apply(d, v, False)[1], rtol=1e-10)[0]
    expected = (after - before) / 2e-5
    assert np.linalg.norm(jacobian.apply(d, v, False)[0] - expected) < 1e-4 * np.linalg.norm(expected)
