import numpy as np
import pytest
from state_vectors import random_integrals

from v2rdm.builder import Structure
from v2rdm.builder.algebra.conditions import two_body_part
from v2rdm.builder.squares import Squares
from v2rdm.model.hamiltonian import Hamiltonian
from v2rdm.sdp import solve
from v2rdm.sdp.certify.bounds import Bounds
from v2rdm.sdp.parallel.workers import Workers
from v2rdm.sdp.solution import Multiplier


@pytest.mark.parametrize(
    ("nelec", "conditions"), [((3, 3), "3POS"), ((3, 2), "3POS"), ((2, 2), "PQGD3Q3"), ((3, 3), "PT1E3F3")]
)
def test_the_lifted_multipliers_prove_the_bound_of_the_weaker_conditions(nelec, conditions):
    orbsym = np.array([0, 1, 0, 2, 3, 1])
    hamiltonian = Hamiltonian(*random_integrals(orbsym, np.random.default_rng(0)), nelec, 0.0, orbsym)
    weaker, full = (Structure(orbsym, nelec, name) for name in (two_body_part(conditions), conditions))
    problem = weaker.problem(hamiltonian)
    solution = solve(problem, find_blocks=False, conv_tol=1e-5)
    x = full.lifted(Squares.of(weaker, problem.b, solution._multiplier).factors)
    bound = Bounds(full.problem(hamiltonian), Workers()).lower(Multiplier(x))[0]
    assert solution.lower_bound - 1e-8 <= bound <= solution.objective + 1e-5
