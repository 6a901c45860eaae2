from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from v2rdm.sdp.cone import Cone, pack
from v2rdm.sdp.presolve.hidden_blocks import split_blocks
from v2rdm.sdp.problem import Equalities, FixedTrace, Problem
from v2rdm.sdp.sdpa import read_sdpa


def hidden_problem(seed, groups=(3, 2, 1)):
    """One block whose rows belong to shuffled groups. Variables 0–2 stay inside them; 3 and 4 link them."""
    random = np.random.default_rng(seed)
    group = random.permutation(np.repeat(np.arange(len(groups)), groups))
    inside = group[:, None] == group
    columns = [pack(random.normal(size=inside.shape) * mask) for mask in [inside] * 3 + [~inside] * 2]
    cone = Cone((len(group),))
    b = np.array([*random.normal(size=2), 0, 0, 0])
    return Problem(cone, sparse.csr_array(np.column_stack(columns)), cone.identity(), b, Equalities.none(5))


def spectrum(problem, y):
    cone, packed = problem.cone, problem.a @ y + problem.c
    blocks = [np.linalg.eigvalsh(cone.matrix(packed, block)) for block in range(len(cone.sizes))]
    return np.sort(np.concatenate([*blocks, packed[cone.scalar_span]]))


def with_scalars(problem, rows, constants):
    return replace(
        problem,
        cone=Cone(problem.cone.sizes, len(rows)),
        a=sparse.csr_array(np.vstack([problem.a.toarray(), rows])),
        c=np.append(problem.c, constants),
    )


@pytest.mark.parametrize("seed", range(5))
def test_split_problem_is_the_original_at_zero_links(seed):
    problem = hidden_problem(seed)
    split = split_blocks(problem)
    assert (sorted(split.problem.cone.sizes), split.problem.cone.scalars) == ([2, 3], 1)
    assert split.variables.tolist() == [0, 1, 2]
    y = np.random.default_rng(seed).normal(size=5)
    padded = y * [1, 1, 1, 0, 0]
    np.testing.assert_allclose(spectrum(split.problem, y[:3]), spectrum(problem, padded), atol=1e-12)
    np.testing.assert_allclose(split.problem.a @ y[:3], (problem.a @ padded)[split.positions])
    assert spectrum(split.problem, y[:3])[0] >= spectrum(problem, y)[0]


@pytest.mark.parametrize(
    ("row", "rhs", "splits"),
    [
        ([0, 0, 0, 1, 1], 0, True),
        ([1, 1, 0, 0, 0], 1, True),
        ([0, 0, 0, 1, 1], 1, False),
        ([0, 0, 1, 1, 0], 0, False),
    ],
)
def test_constraints_on_the_links(row, rhs, splits):
    problem = hidden_problem(0)
    equality = replace(
        problem, equalities=Equalities(sparse.csr_array([row], dtype=float), np.full(1, float(rhs)))
    )
    inequalities = with_scalars(problem, [row, np.negative(row)], [1e-7 - rhs, 1e-7 + rhs])
    for constrained in (equality, inequalities):
        assert (split_blocks(constrained).problem is not constrained) == splits
    if splits:
        assert split_blocks(equality).problem.equalities.rhs.tolist() == [1] * rhs
        assert split_blocks(inequalities).problem.cone.scalars == 1 + 2 * rhs


def test_a_link_that_costs_something_prevents_the_split():
    problem = replace(hidden_problem(0), b=np.array([1, 1, 0, 1e-30, 0]))
    split = split_blocks(problem)
    assert split.problem is problem
    np.testing.assert_array_equal(split.positions, np.arange(21))


def test_fixed_traces_follow_their_blocks():
    split = split_blocks(
        replace(hidden_problem(0), fixed_traces=(FixedTrace((0,), 6.0),), interior=np.zeros(5))
    )
    assert sorted(split.problem.cone.sizes) == [1, 2, 3]
    assert split.problem.fixed_traces == (FixedTrace((0, 1, 2), 6.0),)
    assert len(split.problem.interior) == 3


def test_point_group_of_lithium_hydride_is_found(data_folder):
    problem = read_sdpa(data_folder / "sdplib" / "esc_LiH.dat-s.gz")
    smaller = split_blocks(problem).problem
    assert len(smaller.b) < len(problem.b) / 2
    assert sum(n**3 for n in smaller.cone.sizes) < sum(n**3 for n in problem.cone.sizes) / 8
