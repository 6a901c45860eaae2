import h5py
import numpy as np
import pytest
from pyscf import gto, lib
from saved_results import exact_result

from v2rdm.io import hdf5
from v2rdm.io.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from v2rdm.sdp.solution import Iterate


def example(history=()):
    y, x, s = (np.random.default_rng(n).normal(size=n) for n in (0, 5, 6))
    return Checkpoint(
        {"nelec": [2, 1], "norb": np.int64(3)}, np.eye(3), y, Iterate(y, x, s, 2.5, True), history
    )


@pytest.mark.parametrize("history", [(), exact_result().history])
def test_round_trip(tmp_path, history):
    written = example(history)
    write_checkpoint(tmp_path / "run.chk", written)
    read = read_checkpoint(tmp_path / "run.chk")
    assert (read.description, read.history) == (written.description, history)
    np.testing.assert_array_equal(read.orbitals, written.orbitals)
    np.testing.assert_array_equal(read.objective, written.objective)
    np.testing.assert_equal(vars(read.iterate), vars(written.iterate))


def test_missing_or_empty_file_is_a_fresh_start(tmp_path):
    assert read_checkpoint(tmp_path / "run.chk") is None
    (tmp_path / "run.chk").touch()
    assert read_checkpoint(tmp_path / "run.chk") is None


def truncated(path):
    write_checkpoint(path, example())
    path.write_bytes(path.read_bytes()[:-100])


def newer(path):
    write_checkpoint(path, example())
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: path.write_text("my notes"), "not in HDF5 format"),
        (lambda path: lib.chkfile.save_mol(gto.M(atom="He"), str(path)), "another program"),
        (lambda path: hdf5.write_record(exact_result(), path), "a v2rdm result, not a v2rdm checkpoint"),
        (truncated, "truncated"),
        (newer, "newer"),
    ],
)
def test_other_files_are_refused_and_untouched(tmp_path, write, cause):
    path = tmp_path / "run.chk"
    write(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=cause):
        read_checkpoint(path)
    assert path.read_bytes() == before
