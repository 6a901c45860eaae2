"""Limits, logs and checkpoints hold for a CASSCF as a whole."""

import io
import time

import h5py
import numpy as np
import pytest
from pyscf import mcpdft, mcscf
from systems import H4, LITHIUM_HYDRIDE, WATER, mean_field, molecule

import v2rdm


@pytest.fixture(scope="module")
def hydride():
    return mean_field(LITHIUM_HYDRIDE, "6-31g")


@pytest.fixture
def saving(tmp_path):
    return lambda mf, **keywords: v2rdm.CASSCF(mf, 2, 2, "PQG", chkfile=tmp_path / "run.chk", **keywords)


@pytest.mark.filterwarnings("ignore:v2RDM did not converge")
@pytest.mark.parametrize(("ncas", "polish"), [(4, True), (7, False)])
def test_max_time_is_for_the_whole_run(monkeypatch, ncas, polish):
    """Each orbital step takes an hour on this clock."""
    energies = []
    clock = time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + 3600 * len(energies))
    mc = v2rdm.CASSCF(mean_field(H4, "6-31g"), ncas, 4, "PQG", polish=polish, max_time=2.2 * 3600)
    mc.run(callback=lambda envs: energies.append(envs["e_tot"]))
    assert not mc.converged and len(energies) == 3  # the start, one step, and the end
    assert mc.e_tot < energies[0]
    assert mc.fcisolver.result.e_lower < mcscf.CASCI(mc._scf, ncas, 4).kernel(mc.mo_coeff)[0]


def test_a_long_step_is_not_silent(hydride, monkeypatch):
    def wait_for_a_line(_):
        before = log.tell()
        for _ in range(1000):
            time.sleep(0.01)
            if log.tell() > before:
                raise KeyboardInterrupt

    monkeypatch.setattr("v2rdm.run.heartbeat.LONGEST_SILENCE", 0.05)
    log = io.StringIO()
    mc = v2rdm.CASSCF(hydride, 2, 2, "PQG", verbose=3).set(stdout=log, max_cycle_macro=0)
    with pytest.raises(KeyboardInterrupt):
        mc.run(callback=wait_for_a_line)


def test_an_interrupted_run_keeps_its_best_point(hydride):
    def stop(envs):
        if envs["imacro"] == 2:
            raise KeyboardInterrupt

    mc = v2rdm.CASSCF(hydride, 2, 2, "PQG")
    with pytest.raises(KeyboardInterrupt):
        mc.run(callback=stop)
    assert not mc.converged and mc.e_tot < mcscf.CASCI(hydride, 2, 2).run().e_tot - 1e-3
    assert mc.e_tot == pytest.approx(mcscf.CASCI(hydride, 2, 2).kernel(mc.mo_coeff)[0], abs=1e-6)


@pytest.mark.parametrize("records_its_start", [True, False])
def test_a_checkpoint_belongs_to_one_active_space(saving, records_its_start):
    mf = mean_field(WATER, "6-31g", symmetry=True)
    first = saving(mf).run()
    path = first.fcisolver.chkfile
    if not records_its_start:  # as in the first releases
        with h5py.File(path, "r+") as file:
            del file["casscf/start"], file["casscf/frozen"]
    saved = path.read_bytes()
    with pytest.raises(ValueError, match="different active orbitals"):
        saving(mf).run(first.sort_mo([3, 7], mf.mo_coeff))
    with pytest.raises(ValueError, match="different frozen"):
        saving(mf, frozen=[1, 12]).run()
    assert path.read_bytes() == saved
    for start in (-mf.mo_coeff, first.mo_coeff):
        steps = []
        again = saving(mf).run(start, callback=lambda envs, steps=steps: steps.append(envs["imacro"]))
        assert again.e_tot == pytest.approx(first.e_tot, abs=1e-6) and max(steps) == 0


def test_a_checkpoint_does_not_hinder_what_follows(hydride, saving):
    saving(hydride).run()
    mc = saving(hydride).run()
    saved = mc.fcisolver.chkfile.read_bytes()
    assert np.linalg.norm(mc.get_grad()) < 1e-4
    assert np.linalg.norm(mc.get_grad(hydride.mo_coeff)) > 1e-3

    ours, exact = (mcpdft.CASCI(source, "tPBE", 2, 2, grids_level=0) for source in (mc, hydride))
    assert ours.run(mc.mo_coeff).e_tot == pytest.approx(exact.run(mc.mo_coeff).e_tot, abs=1e-5)
    stretched = molecule("Li 0 0 0; H 0 0 1.8", "6-31g")
    assert mc.as_scanner()(stretched) == pytest.approx(
        stretched.RHF().run().CASSCF(2, 2).run().e_tot, abs=1e-6
    )
    assert mc.fcisolver.chkfile.read_bytes() == saved
