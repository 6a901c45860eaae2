"""The benchmarks on their smallest cases, and the manual's tables against their records."""

import shutil
import sys

import estimate
import large
import large_tables
import paper_table
import peers
import pytest
import records
import run
from paper_rows import ROWS
from peer_runs import Runner

import v2rdm


@pytest.fixture
def no_records(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "RESULTS", tmp_path)


@pytest.mark.parametrize("name", run.TABLES)
def test_the_manual_shows_the_recorded_figures(name, tmp_path, monkeypatch):
    monkeypatch.setattr(records.Records, "measured", lambda self, case, label, _: self.cases[case][label])
    page, text = run.rewritten(name, tmp_path / "no data")
    assert page.read_text("utf-8") == text


def test_a_row_of_the_paper_is_measured_once(no_records, monkeypatch):
    line = paper_table.line(ROWS[0])
    assert line["system"] == "Be 1S STO-6G" and line["PQG"] == "0 (-8.4e-7)"
    monkeypatch.setattr(v2rdm, "kernel", None)
    assert paper_table.line(ROWS[0]) == line


@pytest.mark.thorough
def test_a_large_case_is_measured_once(no_records, tmp_path, monkeypatch):
    options = {"threads": 1, "polish": False, "verify": True}
    figures = large_tables.timed(tmp_path, "H6:PQG:1e-4", **options)
    assert figures["status"] == "converged" and 0 < figures["proofs"] < figures["time"]
    assert figures["energy"] - 1e-4 < figures["verified"] < -3.03
    monkeypatch.setattr(large, "run", lambda *_, **__: pytest.fail("measured again"))
    assert large_tables.timed(tmp_path, "H6:PQG:1e-4", **options) == figures


def test_paper_rows_have_their_nuclear_repulsion():
    for row in ROWS:
        assert row.molecule().energy_nuc() == pytest.approx(row.repulsion or 0)


@pytest.mark.thorough
@pytest.mark.parametrize("solver", peers.SOLVERS)
def test_each_solver_finds_the_known_optimum(tmp_path, solver):
    if not ((solver == "v2rdm" or shutil.which(solver)) and sys.platform == "linux"):
        pytest.skip(f"needs Linux and {solver}")
    figures = Runner("LiH-PQG", tmp_path, threads=1, limit=30).run(solver)
    assert figures["energy"] == pytest.approx(-7.97235487, abs=2e-6)


def test_a_wrong_energy_counts_as_a_failure():
    cells = [peers.cell("LiH-PQG", {"time": 2, "energy": -7.97235487 + error}) for error in (1e-6, 1e-4)]
    assert cells == ["2.0", "> 2.0"]


@pytest.mark.parametrize("conditions", ["PQG", "PQGT1T2'"])
@pytest.mark.parametrize("half", estimate.HALVES)
def test_the_uncertainty_of_the_estimate_is_earned(half, conditions, tmp_path):
    outcomes = [estimate.outcome(name, conditions, tmp_path) for name in estimate.HALVES[half]]
    ratios = sorted(abs(figures["miss"]) / figures["uncertainty"] for figures in outcomes)
    assert ratios[-1] < 2 and sum(ratio <= 1 for ratio in ratios) >= 0.9 * len(ratios)
