"""What a release accepted or wrote, every later one accepts and reads. The fixtures never change."""

import json
import shutil
from pathlib import Path

import h5py
import interface
import numpy as np
import pytest
from systems import H4, molecule

import v2rdm
from v2rdm.command.arguments import _parser

VERSION1, VERSION2 = (Path(__file__).parent / name for name in ("version1", "version2"))
MOLECULES = {
    "closed_shell": molecule(H4, "sto-3g"),
    "open_shell": molecule("H 0 0 0; H 0 0 1.0; H 0 0.3 2.2", "sto-3g", spin=1),
}


@pytest.fixture(params=[VERSION1, VERSION2], ids=lambda folder: folder.name)
def release(request):
    return json.loads((request.param / "interface.json").read_text())


def test_released_names_take_their_arguments(release):
    current = interface.public_names()
    for name, released in release["names"].items():
        assert name in current
        if released is None or [kind for _, kind, _ in released[1:]] == ["VAR_POSITIONAL", "VAR_KEYWORD"]:
            continue  # not callable, or a refusal that takes anything
        positional = [parameter for parameter in released if parameter[1] == "POSITIONAL_OR_KEYWORD"]
        assert current[name][: len(positional)] == positional, name
        assert all(parameter in current[name] for parameter in released), name
        added = [parameter for parameter in current[name] if parameter not in released]
        assert all(default or kind.startswith("VAR_") for _, kind, default in added), name


def test_released_flags_remain(release):
    assert set(release["flags"]) <= set(interface.flags(_parser()))


@pytest.mark.parametrize("name", MOLECULES)
def test_a_version_1_result_loads_whole(name):
    path = VERSION1 / f"{name}.h5"
    result = v2rdm.load(path)
    with h5py.File(path) as file:
        for field in ("e_tot", "e_lower", "error_estimate", "rdm1", "rdm2", "rdm1s", "rdm2s", "mo_coeff"):
            np.testing.assert_allclose(getattr(result, field), file[field][()], rtol=0, atol=1e-14)
        assert len(result.history) == len(file["history/phase"])
    assert result.converged and len(result.molecule["symbols"]) == MOLECULES[name].natm
    assert v2rdm.kernel(MOLECULES[name]).e_tot == pytest.approx(result.e_tot, abs=1e-6)


@pytest.mark.parametrize("name", MOLECULES)
def test_a_version_1_checkpoint_resumes(name, tmp_path):
    path = shutil.copy(VERSION1 / f"{name}.chk", tmp_path)
    with h5py.File(path) as file:
        energies = file["history/objective"][()].tolist()
    result = v2rdm.kernel(MOLECULES[name], chkfile=path)
    assert [step.objective for step in result.history[: len(energies)]] == energies
    assert result.history[len(energies)].objective == pytest.approx(energies[-1], abs=5e-3)
    assert result.converged
    assert result.e_tot == pytest.approx(v2rdm.load(VERSION1 / f"{name}.h5").e_tot, abs=1e-6)


def test_a_low_rank_result_loads_whole():
    result = v2rdm.load(VERSION2 / "low_rank.h5")
    with h5py.File(VERSION2 / "low_rank.h5") as file:
        for field in ("e_tot", "e_lower", "error_estimate", "rdm1", "rdm2", "rdm1s", "rdm2s", "mo_coeff"):
            np.testing.assert_allclose(getattr(result, field), file[field][()], rtol=0, atol=1e-14)
        assert len(result.history) == len(file["history/phase"])
    assert result.converged and result.settings["low_rank"]
    assert v2rdm.kernel(MOLECULES["closed_shell"]).e_tot == pytest.approx(result.e_tot, abs=1e-4)


def test_a_version_2_checkpoint_resumes_in_low_rank(tmp_path):
    path = shutil.copy(VERSION2 / "low_rank.chk", tmp_path)
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 2
        energies = file["history/objective"][()].tolist()
    result = v2rdm.kernel(MOLECULES["closed_shell"], conv_tol=1e-4, chkfile=path)
    assert [step.objective for step in result.history[: len(energies)]] == energies
    assert result.converged and result.settings["low_rank"]
    assert result.e_tot == pytest.approx(v2rdm.load(VERSION2 / "low_rank.h5").e_tot, abs=2e-4)
