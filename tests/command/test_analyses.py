import json

import numpy as np
import pytest
from pyscf.tools import fcidump
from systems import H4, exact_energy, mean_field

import v2rdm
from v2rdm import analysis
from v2rdm.command import jobs
from v2rdm.command.main import main


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "h4.xyz").write_text(H4.replace("; ", "\n"))
    (tmp_path / "h2.xyz").write_text("H 0 0 0\nH 0 0 4\n")
    (tmp_path / "small.dat-s").write_text("1\n1\n1\n1.0\n1 1 1 1 1\n")
    fcidump.from_scf(mean_field("H 0 0 0; H 0 0 0.74"), "FCIDUMP")


def test_a_run_and_its_saved_result_report_the_analyses(capfd):
    flags = "--ekt --erpa --roots 2 --couplings 0-1,3/2 --entropies --json"
    reports = []
    for source in ("h4.xyz --conditions PQG -o h4.h5", "h4.h5"):
        assert main(f"{source} {flags}".split()) == 0
        reports.append(json.loads(capfd.readouterr().out))
    result = v2rdm.load("h4.h5")
    ions, singlets = analysis.ekt(result), analysis.erpa(result)
    expected = {
        "ekt": ions.energies[:2],
        "ekt_strengths": ions.strengths[:2],
        "ekt_reliable": [True, True],
        "singlets": singlets.energies[:2],
        "singlet_strengths": singlets.strengths[:2],
        "singlet_reliable": [True, True],
        "triplets": analysis.erpa(result, singlet=False).energies[:2],
        "triplet_reliable": [True, True],
        "couplings": analysis.spin_correlations(result, [[0, 1, 3], [2]]),
        "entropies": analysis.orbital_entropies(result),
    }
    for report in reports:
        assert list(report)[-len(expected) :] == list(expected)
        for name, values in expected.items():
            np.testing.assert_allclose(report[name], values, atol=1e-10)
    assert main(["h4.h5", "--erpa", "--max-memory", "0.001"]) == 2
    assert "max_memory is 0.001 MB" in capfd.readouterr().err


def test_text_has_a_line_for_each_row(capfd):
    assert main(["h2.xyz", "--ekt", "--couplings", "atoms"]) == 0
    *_, reliable, first, second = (line.split() for line in capfd.readouterr().out.splitlines())
    assert reliable == ["ekt_reliable", "True", "True"]
    assert first[0] == "couplings"
    np.testing.assert_allclose(
        np.array([first[1:], second], float), [[0.75, -0.75], [-0.75, 0.75]], atol=1e-3
    )


def test_integrals_alone_give_no_oscillator_strengths(capfd):
    assert main(["FCIDUMP", "--erpa", "--json"]) == 0
    report = json.loads(capfd.readouterr().out)
    assert report["triplets"][0] < report["singlets"][0]
    assert "singlet_strengths" not in report


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("h4.xyz --roots 3", "needs --ekt or --erpa"),
        ("h4.xyz --ekt --roots 0", "at least 1"),
        ("h4.xyz --erpa --spin 2", "singlets only"),
        ("h4.xyz --couplings 0/4", "orbitals are 0 to 3"),
        ("FCIDUMP --couplings atoms", "needs a molecule"),
        ("small.dat-s --entropies", "--entropies does not apply"),
        *(
            (f"h4.xyz --couplings={text}", "as in 0-2")
            for text in ("", "atom", "3-1", "0//1", "0-99999999999")
        ),
    ],
)
def test_refusals_come_before_the_solve(line, message, capfd, monkeypatch):
    monkeypatch.setattr(jobs, "kernel", None)
    monkeypatch.setattr(jobs, "solve_hamiltonian", None)
    assert main(line.split()) == 2
    assert message in capfd.readouterr().err


def test_the_estimate_and_the_state_of_a_run_and_of_its_saved_result(capfd):
    exact = exact_energy(mean_field(H4, "sto-3g"))
    assert main(["h4.xyz", "--conditions", "PQG", "-o", "h4.h5", "--estimate", "--identify", "--json"]) == 0
    report = json.loads(capfd.readouterr().out)
    assert report["e_tot"] < exact - 1e-4 and abs(report["e_estimate"] - exact) <= report["uncertainty"]
    assert (report["irrep"], report["irrep_doubt"], report["configuration"]) == ("Ag", None, "2200")
    assert main(["h4.h5", "--estimate"]) == 0
    lines = dict(line.split(maxsplit=1) for line in capfd.readouterr().out.splitlines())
    assert float(lines["e_estimate"]) == pytest.approx(exact, abs=1e-7)
    assert "not the distance to FCI" in lines["error_meaning"]
