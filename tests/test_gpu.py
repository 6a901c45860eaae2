"""`device="gpu"` as its users meet it. Most tests run on a stand-in for CuPy, and again on a real GPU."""

import json
import sys

import numpy as np
import pytest
import strict_cupy
from pyscf import fci, lib, mcscf
from sdp_samples import planted_problem
from systems import H4, LITHIUM_HYDRIDE, hubbard_ring, mean_field, molecule

import v2rdm
from v2rdm import sdp
from v2rdm.command import main as cli
from v2rdm.sdp import solver
from v2rdm.sdp.device_choice import check_device
from v2rdm.sdp.parameters import NewtonParameters, Parameters

BORANE = "B 0 0 0; H 0 0 1.23"


@pytest.fixture
def stand_in():
    with strict_cupy.installed():
        strict_cupy.counts.clear()
        yield strict_cupy


@pytest.mark.parametrize(
    ("atom", "state", "conditions", "options"),
    [
        (BORANE, {}, "PQG", {"conv_tol": 1e-6}),
        (BORANE, {"spin": 2}, "PQGT1", {"frozen": 1, "low_rank": False}),
        (BORANE, {}, "PQGT1T2'", {"low_rank": True}),
        (BORANE, {"spin": 1, "charge": -1}, "PQGT1T2'", {"frozen": 1, "low_rank": True}),
        (H4, {}, "3POS", {}),
    ],
)
def test_energies_and_bounds_against_the_polish(gpu, atom, state, conditions, options):
    mf = mean_field(atom, **state)
    optimum = v2rdm.kernel(mf, conditions, frozen=options.get("frozen"), conv_tol=1e-7, low_rank=False).e_tot
    result = v2rdm.kernel(mf, conditions, device="gpu", **options)
    tolerance = result.settings["conv_tol"]
    assert result.converged and result.settings["device"] == "gpu" and not result.settings["polish"]
    assert result.e_tot == pytest.approx(optimum, abs=tolerance + 1e-7)
    assert result.e_tot - tolerance <= result.e_lower <= optimum + 1e-7
    assert type(result.rdm2) is np.ndarray and type(result.e_lower) is float
    assert v2rdm.verify(result).confirmed


def test_newtons_steps_and_scalars(gpu):
    problem = planted_problem(0, sizes=(12, 9), variables=60)[0]
    eager = Parameters(newton=NewtonParameters(first_step=5, slow=1e30))
    solution = solver.solve_with(problem, solver.Settings(conv_tol=1e-7, device="gpu"), parameters=eager)
    assert solution.converged and any(step.phase == "newton" for step in solution.history)
    assert solution.objective == pytest.approx(sdp.solve(problem, conv_tol=1e-8).objective, abs=1e-6)


@pytest.mark.parametrize("devices", [("cpu", "gpu"), ("gpu", "cpu")])
def test_checkpoints_move_between_the_devices(gpu, devices, tmp_path):
    mf = mean_field(BORANE)
    options = {"low_rank": True, "chkfile": tmp_path / "run.h5", "conv_tol": 1e-3}
    with pytest.warns(RuntimeWarning):
        first = v2rdm.kernel(mf, device=devices[0], max_cycle=30, **options)
    second = v2rdm.kernel(mf, device=devices[1], **options)
    assert second.converged and second.history[:30] == first.history
    assert second.history[30].error < first.history[0].error / 10
    assert second.e_tot == pytest.approx(fci.FCI(mf).kernel()[0], abs=1.1e-3)


def test_to_gpu_and_to_cpu_make_copies(gpu):
    mf = mean_field(LITHIUM_HYDRIDE)
    method = v2rdm.V2RDM(mf, "PQG")
    moved = method.to_gpu().run()
    assert (method.device, method.result, moved.result.settings["device"]) == ("cpu", None, "gpu")
    back = moved.to_cpu().run()
    assert (moved.device, back.result.settings["device"]) == ("gpu", "cpu")
    assert moved.e_tot == pytest.approx(back.e_tot, abs=1e-4)
    moved.device = "cpu"
    assert moved.kernel() == pytest.approx(back.e_tot, abs=2e-6)


def test_an_active_space_solver(gpu):
    """Two electrons have the energy of FCI."""
    mf = mean_field(LITHIUM_HYDRIDE)
    mc = mcscf.CASCI(mf, 4, 2)
    exact = mc.kernel()[0]
    mc.fcisolver = v2rdm.FCISolver(mf.mol, "PQG").to_gpu()
    assert mc.kernel()[0] == pytest.approx(exact, abs=1e-4)
    assert mc.fcisolver.result.settings["device"] == "gpu"


def test_casscf(gpu):
    mf = mean_field("H 0 0 0; H 0 0 1.4", "6-31g")
    mc = v2rdm.CASSCF(mf, 2, 2, "PQG")
    moved = mc.to_gpu().run()
    assert moved.converged and moved.fcisolver.result.settings["device"] == "gpu"
    assert (mc.device, mc.fcisolver.result, moved.to_cpu().device) == ("cpu", None, "cpu")
    assert moved.e_tot == pytest.approx(mcscf.CASSCF(mf, 2, 2).kernel()[0], abs=1e-5)


def test_a_solvent_does_not_hide_to_gpu(stand_in):
    moved = v2rdm.CASSCF(mean_field(H4), 2, 2).ddCOSMO().to_gpu()
    assert moved.device == "gpu" and moved.with_solvent is not None


def test_the_command(gpu, tmp_path, capfd):
    path = tmp_path / "h2.xyz"
    path.write_text("H 0 0 0\nH 0 0 0.74\n")
    assert cli.main([str(path), "--device", "gpu", "--fci", "--json", "-o", str(tmp_path / "h2.h5")]) == 0
    report = json.loads(capfd.readouterr().out)
    assert report["e_tot"] == pytest.approx(report["e_fci"], abs=1e-4)
    assert v2rdm.load(tmp_path / "h2.h5").settings["device"] == "gpu"


def test_a_mean_field_of_gpu4pyscf_is_accepted():
    """Its classes do not derive from PySCF's, and `to_cpu` gives those."""
    mf = mean_field(H4)
    members = {"__module__": "gpu4pyscf.scf.hf", "to_cpu": lambda _: mf, "mol": mf.mol}
    theirs = type("DFRHF", (type("RHF", (lib.StreamObject,), members),), {})()
    expected = v2rdm.kernel(mf, "PQG").e_tot
    assert v2rdm.kernel(theirs, "PQG").e_tot == pytest.approx(expected, abs=1e-6)
    assert v2rdm.V2RDM(theirs, "PQG").kernel() == pytest.approx(expected, abs=1e-6)
    assert v2rdm.CASSCF(theirs, 4, 4, "PQG").kernel()[0] == pytest.approx(expected, abs=1e-5)


REQUESTS = [
    lambda: v2rdm.kernel(molecule(H4), device="gpu"),
    lambda: v2rdm.V2RDM(molecule(H4)).to_gpu(),
    lambda: v2rdm.FCISolver(molecule(H4)).to_gpu(),
    lambda: v2rdm.CASSCF(molecule(H4), 2, 2).to_gpu(),
    lambda: sdp.solve(planted_problem(0)[0], device="gpu"),
]


@pytest.mark.parametrize("ask", REQUESTS)
def test_missing_cupy_is_refused_by_name(ask, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(ValueError, match="needs CuPy"):
        ask()


@pytest.mark.parametrize("ask", REQUESTS)
def test_a_missing_gpu_is_refused_by_name(ask, stand_in, monkeypatch):
    def no_device():
        raise stand_in.CUDARuntimeError("cudaErrorNoDevice")

    monkeypatch.setattr(stand_in.cuda.runtime, "getDevice", no_device)
    with pytest.raises(ValueError, match="needs a GPU.*cudaErrorNoDevice"):
        ask()


def test_other_requests_that_are_refused(stand_in, monkeypatch):
    with pytest.raises(ValueError, match="unknown device 'tpu'"):
        v2rdm.kernel(molecule(H4), device="tpu")
    with pytest.raises(ValueError, match="one process"):
        check_device("gpu", ranks=2)
    monkeypatch.setattr(stand_in.cuda.runtime, "getDevice", lambda: 1)
    with pytest.raises(ValueError, match="CUDA_VISIBLE_DEVICES"):
        v2rdm.kernel(molecule(H4), device="gpu")


def test_a_job_beyond_the_gpus_memory_is_refused_before_it_allocates(stand_in, monkeypatch):
    monkeypatch.setattr(stand_in, "free_bytes", 600e6)
    with pytest.raises(MemoryError, match="MB on the GPU, which has 600 MB free"):
        v2rdm.from_integrals(*hubbard_ring(40, 4.0), 40, device="gpu", max_memory=1e5)
    assert not stand_in.counts


def test_the_stand_in_is_strict(stand_in):
    array = stand_in.zeros(3)
    for misuse in (lambda: array + np.ones(3), lambda: np.asarray(array), lambda: np.einsum("i->", array)):
        with pytest.raises(TypeError):
            misuse()
