import gzip
import json

import h5py
import numpy as np
import pytest
from saved_results import exact_result

from v2rdm import load
from v2rdm.io import hdf5
from v2rdm.sdp.solution import Status, Step


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "result.h5"
    hdf5.write_record(exact_result(), path)
    return path


@pytest.mark.parametrize("frozen", [((), ()), ((1,), ()), ((0, 3), (2, 6))])
def test_round_trip(tmp_path, frozen):
    result = exact_result(*frozen)
    path = tmp_path / "résultat 1.h5"
    result.save(path)
    loaded = load(path)
    for name in ("e_tot", "e_lower", "status", "error_estimate", "settings", "history", "blocks", "molecule"):
        assert getattr(loaded, name) == getattr(result, name)
    assert (loaded.frozen_occupied, loaded.frozen_virtual) == frozen
    assert loaded.active_rdms.energy(loaded.hamiltonian) == pytest.approx(result.e_tot, abs=1e-10)
    with h5py.File(path) as file:
        for name in ("e_tot", "e_lower", "converged", "rdm1", "rdm2", "rdm1s", "rdm2s", "mo_coeff"):
            np.testing.assert_array_equal(getattr(loaded, name), getattr(result, name))
            np.testing.assert_array_equal(file[name][()], getattr(result, name))


def test_many_empty_orbitals_cost_little(tmp_path):
    path = tmp_path / "result.h5"
    exact_result((), tuple(range(3, 90))).save(path)
    assert path.stat().st_size < 5e6
    with h5py.File(path) as file:
        assert file["rdm2"].shape == (90,) * 4
        assert np.einsum("ppqq", file["rdm2"][:4, :4, :4, :4]) == pytest.approx(3 * 2)


def write_version_1(path):
    """The layout that must load for ever: one electron in one orbital beside a frozen pair. Never edit."""
    with h5py.File(path, "w") as file:
        file.attrs["format"] = "v2rdm result"
        file.attrs["format_version"] = 1
        rdm2s = np.zeros((3, 2, 2, 2, 2))
        rdm2s[0, 0, 0, 1, 1] = rdm2s[0, 1, 1, 0, 0] = rdm2s[1, 0, 0, 0, 0] = rdm2s[1, 1, 1, 0, 0] = 1
        rdm2s[0, 0, 1, 1, 0] = rdm2s[0, 1, 0, 0, 1] = -1
        content = {
            "e_tot": -7.25,
            "e_lower": -7.5,
            "error_estimate": 0.125,
            "converged": False,
            "status": "max_cycle",
            "rdm1": np.diag([2.0, 1.0]),
            "rdm1s": [np.eye(2), np.diag([1.0, 0.0])],
            "rdm2": rdm2s.sum(axis=0) + rdm2s[1].transpose(2, 3, 0, 1),
            "rdm2s": rdm2s,
            "settings": '{"conditions": "PQG"}',
            "molecule": '{"charge": 0}',
            "mo_coeff": np.eye(2),
            "frozen_occupied": [0],
            "frozen_virtual": np.zeros(0, dtype=int),
            "correlated/h1": [[-0.25]],
            "correlated/eri": [[[[0.5]]]],
            "correlated/ecore": -7.0,
            "correlated/nelec": [1, 0],
            "correlated/orbsym": [0],
            "correlated/rdm1s": [[[1.0]], [[0.0]]],
            "correlated/rdm2s": np.zeros((3, 1, 1, 1, 1)),
            "blocks/condition": [b"G"],
            "blocks/size": [2],
            "history/phase": [b"admm"],
            "history/objective": [1.0],
            "history/dual_objective": [2.0],
            "history/eta_p": [3.0],
            "history/eta_d": [4.0],
            "history/eta_g": [5.0],
            "history/error": [6.0],
            "history/time": [7.0],
            "history/ranks": [[1, -1]],
        }
        for name, value in content.items():
            file[name] = value
    return content


def test_version_1_loads(tmp_path):
    content = write_version_1(tmp_path / "old.h5")
    result = load(tmp_path / "old.h5")
    assert (result.e_tot, result.e_lower, result.error_estimate) == (-7.25, -7.5, 0.125)
    assert result.status is Status.MAX_CYCLE
    assert result.history == (Step("admm", 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, (1,)),)
    assert (result.settings, result.molecule, result.blocks) == (
        {"conditions": "PQG"},
        {"charge": 0},
        (("G", 2),),
    )
    assert result.active_rdms.energy(result.hamiltonian) == -7.25

    result.save(tmp_path / "new.h5")
    with h5py.File(tmp_path / "new.h5") as file:
        for name in content.keys() - {"history/ranks"}:
            expected = content[name].encode() if isinstance(content[name], str) else content[name]
            np.testing.assert_array_equal(file[name][()], expected, err_msg=name)


def test_gzipped_file_loads(saved):
    saved.write_bytes(gzip.compress(saved.read_bytes()))
    assert load(saved).e_tot == exact_result().e_tot


@pytest.mark.parametrize("fraction", [0, 1e-4, 0.01, 0.5, 0.999])
def test_truncated_file_is_refused(saved, fraction):
    content = saved.read_bytes()
    saved.write_bytes(content[: int(fraction * len(content))])
    with pytest.raises(ValueError, match="result.h5.*truncated"):
        load(saved)


def test_damaged_array_is_refused(saved):
    with h5py.File(saved) as file:
        chunk = file["correlated/eri"].id.get_chunk_info(0)
    content = bytearray(saved.read_bytes())
    content[chunk.byte_offset + chunk.size // 2] ^= 1
    saved.write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        load(saved)


def test_newer_format_is_refused(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["format_version"] = hdf5.FORMAT_VERSION + 1
    with pytest.raises(ValueError, match="newer.*upgrade"):
        load(saved)


def test_foreign_files_are_refused(tmp_path):
    path = tmp_path / "other.h5"
    with h5py.File(path, "w") as file:
        file["e_tot"] = 1.0
    with pytest.raises(ValueError, match="another program"):
        load(path)
    path.write_text("3\nwater\n")
    with pytest.raises(ValueError, match="not in HDF5 format"):
        load(path)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("e_tot", None),
        ("e_tot", "low"),
        ("correlated/h1", np.eye(5)),
        ("settings", "{"),
        ("frozen_virtual", [9]),
    ],
)
def test_wrong_content_is_refused(saved, name, value):
    with h5py.File(saved, "r+") as file:
        del file[name]
        if value is not None:
            file[name] = value
    with pytest.raises(ValueError, match="result.h5.*damaged"):
        load(saved)


def test_code_in_the_molecule_is_not_run(saved, tmp_path):
    marker = tmp_path / "ran"
    code = f"open({str(marker)!r},'w')"
    with h5py.File(saved, "r+") as file:
        del file["molecule"]
        file["molecule"] = json.dumps({"atom": f"H 0 0 {code}", "basis": code})
    assert load(saved).molecule["basis"] == code
    with h5py.File(saved, "r+") as file:
        del file["molecule"]
        file["molecule"] = code
    with pytest.raises(ValueError, match="damaged"):
        load(saved)
    assert not marker.exists()
