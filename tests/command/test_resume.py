"""The command, stopped by signals and started again."""

import json
import os
import signal
import subprocess
import sys
import time
from random import Random

import pytest

from v2rdm.io.checkpoint import read_checkpoint

WATER = "O 0 0 0\nH 0 0.756950 0.585882\nH 0 -0.756950 0.585882\n"
WATER_PQG = -75.73065907
# The solver pauses at each step, so that signals arrive during the solve on a machine of any speed.
SLOWED_COMMAND = """
import sys, time
from v2rdm.command import main as cli
from v2rdm.run import progress, resume

def slow_step(*_):
    print("step", file=sys.__stdout__, flush=True)
    time.sleep(float(sys.argv[2]))

resume.CHECKPOINT_INTERVAL = float(sys.argv[1])
progress.StepLog.__call__ = slow_step
sys.exit(cli.main(sys.argv[3:]))
"""
ARGUMENTS = ["water.xyz", "--basis", "sto-6g", "--conditions", "PQG", "--chkfile", "run.chk", "--json"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "water.xyz").write_text(WATER)


def stop(number, *, steps, interval, pause, delay=0.0):
    """The exit status and the messages of a run that gets the signal `delay` seconds after some steps."""
    with subprocess.Popen(
        [sys.executable, "-c", SLOWED_COMMAND, str(interval), str(pause), *ARGUMENTS],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # background jobs ignore it
    ) as process:
        for _ in range(steps):
            process.stdout.readline()
        time.sleep(delay)
        process.send_signal(number)
        messages = process.communicate(timeout=60)[1]
    return process.returncode, messages


def assert_resumes():
    saved = read_checkpoint("run.chk")
    output = subprocess.run(
        [sys.executable, "-m", "v2rdm", *ARGUMENTS], capture_output=True, check=True
    ).stdout
    assert json.loads(output)["e_tot"] == pytest.approx(WATER_PQG, abs=1e-6)
    if saved is not None:
        assert read_checkpoint("run.chk").history[: len(saved.history)] == saved.history
    assert sorted(os.listdir()) == ["run.chk", "water.xyz"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.thorough
def test_signal_saves_before_the_exit(number):
    status, messages = stop(number, steps=4, interval=1e9, pause=0.1)
    assert status == 128 + number
    assert "resumes from run.chk" in messages and "Traceback" not in messages
    assert len(read_checkpoint("run.chk").history) >= 4
    assert_resumes()


@pytest.mark.thorough
def test_twenty_kills():
    """A checkpoint is written at every step, so most kills land inside a write."""
    random, kills = Random(0), 0
    for _ in range(60):
        timing = {"steps": random.randint(1, 25), "delay": random.uniform(0, 0.02)}
        kills += stop(signal.SIGKILL, interval=0, pause=0, **timing)[0] == -signal.SIGKILL
        assert_resumes()
        os.remove("run.chk")
        if kills == 20:
            break
    assert kills == 20
