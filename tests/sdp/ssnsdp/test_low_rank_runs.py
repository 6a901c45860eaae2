"""Runs with operator blocks, against the polish on stored ones."""

import io
from functools import cache

import h5py
import numpy as np
import pytest
from pyscf import mcscf
from pyscf.lib.logger import NOTE, Logger
from systems import LITHIUM_HYDRIDE, exact_energy, hubbard_ring, mean_field, molecule

import v2rdm
from v2rdm.export import export_sdpa
from v2rdm.run.options import Options
from v2rdm.run.plan import make_plan
from v2rdm.run.progress import StepLog
from v2rdm.sdp.backend.matrix_free import definite
from v2rdm.sdp.backend.matrix_free.leading import PositivePart
from v2rdm.sdp.blocks import operator
from v2rdm.sdp.blocks.collection import Blocks
from v2rdm.sdp.footprint import Dimensions
from v2rdm.sdp.limits import Limits

pytestmark = pytest.mark.filterwarnings("ignore:v2RDM did not converge")

H6 = "; ".join(f"H 0 0 {1.5 * atom}" for atom in range(6))
BENT_H5 = "H 0 0 0; H 0 0.2 1.2; H 0.3 0 2.5; H 0 0.9 3.3; H 1 0 4.4"
CASES = {
    "singlet": (H6, {}, "PQGT1T2'"),
    "T1": (H6, {}, "PQGT1"),
    "doublet": (BENT_H5, {"spin": 1}, "PQGT2"),
    "anion": (BENT_H5, {"charge": -1}, "PT2'"),
    "polarised": (BENT_H5, {"charge": 2, "spin": -3}, "PQGT1T2'"),
    "core": (LITHIUM_HYDRIDE, {}, "PQGT1T2'"),
}


@cache
def solved(name):
    atom, state, conditions = CASES[name]
    mol = molecule(atom, **state)
    return mol, v2rdm.kernel(mol, conditions, low_rank=False)


def check(result, optimum, tolerance):
    assert result.converged and result.settings["low_rank"]
    assert optimum.e_tot - 2 * tolerance <= result.e_lower <= optimum.e_tot + 1e-6
    assert result.e_tot == pytest.approx(optimum.e_tot, abs=tolerance)
    assert result.error_estimate <= tolerance
    assert result.active_rdms.energy(result.hamiltonian) == pytest.approx(result.e_tot, abs=1e-9)
    assert result.blocks == optimum.blocks


@pytest.mark.parametrize("name", CASES)
@pytest.mark.thorough
def test_converged_means_within_the_tolerance(name):
    mol, optimum = solved(name)
    check(v2rdm.kernel(mol, CASES[name][2], low_rank=True, conv_tol=3e-4), optimum, 3e-4)


def test_the_proof_without_memory_for_a_factorisation(monkeypatch):
    monkeypatch.setattr(definite, "factorisation_memory", lambda size: np.inf if size > 100 else 0.0)
    sizes, test = [], definite.by_factorisation
    monkeypatch.setattr(definite, "by_factorisation", lambda *args: sizes.append(args[0].size) or test(*args))
    mol, optimum = solved("singlet")
    check(v2rdm.kernel(mol, low_rank=True, conv_tol=1e-3), optimum, 1e-3)
    assert max(sizes) <= 100 < max(size for _, size in optimum.blocks)


@pytest.mark.thorough
def test_blind_steps_do_not_converge(monkeypatch):
    """Steps that never see a violation reach the optimum of PQG, where no T block is semidefinite."""

    def blind(scaled, followed, mixture, *_):
        stack = scaled.stack
        return PositivePart(mixture[0][1], [0] * len(stack.blocks), np.zeros(stack.sketch.size), followed)

    monkeypatch.setattr(operator, "positive_part", blind)
    monkeypatch.setattr(definite, "lowest_eigenvalue", lambda _, followed, *__: (1e-3, followed))
    mol, optimum = solved("singlet")
    result = v2rdm.kernel(mol, low_rank=True, conv_tol=3e-3, max_cycle=400)
    assert result.e_tot < optimum.e_tot - 5e-3 and not result.converged


@pytest.mark.parametrize("steps", [1, 15, 30, 55])
@pytest.mark.thorough
def test_a_run_that_is_cut_short_has_a_bound_and_resumes(steps, tmp_path):
    (mol, optimum), path = solved("singlet"), tmp_path / "run.chk"
    first = v2rdm.kernel(mol, low_rank=True, conv_tol=1e-3, max_cycle=steps, chkfile=path)
    assert first.status is v2rdm.Status.MAX_CYCLE and -np.inf < first.e_lower <= optimum.e_tot
    assert first.e_tot + first.error_estimate >= first.e_lower - 1e-12
    assert steps < 55 or first.e_tot == pytest.approx(optimum.e_tot, abs=3e-3)  # PQG is 1e-2 lower
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 2
    with pytest.raises(ValueError, match="different low_rank"):
        v2rdm.kernel(mol, low_rank=False, chkfile=path)
    second = v2rdm.kernel(mol, conv_tol=1e-3, chkfile=path)
    assert second.history[:steps] == first.history
    check(second, optimum, 1e-3)


@pytest.mark.thorough
def test_an_interrupt_leaves_a_checkpoint(tmp_path, monkeypatch):
    def interrupt(self, step):
        if any(step.ranks[:2]):
            raise KeyboardInterrupt

    (mol, optimum), path = solved("singlet"), tmp_path / "run.chk"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(StepLog, "__call__", interrupt)
        v2rdm.kernel(mol, low_rank=True, chkfile=path)
    result = v2rdm.kernel(mol, conv_tol=1e-3, chkfile=path)
    check(result, optimum, 1e-3)
    assert result.history[-1].ranks[0] > 0


def test_the_time_limit_ends_the_run():
    result = v2rdm.from_integrals(
        *hubbard_ring(8, 4.0), 8, low_rank=True, conv_tol=1e-9, max_time=1, verbose=0
    )
    assert result.status is v2rdm.Status.MAX_TIME and result.e_lower < -4.6035  # the exact energy


def test_a_long_set_up_does_not_keep_the_t_blocks_out(monkeypatch):
    """The clock jumps before the first scale, as when kernels are compiled. Later scales still fit."""
    elapsed, blocks_of = Limits.elapsed.fget, Blocks.of

    def after_a_long_time(*arguments):
        monkeypatch.setattr(Limits, "elapsed", property(lambda limits: elapsed(limits) + 1e4))
        return blocks_of(*arguments)

    monkeypatch.setattr(Blocks, "of", after_a_long_time)
    result = v2rdm.from_integrals(
        *hubbard_ring(6, 4.0), 6, low_rank=True, max_time=1.9e4, max_cycle=30, verbose=0
    )
    assert result.status is v2rdm.Status.MAX_CYCLE and np.isfinite(result.error_estimate)


def test_ranks_that_outgrow_the_memory_end_the_run(monkeypatch, tmp_path):
    monkeypatch.setattr(Dimensions, "low_rank", lambda self, ranks=(), sharing=1: 1e3 * sum(ranks))
    mol, optimum = solved("singlet")
    v2rdm.kernel(mol, low_rank=True).save(tmp_path / "result.h5")
    result = v2rdm.load(tmp_path / "result.h5")
    assert result.status is v2rdm.Status.MAX_MEMORY and -np.inf < result.e_lower <= optimum.e_tot


def test_a_scan_starts_warm():
    scanner = v2rdm.V2RDM(molecule(H6), low_rank=True, conv_tol=1e-3).as_scanner()
    steps = []
    for spacing in (1.50, 1.51, 1.52):
        chain = "; ".join(f"H 0 0 {spacing * atom}" for atom in range(6))
        assert scanner(chain) == pytest.approx(exact_energy(mean_field(chain)), abs=1.5e-3)
        steps.append(len(scanner.result.history))
    assert max(steps[1:]) < steps[0] / 2


@pytest.mark.filterwarnings("ignore:CASSCF compares")
@pytest.mark.thorough
def test_casscf():
    mf = mean_field("H 0 0 0; H 0 0 1.2; H 0 0 2.6; H 0 0 3.8", "6-31g")
    mc = mcscf.CASSCF(mf, 4, 4).set(conv_tol=1e-3, fcisolver=v2rdm.FCISolver(mf.mol, low_rank=True))
    assert mc.run().e_tot == pytest.approx(mcscf.CASSCF(mf, 4, 4).run().e_tot, abs=1e-3)
    assert mc.fcisolver.result.settings["low_rank"]


@pytest.mark.parametrize(
    ("norb", "options", "is_low_rank", "tolerance"),
    [
        (6, {}, False, 1e-6),
        (6, {"low_rank": True}, True, 1e-4),
        (12, {}, False, 1e-6),
        (12, {"conv_tol": 1e-4}, True, 1e-4),
        (14, {"max_memory": 24000, "polish": False}, True, 1e-4),
        (20, {}, True, 1e-3),
        (20, {"conditions": "PQG", "low_rank": True}, False, 1e-4),
    ],
)
def test_the_choice_of_path_and_tolerance(norb, options, is_low_rank, tolerance):
    plan = make_plan(np.zeros(norb, dtype=int), (norb // 2,) * 2, Options(**{"max_memory": 4000} | options))
    assert (plan.low_rank, plan.conv_tol) == (is_low_rank, tolerance)


def test_a_job_too_large_to_store_runs_and_says_its_tolerance(tmp_path):
    integrals, stream = hubbard_ring(12, 4.0), io.StringIO()
    options = {"max_memory": 400, "max_cycle": 2, "verbose": Logger(stream, NOTE)}
    with pytest.raises(MemoryError, match="Leave low_rank unset"):
        v2rdm.from_integrals(*integrals, 12, low_rank=False, symmetry=False, **options)
    result = v2rdm.from_integrals(*integrals, 12, symmetry=False, **options)
    assert result.settings["conv_tol"] == 1e-3
    with pytest.raises(MemoryError, match="SDPA file lists every block"):
        export_sdpa(result, tmp_path / "ring.dat-s")
    assert "conv_tol = 0.001 is the default" in stream.getvalue()
