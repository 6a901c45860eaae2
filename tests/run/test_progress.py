"""A long run is never silent, and its set-up keeps to `max_time`."""

import io
import re
import threading
import time

import numpy as np
import pytest
from pyscf import gto, lib

import v2rdm
from v2rdm.run import session, workspace
from v2rdm.sdp.backend.normal_equations import NormalEquations
from v2rdm.sdp.ssnsdp import certifier

WATER = "O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59"


def test_each_long_call_is_reported_with_the_time_and_the_bounds(monkeypatch):
    log = lib.logger.Logger(io.StringIO(), lib.logger.NOTE)
    monkeypatch.setattr("v2rdm.run.heartbeat.LONGEST_SILENCE", 0.02)

    def held_until_logged(owner, name, activity):
        function = getattr(owner, name)

        def held(*arguments, **keywords):
            if activity != "forming the normal equations" or len(arguments) > 3:
                deadline = time.monotonic() + 20
                while activity not in log.stdout.getvalue() and time.monotonic() < deadline:
                    time.sleep(0.01)
            return function(*arguments, **keywords)

        monkeypatch.setattr(owner, name, held)
        return activity

    activities = [
        held_until_logged(session, "working_orbitals", "choosing the orbitals"),
        held_until_logged(workspace, "Structure", "building the SDP"),
        held_until_logged(NormalEquations, "factor", "forming the normal equations"),
        held_until_logged(certifier, "upper_bound", "proving an upper bound"),
        held_until_logged(certifier, "balance_gradually", "proving a lower bound"),
    ]
    threads = threading.active_count()
    mol = gto.M(atom=WATER, verbose=0)
    result = v2rdm.kernel(mol, "PQGT2", low_rank=True, conv_tol=1e-3, verbose=log)
    pattern = r"^([^\d\n]+?)  [\d.]+ s  bounds \[(\S+), (\S+)\]$"
    lines = re.findall(pattern, log.stdout.getvalue(), re.MULTILINE)
    assert result.converged and {line[0] for line in lines} >= set(activities)
    bounds = np.array([line[1:] for line in lines], dtype=float)
    assert -np.inf < bounds[:, 0].max() <= result.e_lower + 1e-6 < bounds[:, 1].min()
    assert threading.active_count() == threads


@pytest.mark.parametrize(
    ("atom", "spin"), [(WATER, 0), ("O 0 0 0; H 0 0 0.97", 1), ("O 0 0 0; H 0 0 0.97", -1)]
)
def test_a_long_set_up_ends_with_the_mean_field_state(atom, spin, monkeypatch, tmp_path):
    monkeypatch.setattr(session, "SHORT_SET_UP", 0.0)
    mf = gto.M(atom=atom, spin=spin, verbose=0).RHF().run()
    with pytest.warns(RuntimeWarning, match="max_time"):
        result = v2rdm.kernel(mf, "PQG", max_time=1e-6)
    assert result.e_tot == pytest.approx(mf.e_tot, abs=2e-3) and result.e_lower == -np.inf
    assert tuple(round(np.trace(one)) for one in result.rdm1s) == mf.mol.nelec
    result.save(tmp_path / "early.h5")
    loaded = v2rdm.load(tmp_path / "early.h5")
    assert (loaded.e_tot, loaded.status.value, loaded.history) == (result.e_tot, "max_time", ())
