"""Signals in a script, which unlike the command has set no handler."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from systems import hubbard_ring

import v2rdm
from v2rdm.io import container
from v2rdm.io.checkpoint import read_checkpoint

SCRIPT = """
import io, signal, sys
from pyscf.lib.logger import Logger
from systems import hubbard_ring
import v2rdm

class Terminating(io.StringIO):
    def write(self, text):
        if text.split()[:2] == ["step", "3"]:
            signal.raise_signal(signal.SIGTERM)

if sys.argv[2] == "own handler":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(7))
try:
    log = Logger(Terminating(), 5)
    v2rdm.from_integrals(*hubbard_ring(4, 2.0), 4, conditions="PQG", chkfile=sys.argv[1], verbose=log)
except KeyboardInterrupt:
    pass
"""


def solve(path):
    return v2rdm.from_integrals(*hubbard_ring(4, 2.0), 4, conditions="PQG", chkfile=path, verbose=0)


@pytest.mark.parametrize(("handler", "status"), [("none", -signal.SIGTERM), ("own handler", 7)])
def test_sigterm_saves_and_then_takes_its_course(tmp_path, handler, status):
    path, environment = tmp_path / "run.chk", os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    assert subprocess.run([sys.executable, "-c", SCRIPT, path, handler], env=environment).returncode == status
    saved = read_checkpoint(path).history
    resumed = solve(path)
    assert len(saved) == 3 and resumed.converged and resumed.history[:3] == saved


def test_a_run_leaves_the_handlers_as_they_were_and_works_in_a_thread(tmp_path):
    before = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    with ThreadPoolExecutor(1) as pool:
        threaded = pool.submit(solve, tmp_path / "thread.chk").result()
    assert threaded.e_tot == pytest.approx(solve(tmp_path / "main.chk").e_tot, abs=1e-6)
    assert [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)] == before


def test_a_signal_waits_until_the_file_is_whole(tmp_path):
    previous = signal.signal(signal.SIGUSR1, lambda *_: sys.exit(7))
    try:
        with pytest.raises(SystemExit), container.writing(tmp_path / "file", "result", 1) as file:
            signal.raise_signal(signal.SIGUSR1)
            container.write_text(file, "last", "written")
    finally:
        signal.signal(signal.SIGUSR1, previous)
    with container.reading(tmp_path / "file", "result", 1, None) as file:
        assert container.read_text(file, "last") == "written"
