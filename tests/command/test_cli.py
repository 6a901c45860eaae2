import gzip
import json
import os
import pty
import subprocess
import sys

import h5py
import pytest
from pyscf import fci, gto, mcscf
from pyscf.tools import fcidump

import v2rdm
from v2rdm.command import main as cli
from v2rdm.command.molecule import read_molecule

HYDROGEN = "2\nhydrogen\nH 0 0 0\nH 0 0 0.74\n"
LITHIUM_HYDRIDE = "Li 0 0 0\nH 0 0 1.5957\n"
# Minimise y subject to [[y, 1], [1, y]] ⪰ 0, and the same with −y on the second diagonal entry.
FEASIBLE = "1\n1\n2\n1.0\n0 1 1 2 -1\n1 1 1 1 1\n1 1 2 2 1\n"
INFEASIBLE = FEASIBLE.replace("2 2 1", "2 2 -1")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"h2.xyz": HYDROGEN, "lih.xyz": LITHIUM_HYDRIDE, "small.dat-s": FEASIBLE}.items():
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.fixture
def run(capfd):
    def run_json(line, status=0):
        assert cli.main([*line.split(), "--json"]) == status
        return json.loads(capfd.readouterr().out, parse_constant=pytest.fail)

    return run_json


def hydrogen(**keywords):
    return gto.M(atom="H 0 0 0; H 0 0 0.74", basis="6-31g", verbose=0, **keywords).RHF().run()


@pytest.mark.parametrize(
    ("flags", "state"), [("", {}), ("--spin 2", {"spin": 2}), ("--charge 1", {"charge": 1, "spin": 1})]
)
def test_xyz_against_fci(run, flags, state):
    exact = fci.FCI(hydrogen(**state)).kernel()[0]
    report = run(f"h2.xyz --basis 6-31g --conditions dqg --fci --verbose 4 {flags}")
    assert report["converged"] is True
    assert report["e_lower"] <= exact + 1e-9
    assert (report["e_tot"], report["e_fci"]) == pytest.approx((exact, exact), abs=1e-6)


def test_the_fci_error_of_a_relaxation_is_negative(run, folder):
    (folder / "h4.xyz").write_text("H 0 0 0\nH 0 0 1\nH 0 0 2\nH 0 0 3")
    report = run("h4.xyz --conditions PQG --fci")
    assert report["fci_error"] == report["e_tot"] - report["e_fci"] < -1e-4
    assert 0 < report["rdm1_error"] < report["rdm2_error"]


def test_frozen_core_saved_and_read_again(run, folder):
    exact = mcscf.CASCI(gto.M(atom=LITHIUM_HYDRIDE, verbose=0).RHF().run(), 5, 2).kernel()[0]
    first = run("lih.xyz --frozen 1 --conditions PQG -o lih.h5")
    assert first["e_tot"] == v2rdm.load("lih.h5").e_tot == pytest.approx(exact, abs=1e-6)
    (folder / "packed").write_bytes(gzip.compress((folder / "lih.h5").read_bytes()))
    again = run("packed --fci")
    assert (again["e_tot"], again["e_fci"]) == (first["e_tot"], pytest.approx(exact, abs=1e-7))


def test_fcidump_and_its_exported_sdp(run):
    mf = hydrogen()
    fcidump.from_scf(mf, "integrals")
    exact = fci.FCI(mf).kernel()[0]
    assert run("integrals --conditions PQG --export-sdpa exported")["e_tot"] == pytest.approx(exact, abs=1e-6)
    assert run("exported")["objective"] == pytest.approx(exact, abs=1e-5)


def test_sdpa(run, folder):
    report = run("small.dat-s --no-find-blocks")
    assert report["objective"] == report["e_tot"] == pytest.approx(1, abs=1e-5)
    (folder / "small.dat-s").write_text(INFEASIBLE)
    report = run("small.dat-s", status=1)
    assert (report["status"], report["converged"], report["e_tot"]) == ("infeasible", False, None)


def test_early_stop_still_reports_and_saves(run):
    report = run("lih.xyz --conditions PQG --max-cycle 2 -o early.h5", status=1)
    assert (report["converged"], report["status"]) == (False, "max_cycle")
    assert run("early.h5", status=1)["e_tot"] == report["e_tot"]


def test_units_and_comments(folder):
    (folder / "h2.xyz").write_text(HYDROGEN.replace("hydrogen", "in Bohr, charge=1"))
    with pytest.raises(ValueError, match="--unit bohr"):
        read_molecule("h2.xyz")
    mol = read_molecule("h2.xyz", unit="bohr")
    assert (mol.atom_coords()[1, 2], mol.charge) == (0.74, 1)


def test_core_potential_comes_with_its_basis(folder):
    (folder / "hi.xyz").write_text("H 0 0 0\nI 0 0 1.61")
    assert read_molecule("hi.xyz", basis="def2-svp").nelec == (13, 13)
    assert read_molecule("hi.xyz", basis="3-21g").nelec == (27, 27)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("absent.xyz", "absent.xyz: No such file"),
        (".", "regular file"),
        ("bad.xyz", "bad.xyz, line 4: '0.7.4' is not a finite number"),
        ("cut.h5", "cut.h5: the file is truncated"),
        ("h2.xyz --basis nonsense", "--basis nonsense"),
        ("chlorine.xyz --basis gth-szv", "no core functions for Cl"),
        ("h2.xyz --spin 1", "2 electrons cannot have --spin 1"),
        ("h2.xyz --charge 2", "--charge 2 leaves none"),
        ("h2.xyz --charge -4", "electron"),
        ("h2.xyz --frozen 5", "frozen"),
        ("h2.xyz --conditions PQX", "unknown condition"),
        ("h2.xyz --conv-tol -1", "conv_tol"),
        ("h2.xyz --max-cycle many", "--max-cycle"),
        ("h2.xyz --colour", "--colour"),
        ("h2.xyz -o nowhere/out.h5", "cannot write nowhere/out.h5"),
        ("h2.xyz -o ./h2.xyz", "would overwrite the input"),
        ("h2.xyz -o run.h5 --chkfile run.h5", "would overwrite"),
        ("h2.xyz --chkfile lih.xyz", "not a v2rdm checkpoint"),
        ("small.dat-s --spin 2", "--spin does not apply to an SDPA file"),
        ("chlorine.xyz --basis cc-pvqz", "max_memory"),
        ("chlorine.xyz --basis 6-31g --conditions PQG --fci", "FCI"),
    ],
)
def test_bad_input_gets_one_line_and_changes_no_file(folder, capfd, line, cause):
    (folder / "bad.xyz").write_text(HYDROGEN.replace("0.74", "0.7.4"))
    (folder / "chlorine.xyz").write_text("Cl 0 0 0\nCl 0 0 1.99")
    (folder / "cut.h5").write_bytes(b"\x89HDF\r\n\x1a\n\0\0")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert cli.main(line.split()) == 2
    out, err = capfd.readouterr()
    assert out == ""
    assert err.startswith("v2rdm: error: ") and err.count("\n") == 1 and cause in err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_code_in_files_is_not_run(run, folder):
    code = "open('ran',mode='w').write('1')"
    run("h2.xyz --conditions PQG -o h2.h5")
    with h5py.File("h2.h5", "r+") as file:
        del file["molecule"]
        file["molecule"] = json.dumps({"symbols": [code], "coordinates": code, "basis": code})
    run("h2.h5 --fci")
    (folder / "code.xyz").write_text(HYDROGEN.replace("0.74", code))
    (folder / "code.nw").write_text(f"BASIS\nH S\n 0.5 {code}\nEND\n")
    assert cli.main(["code.xyz"]) == cli.main(["h2.xyz", "--basis", "code.nw"]) == 2
    assert not (folder / "ran").exists()


def test_a_fault_of_ours_is_not_called_bad_input(monkeypatch, capfd):
    monkeypatch.setattr(cli, "run_job", lambda _: 1 / 0)
    assert cli.main(["h2.xyz"]) == 3
    assert "internal error: ZeroDivisionError" in capfd.readouterr().err


@pytest.mark.parametrize("arguments", [["lih.xyz", "--conditions", "PQG"], ["small.dat-s"]])
@pytest.mark.thorough
def test_progress_appears_on_a_terminal_only(arguments):
    command = [sys.executable, "-m", "v2rdm", *arguments]
    piped = subprocess.run(command, capture_output=True, text=True, check=True)
    assert piped.stderr == ""
    assert ["status", "converged"] in [line.split() for line in piped.stdout.splitlines()]
    screen, terminal = pty.openpty()
    with open(screen, "rb", buffering=0) as stream:
        subprocess.run(command, stdout=subprocess.DEVNULL, stderr=terminal, check=True, timeout=60)
        os.close(terminal)
        assert b"variables" in stream.read(10_000)
