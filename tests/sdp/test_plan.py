"""The plan must know what a step of the polish costs, or it takes that way where ADMM is far faster."""

import numpy as np
import pytest
from systems import exact_energy, mean_field

import v2rdm
from v2rdm.builder import Structure
from v2rdm.sdp.plan import Plan
from v2rdm.sdp.polish.free_variables import FreeVariables
from v2rdm.sdp.polish.schur import Schur
from v2rdm.sdp.settings import Settings


@pytest.mark.parametrize(
    ("conditions", "nelec"), [("3POS", (2, 1)), ("3POS", (3, 3)), ("3POS", (5, 4)), ("PQGT1T2'", (3, 2))]
)
def test_the_cost_of_a_step_is_near_the_count_of_its_operations(conditions, nelec):
    structure = Structure(np.array([0, 1] * 3), nelec, conditions)
    problem = structure.problem_for(np.zeros(structure.variables.count), 0.0)
    counted = Schur(problem, FreeVariables(problem).space.directions).cost
    assert counted / 3 < Plan.of(problem, Settings()).polish_step_cost < 3 * counted


@pytest.mark.thorough
def test_three_electrons_under_three_positivity_need_few_steps_of_the_polish():
    """From the centre it would take about twenty, each as dear as fifty of ADMM."""
    mf = mean_field("H 0 0 0; H 0 0 1; H 0 0 2", "6-31g", spin=1)
    result = v2rdm.kernel(mf, conditions="3POS")
    assert result.converged and result.e_tot == pytest.approx(exact_energy(mf), abs=1e-6)
    assert sum(step.phase == "polish" for step in result.history) <= 5
