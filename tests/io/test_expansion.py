"""Small files with a large content are refused before that content is held."""

import gzip
import tracemalloc

import h5py
import numpy as np
import pytest
from saved_results import exact_result

import v2rdm
from v2rdm.command.main import main
from v2rdm.io.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from v2rdm.io.container import SIGNATURE
from v2rdm.io.fcidump import read_fcidump
from v2rdm.sdp.solution import Iterate

FCIDUMP = b"&FCI NORB=1,NELEC=2 /\n0.5 1 1 1 1\n-1.0 1 1 0 0\n0.0 0 0 0 0\n"
SDPA = b"1\n1\n1\n1.0\n1 1 1 1 1.0\n"
XYZ = b"1\n\nHe 0 0 0\n"


def write_repeated(path, start, unit, megabytes):
    path.write_bytes(gzip.compress(start) + gzip.compress(unit * (10**6 // len(unit))) * megabytes)
    return str(path)


@pytest.mark.parametrize(
    ("name", "start", "unit"),
    [
        ("result.h5.gz", SIGNATURE, b"\0"),
        ("fcidump.gz", FCIDUMP, b"0.5 1 1 1 1\n"),
        ("fcidump.gz", FCIDUMP, b"\n"),
        ("fcidump.gz", b"&FCI NORB=1, ORBSYM=", b"1,"),
        ("sdp.dat-s.gz", SDPA, b"1 1 1 1 1.0\n"),
        ("atom.xyz.gz", XYZ, b" "),
        ("unknown.gz", b"", b"# a remark\n"),
    ],
)
def test_the_command_refuses_without_holding_the_content(tmp_path, capsys, name, start, unit):
    path = write_repeated(tmp_path / name, start, unit, 500)
    tracemalloc.start()
    status, peak = main([path, "--max-memory", "30"]), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert status == 2 and peak < 15e6 and "unpack" in capsys.readouterr().err


def test_text_may_expand_a_hundredfold_whatever_the_memory(tmp_path):
    with pytest.raises(ValueError, match="100 times its size.*gunzip"):
        read_fcidump(write_repeated(tmp_path / "large.gz", FCIDUMP, b"\n", 5))
    (path := tmp_path / "small.gz").write_bytes(gzip.compress(b" " * 900_000 + FCIDUMP))
    assert read_fcidump(path).eri.item() == 0.5


@pytest.mark.parametrize(("start", "read"), [(FCIDUMP, read_fcidump), (SDPA, v2rdm.sdp.read_sdpa)])
def test_records_and_long_lines_count_against_the_memory(tmp_path, start, read):
    (path := tmp_path / "plain").write_bytes(start + b"1 1 1 1 1\n" * 20_000)
    with pytest.raises(MemoryError, match="up to line.*max_memory is 1 MB"):
        read(path, 1)
    path.write_bytes(start + b"1 " * 100_000)
    with pytest.raises(ValueError, match="too long"):
        read(path, 1)


def with_a_vast_dataset(path, name, shape):
    with h5py.File(path, "r+") as file:
        del file[name]
        file.create_dataset(name, shape, float, compression="gzip")
    return path


def test_compressed_datasets_count_against_the_memory(tmp_path):
    exact_result().save(path := tmp_path / "result.h5")
    assert v2rdm.load(path, max_memory=1).e_tot == exact_result().e_tot
    with pytest.raises(MemoryError, match="result.h5.*mo_coeff.*max_memory is 100 MB"):
        v2rdm.load(with_a_vast_dataset(path, "mo_coeff", (10**7, 3)), max_memory=100)
    with pytest.raises(MemoryError, match="mo_coeff"):
        v2rdm.load(with_a_vast_dataset(path, "mo_coeff", (10**10, 3)))

    y = np.zeros(3)
    write_checkpoint(path, Checkpoint({}, np.eye(3), y, Iterate(y, y, y, 1.0, False), ()))
    with pytest.raises(MemoryError, match="iterate/x"):
        read_checkpoint(with_a_vast_dataset(path, "iterate/x", (10**8,)), 100)
