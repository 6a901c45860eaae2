"""Real ranks, started by mpiexec."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import mpi_cases
import pytest
from pyscf import fci
from systems import molecule

import v2rdm
from v2rdm.command.main import main
from v2rdm.io.checkpoint import read_checkpoint

MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
needs_mpi = pytest.mark.skipif(MPIEXEC is None, reason="needs mpiexec")


def launch(ranks, *arguments):
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [MPIEXEC, "-n", str(ranks), sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)


def reports(ranks, case, folder):
    process = launch(ranks, mpi_cases.__file__, case, folder)
    assert process.returncode == 0, process.stderr
    return [json.loads((folder / str(rank)).read_text()) for rank in range(ranks)]


def agreed(ranks, case, folder):
    """What all ranks found."""
    first, *others = reports(ranks, case, folder)
    assert all(other == first for other in others)
    return first


@pytest.fixture(scope="module")
def serial():
    return mpi_cases.energies(None)


def check(found, optimum):
    assert found["converged"] and found["e_lower"] <= optimum["e_tot"] + 1e-6
    assert found["e_tot"] == pytest.approx(optimum["e_tot"], abs=mpi_cases.TOLERANCE)
    assert found["e_lower"] - mpi_cases.TOLERANCE / 10 < found["verified"] <= optimum["e_tot"] + 1e-6
    assert found["of_rdms"] == pytest.approx(found["e_tot"], abs=1e-8)


@needs_mpi
@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.thorough
def test_ranks_give_the_serial_energy(ranks, serial, tmp_path):
    found = agreed(ranks, "energies", tmp_path)
    casscf = found["results"].pop("CASSCF")
    assert casscf["converged"] and casscf["e_tot"] == pytest.approx(
        serial["results"]["CASSCF"]["e_tot"], abs=2e-4
    )
    for name, result in found["results"].items():
        check(result, serial["results"][name])
    assert found["planted"] == pytest.approx(serial["planted"], abs=1e-5)


@needs_mpi
@pytest.mark.thorough
def test_blocks_that_all_ranks_share(serial, tmp_path):
    check(agreed(2, "split_blocks", tmp_path), mpi_cases.split_blocks(None, None))


@needs_mpi
@pytest.mark.thorough
def test_the_gram_matrix_of_ranks_with_different_families(tmp_path):
    assert agreed(3, "gram_product", tmp_path) == pytest.approx(mpi_cases.gram_product(None), abs=1e-9)


@needs_mpi
def test_a_failure_on_another_rank_ends_all(tmp_path):
    found = agreed(2, "failures", tmp_path)
    assert found["error"] == "ZeroDivisionError: division by zero"
    assert found["signal"].startswith("KeyboardInterrupt") and (tmp_path / "run.chk").exists()
    assert found["option"].startswith("ValueError: unknown condition")
    assert found["memory"].startswith("MemoryError") and "max_memory is 1 MB" in found["memory"]
    assert found["time"] == "max_time"


@needs_mpi
@pytest.mark.filterwarnings("ignore:v2RDM did not converge")
@pytest.mark.thorough
def test_a_checkpoint_passes_between_any_numbers_of_ranks(serial, tmp_path):
    mol, options = molecule(mpi_cases.BENT_H5, charge=-1), {"chkfile": tmp_path / "run.chk", "conv_tol": 1e-3}
    first = v2rdm.kernel(mol, low_rank=True, max_cycle=60, **options)
    energies = agreed(3, "resume", tmp_path)
    assert len(energies) == 70 and energies[60] == pytest.approx(first.history[-1].objective, abs=1e-3)
    assert [path.name for path in tmp_path.glob("logged*")] == ["logged by 0"]
    last = v2rdm.kernel(mol, **options)
    step = 5e-3  # Eh. The new scale moves an unconverged point, but a cold start would be far off.
    assert last.history[70].objective == pytest.approx(energies[-1], abs=step)
    check(mpi_cases.summary(last), serial["results"]["low rank"])


@needs_mpi
@pytest.mark.thorough
def test_the_command_with_more_ranks_than_blocks(tmp_path):
    (path := tmp_path / "he.xyz").write_text("1\n\nHe 0 0 0\n")
    flags = ["--mpi", "--json", "--no-polish", "--conditions", "P", "-o", tmp_path / "he.h5"]
    process = launch(4, "-m", "v2rdm", path, *flags)
    assert process.returncode == 0, process.stderr
    assert json.loads(process.stdout)["e_tot"] == pytest.approx(
        molecule("He", "sto-3g").RHF().kernel(), abs=1e-4
    )
    assert len(v2rdm.load(tmp_path / "he.h5").blocks) < 4


@pytest.fixture(scope="module")
def on_three(tmp_path_factory):
    return agreed(3, "three_ranks", tmp_path_factory.mktemp("ranks"))


@needs_mpi
@pytest.mark.thorough
def test_no_message_is_longer_than_the_limit(on_three):
    assert on_three["right"] == [True] * 12 and on_three["longest"] == 200


@needs_mpi
@pytest.mark.thorough
def test_every_rank_ends_with_the_objects_that_fci_leaves_in_one_process(tmp_path):
    def exact_solver(mol, _conditions, spin=None, comm=None):
        return fci.direct_spin1.FCI(mol).set(spin=spin)

    exact = mpi_cases.pyscf_objects(None, solver=exact_solver)
    for found in reports(2, "pyscf_objects", tmp_path):
        assert found == {name: pytest.approx(values, abs=5e-5) for name, values in exact.items()}


@needs_mpi
@pytest.mark.thorough
def test_threads_reach_all_ranks_and_each_keeps_its_memory(on_three):
    assert on_three["threads"] == [2, 3] and on_three["own memory"]


@needs_mpi
@pytest.mark.thorough
def test_solvers_on_different_ranks_are_refused(on_three):
    assert "same ranks" in on_three["other ranks"]


@needs_mpi
@pytest.mark.thorough
def test_sigterm_to_every_rank_leaves_a_checkpoint(tmp_path):
    assert launch(2, mpi_cases.__file__, "terminated", tmp_path).returncode
    assert len(read_checkpoint(tmp_path / "run.chk").history) == 3


def test_without_mpi4py_the_flag_says_what_to_install(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    assert main(["water.xyz", "--mpi"]) == 2
    assert "v2rdm[mpi]" in capsys.readouterr().err


def test_comm_must_be_a_communicator():
    with pytest.raises(ValueError, match="communicator"):
        v2rdm.kernel(molecule("He"), comm=4)


@needs_mpi
@pytest.mark.thorough
def test_the_ranks_of_a_casscf_refuse_together(tmp_path):
    assert "chkfile holds one state" in agreed(2, "refused_mix", tmp_path)
