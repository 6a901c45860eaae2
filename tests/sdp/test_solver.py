from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, sparse
from sdp_samples import planted_problem
from threadpoolctl import threadpool_info, threadpool_limits

from v2rdm import sdp
from v2rdm.sdp import Cone, Equalities, Problem, Status
from v2rdm.sdp.parallel.workers import thread_pool

MODES = [{}, {"polish": False}, {"solver": "admm"}]
modes = pytest.mark.parametrize("mode", MODES, ids=["polished", "ssnsdp", "admm"])


def linear_program(a, c, b):
    a = sparse.csr_array(np.array(a, dtype=float))
    return Problem(Cone((), len(c)), a, np.array(c, float), np.array(b, float), Equalities.none(len(b)))


@modes
@pytest.mark.parametrize("seed", range(5))
def test_planted_optimum(seed, mode):
    problem, optimum = planted_problem(seed)
    solution = sdp.solve(problem, conv_tol=1e-6, **mode)
    assert solution.converged
    assert solution.objective == pytest.approx(optimum, abs=1e-6)
    np.testing.assert_allclose(problem.equalities.matrix @ solution.y, problem.equalities.rhs, atol=1e-9)


@pytest.mark.parametrize(("b_unit", "c_unit"), [(1e5, 1), (1, 1e5), (1e-5, 1e5), (1e4, 1e4)])
def test_units_do_not_matter(b_unit, c_unit):
    problem, optimum = planted_problem(0, equalities=0)
    solution = sdp.solve(replace(problem, b=b_unit * problem.b, c=c_unit * problem.c))
    assert solution.converged
    assert solution.objective == pytest.approx(b_unit * c_unit * optimum, rel=2e-6)


def test_eliminating_equalities_keeps_the_optimum():
    problem, optimum = planted_problem(1, equalities=4)
    reduced = sdp.eliminate_equalities(problem)
    assert len(reduced.b) == len(problem.b) - 4
    assert sdp.solve(reduced, conv_tol=1e-7).objective == pytest.approx(optimum, abs=1e-7)


@modes
def test_linear_program_against_scipy(mode):
    problem, _ = planted_problem(2, sizes=(), scalars=30, equalities=0)
    expected = optimize.linprog(problem.b, -problem.a, problem.c, bounds=(None, None)).fun
    assert sdp.solve(problem, conv_tol=1e-6, **mode).objective == pytest.approx(expected, abs=1e-6)


@modes
@pytest.mark.parametrize(
    ("problem", "status"),
    [
        (linear_program([[1], [-1]], [-1, 0], [1]), Status.INFEASIBLE),
        (linear_program([[1, 0], [1, 1]], [0, 1], [1, -1]), Status.UNBOUNDED),
        (linear_program([[1, 0]], [0], [1, 1]), Status.UNBOUNDED),
    ],
    ids=["contradiction", "open direction", "unconstrained variable"],
)
def test_problems_without_solution(problem, status, mode):
    solution = sdp.solve(problem, **mode)
    assert solution.status is status
    assert not solution.converged


@modes
def test_dependent_constraint_matrices(mode):
    problem, optimum = planted_problem(3, equalities=0)
    a, b = sparse.hstack([problem.a, problem.a[:, :2]], "csr"), np.append(problem.b, problem.b[:2])
    solution = sdp.solve(
        Problem(problem.cone, a, problem.c, b, Equalities.none(len(b))), conv_tol=1e-5, **mode
    )
    assert solution.converged
    assert solution.objective == pytest.approx(optimum, abs=1e-5)


@modes
def test_limits_and_stalls_end_the_run(mode):
    problem, _ = planted_problem(0)
    stopped = sdp.solve(problem, max_cycle=4, **mode)
    assert (stopped.status, len(stopped.history)) == (Status.MAX_CYCLE, 4)
    assert sdp.solve(problem, max_time=1e-9, **mode).status is Status.MAX_TIME
    assert sdp.solve(problem, conv_tol=1e-30, **mode).status is Status.STALLED


@modes
def test_a_warm_start_saves_steps(mode):
    problem, optimum = planted_problem(1)
    cold = sdp.solve(problem, conv_tol=1e-6, **mode)
    warm = sdp.solve(problem, conv_tol=1e-6, start=cold.iterate, **mode)
    assert len(warm.history) < len(cold.history)
    assert warm.objective == pytest.approx(optimum, abs=1e-6)


def test_thread_settings_return_even_after_an_error():
    def fail(*_):
        raise KeyboardInterrupt

    with threadpool_limits(2):
        before = threadpool_info()
        with pytest.raises(KeyboardInterrupt):
            sdp.solve(planted_problem(0)[0], observer=fail)
        assert threadpool_info() == before


def test_workers_keep_the_order_and_pass_errors_on():
    with thread_pool(3) as workers:
        assert workers.map(lambda i: i * i, [1e9, 0, 1e8, 1e10, 0]) == [0, 1, 4, 9, 16]
        with pytest.raises(ZeroDivisionError):
            workers.map(lambda i: 1 / (i - 2), [1e9] * 6)


@pytest.mark.parametrize(
    "setting",
    [{"conv_tol": 0}, {"conv_tol": np.nan}, {"max_cycle": 2.5}, {"solver": "csdp"}, {"polish": "no"}],
)
def test_bad_settings_are_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        sdp.solve(planted_problem(0)[0], **setting)


def test_bad_problems_are_named():
    problem, _ = planted_problem(0)
    with pytest.raises(ValueError, match="c must be"):
        replace(problem, c=problem.c[1:])
    with pytest.raises(ValueError, match="b holds a NaN"):
        replace(problem, b=problem.b * np.nan)
    twice = Equalities(problem.equalities.matrix[[0, 0]], problem.equalities.rhs[[0, 0]])
    with pytest.raises(ValueError, match="depend on each other"):
        sdp.solve(replace(problem, equalities=twice))
    with pytest.raises(ValueError, match="another size"):
        sdp.solve(problem, start=sdp.solve(planted_problem(0, sizes=(7,))[0]).iterate)
