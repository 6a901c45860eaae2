"""A limit on the size of files stands in for a full disk. It is set in a process of its own."""

import errno
import json
import os
import subprocess
import sys

import pytest
from systems import exact_state, hubbard_ring

SCRIPT = """
import contextlib, io, json, os, resource, warnings
from pathlib import Path
from pyscf.tools import fcidump
from saved_results import exact_result
from systems import hubbard_ring
import v2rdm
from v2rdm.command.main import main
from v2rdm.export import export_sdpa
from v2rdm.run import resume

@contextlib.contextmanager
def room(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    yield
    resource.setrlimit(resource.RLIMIT_FSIZE, before)

def failure(write, path, size):
    old = Path(path).read_bytes()
    with room(size):
        try:
            write(path)
        except OSError as error:
            return error.errno, path in str(error), Path(path).read_bytes() == old

found, ring = {}, hubbard_ring(3, 2.0)
result = exact_result((0,), tuple(range(4, 24)))
result.save("old.h5")
size = os.path.getsize("old.h5")
found["save"] = [failure(result.save, "old.h5", n) for n in (*range(0, size, size // 12), size - 1)]

options = {"conditions": "PQG", "chkfile": "run.chk", "verbose": 0}
early = v2rdm.from_integrals(*ring, 2, max_cycle=2, **options)
export_sdpa(early, "old.dat-s")
found["export"] = [failure(lambda path: export_sdpa(early, path), "old.dat-s", 100)]

old, resume.CHECKPOINT_INTERVAL = Path("run.chk").read_bytes(), 0.0
with room(3000), warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    result = v2rdm.from_integrals(*ring, 2, **options)
kept = Path("run.chk").read_bytes() == old
found["checkpoint"] = result.converged, result.e_tot, kept, [str(warning.message) for warning in caught]

fcidump.from_integrals("FCIDUMP", *ring, 3, 2)
output, errors = io.StringIO(), io.StringIO()
with room(3000), contextlib.redirect_stdout(output), contextlib.redirect_stderr(errors):
    status = main(["FCIDUMP", "--json", "--conditions", "PQG", "-o", "new.h5"])
found["command"] = status, json.loads(output.getvalue())["e_tot"], errors.getvalue()
print(json.dumps(found | {"files": sorted(os.listdir())}))
"""
EXACT = pytest.approx(exact_state(*hubbard_ring(3, 2.0), (1, 1))[0], abs=1e-6)


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    process = subprocess.run(
        [sys.executable, "-c", SCRIPT],
        cwd=tmp_path_factory.mktemp("disk"),
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        capture_output=True,
        text=True,
    )
    assert process.returncode == 0, process.stderr
    return json.loads(process.stdout)


@pytest.mark.parametrize("writer", ["save", "export"])
def test_a_write_that_fails_at_any_point_names_the_file_and_keeps_the_old_one(found, writer):
    assert found[writer] == [[errno.EFBIG, True, True]] * len(found[writer])


def test_failed_checkpoints_cost_one_warning_and_not_the_result(found):
    converged, energy, kept, (warning,) = found["checkpoint"]
    assert converged and kept and energy == EXACT
    assert "checkpoint was not saved" in warning and "run.chk" in warning


def test_the_command_prints_the_energy_that_it_cannot_save(found):
    status, energy, errors = found["command"]
    assert status == 2 and energy == EXACT and "error: cannot write new.h5" in errors


def test_no_temporary_file_is_left(found):
    assert found["files"] == ["FCIDUMP", "old.dat-s", "old.h5", "run.chk"]
