"""A flipped bit is refused, or changes nothing that is read."""

import pickle
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from saved_results import exact_result

from v2rdm import load
from v2rdm.io.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from v2rdm.sdp.solution import Iterate

RELEASED = Path(__file__).parents[1] / "released" / "version1"


def write_state(path):
    y, x, s = np.random.default_rng(0).normal(size=(3, 5))
    iterate = Iterate(y, x, s, 2.5, True, (np.eye(2),))
    write_checkpoint(path, Checkpoint({"orbsym": [0, 1]}, np.eye(2), y, iterate, exact_result().history))


kinds = pytest.mark.parametrize(
    ("write", "read"), [(exact_result((0,), (4,)).save, load), (write_state, read_checkpoint)]
)


def flipped(content, position, bit):
    damaged = bytearray(content)
    damaged[position] ^= 1 << bit
    return damaged


@kinds
def test_every_scalar_has_a_checksum(tmp_path, write, read):
    write(path := tmp_path / "file")
    content, names = path.read_bytes(), []
    with h5py.File(path) as file:
        file.visititems(lambda name, item: names.append(name) if getattr(item, "shape", 0) == () else None)
        middles = [file[n].id.get_offset() + file[n].nbytes // 2 for n in names if n != "converged"]
    assert len(middles) >= 3
    for position in middles:
        path.write_bytes(flipped(content, position, 0))
        with pytest.raises(ValueError, match="damaged.*checksum"):
            read(path)


@kinds
@pytest.mark.parametrize("stride", [307, pytest.param(53, marks=pytest.mark.thorough)])
def test_no_flip_changes_what_is_read(tmp_path, write, read, stride):
    write(path := tmp_path / "file")
    content, right = path.read_bytes(), pickle.dumps(read(path))
    for position in range(0, len(content), stride):
        path.write_bytes(flipped(content, position, position % 8))
        try:
            found = read(path)
        except ValueError:
            continue
        assert pickle.dumps(found) == right, position


@pytest.mark.parametrize("name", ["e_tot", "correlated/ecore"])
def test_the_energy_of_a_file_without_checksums_is_checked_against_its_rdms(tmp_path, name):
    path = Path(shutil.copy(RELEASED / "open_shell.h5", tmp_path))
    with h5py.File(path) as file:
        position = file[name].id.get_offset() + 4
    path.write_bytes(flipped(path.read_bytes(), position, 6))
    with pytest.raises(ValueError, match="not the energy of the RDMs"):
        load(path)
