"""What PySCF's users set on an active-space solver, and what they call with its `ci`."""

import numpy as np
import pytest
from pyscf import fci, mcpdft, mcscf
from pyscf.mcpdft import CASCI as imported_early
from systems import H4, exact_state, hubbard_ring, mean_field, molecule

import v2rdm

H2 = "H 0 0 0; H 0 0 0.9"


def with_v2rdm(mc, **options):
    mc.fcisolver = v2rdm.FCISolver(mc.mol, "PQG", **options)
    return mc


def spin_mix(mc, conditions="PQG"):
    solvers = [v2rdm.FCISolver(mc.mol, conditions, spin=spin) for spin in (0, 2)]
    return mcscf.state_average_mix(mc, solvers, (0.5, 0.5))


@pytest.fixture(scope="module")
def hydrogen():
    return mean_field(H2, "6-31g")


def test_options_reach_the_states_of_a_mix_but_not_of_its_copy():
    mc = spin_mix(mcscf.CASCI(mean_field(H4), 4, 4), "PQ")
    duplicate = mc.fcisolver.copy()
    mc.fcisolver.set(conditions="PQG", conv_tol=1e-5, max_memory=900)
    for solver in mc.run().fcisolver.fcisolvers:
        settings = solver.result.settings
        assert (settings["conditions"], settings["conv_tol"], settings["max_memory"]) == ("PQG", 1e-5, 900)
    assert [solver.conditions for solver in duplicate.fcisolvers] == ["PQ", "PQ"]


def test_a_mix_has_no_spin_of_its_own(hydrogen):
    mc = spin_mix(mcscf.CASCI(hydrogen, 2, 2))
    with pytest.raises(NotImplementedError, match="own spin"):
        mc.fcisolver.spin = 2
    with pytest.raises(NotImplementedError, match="fix_spin_"):
        mc.fix_spin_(ss=2).run()


@pytest.mark.parametrize(("own", "used"), [(None, 12000), (700, 700)])
def test_the_memory_is_that_of_the_casci_unless_the_solver_has_its_own(hydrogen, own, used):
    mc = with_v2rdm(mcscf.CASCI(hydrogen, 2, 2), max_memory=own).run(max_memory=12000)
    assert mc.fcisolver.result.settings["max_memory"] == pytest.approx(used, abs=20)


def test_options_for_one_call():
    h1, eri = hubbard_ring(4, 4.0)
    solver = v2rdm.FCISolver(molecule(H2), "PQG")
    assert solver.kernel(h1, eri, 4, 4, conditions="P")[0] < solver.kernel(h1, eri, 4, 4, tol=1e-8)[0] - 0.1
    assert solver.result.settings["conv_tol"] == 1e-8
    with pytest.raises(MemoryError):
        solver.kernel(h1, eri, 4, 4, max_memory=10)
    with pytest.raises(ValueError, match="unknown option 'condition'"):
        solver.kernel(h1, eri, 4, 2, condition="P")


@pytest.mark.parametrize("nelec", [(1, 1), (2, 0)])
def test_unordered_rdms_and_the_members_of_a_finished_solver(nelec):
    h1, eri = hubbard_ring(3, 2.0)
    h1 += np.diag([0.0, 0.4, 1.0])
    energy, state = exact_state(h1, eri, nelec)
    solver = v2rdm.FCISolver(molecule(H2), "PQG", conv_tol=1e-8).run(h1, eri, 3, nelec)
    assert [solver.e_tot, solver.energy(h1, eri, solver.ci, 3, nelec)] == pytest.approx(
        [energy] * 2, abs=1e-7
    )
    for name in ("make_rdm12", "make_rdm12s"):
        ours, right = (
            getattr(source, name)(ci, 3, nelec, reorder=False)[1]
            for source, ci in ((solver, solver.ci), (fci.direct_spin1, state))
        )
        np.testing.assert_allclose(ours, right, atol=1e-3)


@pytest.mark.parametrize("square", [0, 2])
def test_spin_square_of_either_solver(hydrogen, square):
    ours = with_v2rdm(mcscf.CASCI(hydrogen, 2, 2)).fix_spin_(ss=square)
    for mc in (ours.run(), mcscf.CASCI(hydrogen, 2, (2, 0) if square else 2).run()):
        assert mcscf.spin_square(mc) == pytest.approx((square, square + 1), abs=1e-6)


@pytest.mark.parametrize("mixed", [False, True])
def test_mcpdft_keeps_the_solver_of_a_finished_run(hydrogen, mixed):
    mc = (spin_mix if mixed else with_v2rdm)(mcscf.CASCI(hydrogen, 2, 2)).run()
    ours = imported_early(mc, "tPBE", 2, 2, grids_level=0).run()
    right = [mcpdft.CASCI(hydrogen, "tPBE", 2, n, grids_level=0).run().e_tot for n in [(1, 1), (2, 0)]]
    assert isinstance(ours.fcisolver, v2rdm.FCISolver) and ours.fcisolver is not mc.fcisolver
    assert ours.e_tot == pytest.approx(np.mean(right) if mixed else right[0], abs=1e-4)
