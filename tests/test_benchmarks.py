"""The benchmark commands, on their smallest cases."""

import importlib.util
import json
import shutil
import sys
from pathlib import Path

import large
import numpy as np
import paper_table
import peers
import pytest
import speedup
from paper_rows import ROWS
from records import Records

import v2rdm


def run(monkeypatch, capsys, script, line):
    monkeypatch.setattr(sys, "argv", [script.__name__, *line.split()])
    script.main()
    return capsys.readouterr().out


def test_paper_table_resumes(tmp_path, monkeypatch, capsys):
    line = f"--only Be --records {tmp_path / 'table.json'}"
    table = run(monkeypatch, capsys, paper_table, line)
    assert "| Be | 1S | STO-6G | -14.556" in table and "(-8.4e-7)" in table
    monkeypatch.setattr(v2rdm, "kernel", None)
    assert run(monkeypatch, capsys, paper_table, line) == table


def test_large_cases_resume(tmp_path, monkeypatch, capsys):
    line = f"{tmp_path} H6:PQG:1e-5 --threads 1 --records {tmp_path / 'large.json'}"
    table = run(monkeypatch, capsys, large, line)
    assert "| H6:PQG:1e-5 | 6 | converged | -3.03" in table
    monkeypatch.setattr(large, "run", None)
    assert run(monkeypatch, capsys, large, line) == table


def test_speedup_times_both_checkouts(tmp_path, monkeypatch, capsys):
    line = f"{tmp_path} {Path(v2rdm.__file__).parents[1]} H4:PQG:1e-3 --records {tmp_path / 'speedup.json'}"
    assert "| H4:PQG:1e-3 | converged |" in run(monkeypatch, capsys, speedup, line)
    ours, other = Records(tmp_path / "speedup.json").cases["H4:PQG:1e-3"].values()
    assert ours["energy"] == pytest.approx(other["energy"], abs=1e-3) and 0 < ours["proofs"] < ours["time"]


def test_paper_rows_have_their_nuclear_repulsion():
    for row in ROWS:
        assert row.molecule().energy_nuc() == pytest.approx(row.repulsion or 0)


@pytest.mark.parametrize("solver", peers.SOLVERS)
def test_each_solver_finds_the_known_optimum(tmp_path, monkeypatch, capsys, solver):
    installed = importlib.util.find_spec(solver) if solver in ("v2rdm", "scs") else shutil.which(solver)
    if not (installed and shutil.which("time") and sys.platform == "linux"):
        pytest.skip(f"needs Linux, GNU time and {solver}")
    run(
        monkeypatch,
        capsys,
        peers,
        f"LiH-PQG --solvers {solver} --threads 1 --limit 30 --records {tmp_path / 'peers.json'}",
    )
    figures = json.loads((tmp_path / "peers.json").read_text())["LiH-PQG"][solver]
    assert figures["energy"] == pytest.approx(-7.97235487, abs=2e-6)


def test_profile_counts_a_wrong_energy_as_a_failure(tmp_path):
    pytest.importorskip("matplotlib")
    import figures

    records = Records(tmp_path / "peers.json")
    for solver, seconds, error in [("v2rdm", 2, 0), ("csdp", 6, 0), ("sdpa", 4, 1e-6), ("scs", 1, 1e-4)]:
        records.put(
            "LiH-PQG", solver, {"time": seconds, "energy": -7.97235487 + error, "status": "converged"}
        )
    assert np.concatenate(list(figures.time_ratios(records).values())).tolist() == [1, 3, 2, np.inf]
