import json

import numpy as np
import pytest
from pyscf import fci, mcscf
from state_vectors import all_fillings, random_integrals
from systems import H4, LITHIUM_HYDRIDE, exact_state, mean_field, molecule

import v2rdm
from v2rdm.export import export_sdpa
from v2rdm.run.options import Options
from v2rdm.run.plan import can_write_out, fits, make_plan


def random_problem(norb, nelec, seed=0, orbsym=None):
    labels = np.zeros(norb, dtype=int) if orbsym is None else np.array(orbsym)
    return *random_integrals(labels, np.random.default_rng(seed)), nelec


def solve(problem, conditions="3POS", **options):
    return v2rdm.from_integrals(*problem, conditions=conditions, verbose=0, **options)


@pytest.mark.parametrize(
    ("nelec", "conditions"), [((2, 1), "D3"), ((1, 2), "3POS"), ((3, 2), "Q3"), ((3, 2), "DQG3POS")]
)
def test_three_electrons_or_holes_give_fci(nelec, conditions, tmp_path):
    problem = random_problem(4, nelec, orbsym=[0, 1, 0, 0])
    result, (energy, state) = solve(problem, conditions, conv_tol=1e-8), exact_state(*problem)
    assert result.converged and result.e_tot == pytest.approx(energy, abs=2e-8)
    np.testing.assert_allclose(result.rdm3, fci.direct_spin1.make_rdm123(state, 4, nelec)[2], atol=3e-4)
    result.save(tmp_path / "result.h5")
    np.testing.assert_array_equal(v2rdm.load(tmp_path / "result.h5").rdm3, result.rdm3)


@pytest.mark.parametrize(("seed", "nelec"), [(0, (3, 3)), (1, (3, 2))])
@pytest.mark.thorough
def test_it_lies_between_t2_and_fci(seed, nelec):
    problem = random_problem(5, nelec, seed, [0, 1, 2, 3, 0])
    weaker, result = (solve(problem, name, conv_tol=1e-4, polish=False) for name in ("PQGT1T2'", "3POS"))
    assert result.converged and result.settings["conditions"] == "3POS"
    assert (
        weaker.e_lower
        <= result.e_lower
        <= v2rdm.verify(result).e_lower + 1e-5
        <= exact_state(*problem)[0] + 1e-5
    )
    np.testing.assert_allclose(
        np.einsum("pqrstt->pqrs", result.rdm3), (sum(nelec) - 2) * result.rdm2, atol=1e-9
    )


def test_a_run_that_is_cut_short_keeps_the_bound_of_t2(tmp_path):
    problem, options = random_problem(4, (2, 2)), {"max_cycle": 4, "polish": False}
    with pytest.warns(RuntimeWarning, match="did not converge"):
        weaker, short = (
            solve(problem, "PQGT1T2'", **options),
            solve(problem, chkfile=tmp_path / "a", **options),
        )
    assert weaker.e_lower <= short.e_lower <= v2rdm.verify(short).e_lower + 1e-7
    resumed = solve(problem, chkfile=tmp_path / "a")
    assert resumed.converged and resumed.history[:4] == short.history
    assert resumed.e_tot == pytest.approx(solve(problem).e_tot, abs=2e-6)


@pytest.mark.thorough
def test_a_run_far_from_its_end_already_beats_t2():
    """The optima are those of `three_positivity.json`."""
    sheet = molecule("; ".join(f"H {x} {y} 0" for x in (-1.5, 0, 1.5) for y in (-0.75, 0.75)), "sto-6g")
    with pytest.warns(RuntimeWarning, match="did not converge"):
        result = v2rdm.kernel(sheet, "3POS", polish=False, conv_tol=1e-7, max_cycle=40)
    assert -2.9844952 + 1e-3 < result.e_lower < -2.9821559
    assert v2rdm.verify(result).e_lower == pytest.approx(result.e_lower, abs=1e-6)


@pytest.mark.parametrize(("norb", "nelec"), [(n, nelec) for n in (1, 2, 3) for nelec in all_fillings(n)])
def test_first_order_steps_reach_fci_at_every_small_filling(norb, nelec):
    problem = random_problem(norb, nelec, seed=norb)
    result, energy = solve(problem, conv_tol=1e-4, polish=False), exact_state(*problem)[0]
    assert result.converged and result.e_lower <= energy + 1e-12
    assert result.e_tot == pytest.approx(energy, abs=1e-4)


@pytest.mark.parametrize("conditions", ["PQGT2'D3", "PT1E3F3"])
@pytest.mark.thorough
def test_operator_blocks_stand_beside_three_body_ones(conditions):
    problem = random_problem(5, (3, 3), 2, [0, 1, 2, 3, 0])
    result = solve(problem, conditions, conv_tol=1e-3, low_rank=True)
    assert result.converged and result.settings["low_rank"]
    assert result.e_tot == pytest.approx(solve(problem, conditions, low_rank=False).e_tot, abs=1e-3)


def test_the_exported_problem_has_the_same_optimum_or_is_refused(tmp_path):
    result = solve(random_problem(4, (2, 2), orbsym=[0, 1, 0, 1]))
    export_sdpa(result, tmp_path / "a.dat-s")
    exported = v2rdm.sdp.solve(v2rdm.sdp.read_sdpa(tmp_path / "a.dat-s"), conv_tol=1e-5)
    assert exported.objective == pytest.approx(result.e_tot, abs=1e-4)
    options, labels = Options(conditions="3POS", max_memory=16000, polish=False), np.arange(26) % 8
    assert fits(make_plan(labels, (4, 4), options), options) and not can_write_out(labels, (4, 4), options)


def test_frozen_orbitals_are_part_of_the_three_rdm():
    mf = mean_field(LITHIUM_HYDRIDE, charge=-1, spin=1)
    result, exact = v2rdm.kernel(mf, "3POS", frozen=[0, 3, 4], conv_tol=1e-8), mcscf.CASCI(mf, 3, 3)
    exact.kernel(mf.mo_coeff[:, [0, 1, 2, 5, 3, 4]])
    state = np.zeros([fci.cistring.num_strings(6, n) for n in (3, 2)])
    for (i, j), value in np.ndenumerate(exact.ci):
        strings = [fci.cistring.addr2str(3, n, address) for n, address in ((2, i), (1, j))]
        places = [
            fci.cistring.str2addr(6, n, 1 + 2 * (s & 3) + 8 * (s & 4))
            for n, s in zip((3, 2), strings, strict=True)
        ]
        state[tuple(places)] = value
    np.testing.assert_allclose(result.rdm3, fci.direct_spin1.make_rdm123(state, 6, (3, 2))[2], atol=1e-3)


@pytest.mark.parametrize("reorder", [True, False])
def test_the_solver_gives_the_three_rdm_in_natural_orbitals(reorder):
    mf = mean_field(H4, "6-31g", charge=1, spin=1)
    ours = v2rdm.CASSCF(mf, 3, 3, "3POS").run(natorb=True)
    state = mcscf.CASCI(mf, 3, 3).run(ours.mo_coeff).ci
    exact = fci.direct_spin1.make_rdm123(state, 3, (2, 1), reorder=reorder)
    for found, right in zip(ours.fcisolver.make_rdm123(ours.ci, 3, 3, reorder=reorder), exact, strict=True):
        np.testing.assert_allclose(found, right, atol=2e-3)


def test_other_conditions_have_no_three_rdm():
    problem, solver = random_problem(3, (2, 1)), v2rdm.FCISolver(None, "PQG", verbose=0)
    ci = solver.kernel(*problem[:2], 3, 3)[1]
    for ask in (lambda: solver.result.rdm3, lambda: solver.make_rdm123(ci, 3, 3)):
        with pytest.raises(ValueError, match="no 3-RDM"):
            ask()


def test_a_job_beyond_the_memory_is_refused():
    with pytest.raises(MemoryError, match="3POS with 28 orbitals"):
        v2rdm.kernel(molecule("C 0 0 0; C 0 0 1.24", "cc-pvdz"), "3POS", max_memory=4000)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["H6 sheet", "N2"])
def test_the_optima_of_another_program(name, data_folder):
    case = json.loads((data_folder / "three_positivity.json").read_text())[name]
    mol, error = molecule(case["atom"], case["basis"]), case["error"]
    result = v2rdm.kernel(mol, "3POS", frozen=case["frozen"], conv_tol=error, polish=error < 1e-6)
    assert result.converged and result.e_tot == pytest.approx(case["3POS"], abs=error)
