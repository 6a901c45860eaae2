import errno
import os
import subprocess
import sys
import time

import pytest

from v2rdm.files.atomic import atomic_path, check_writable


def write(path, text):
    with atomic_path(path) as temporary:
        temporary.write_text(text)


def test_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "out"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert os.listdir(tmp_path) == ["out"]


def test_a_disk_that_fails_only_when_flushed_leaves_the_old_file(tmp_path, monkeypatch):
    """Network file systems report a full quota this late."""

    def fail(_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    path = tmp_path / "out"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="cannot write .*quota"):
        write(path, "new")
    assert path.read_text() == "old"


def test_links_and_permissions_survive(tmp_path):
    target, link = tmp_path / ("n" * 255), tmp_path / "link"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    write(link, "new")
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o640)


def test_leftovers_of_a_killed_writer_are_removed(tmp_path):
    path = tmp_path / "out"
    script = (
        "import os, sys; from v2rdm.files.atomic import atomic_path\n"
        "with atomic_path(sys.argv[1]): os.kill(os.getpid(), 9)"
    )
    subprocess.run([sys.executable, "-c", script, path], check=False)
    assert len(os.listdir(tmp_path)) == 1
    assert not path.exists()
    write(path, "new")
    assert os.listdir(tmp_path) == ["out"]


def test_another_nodes_file_stays_until_it_is_a_day_old(tmp_path):
    """Its writer's process number is not in use here, which says nothing about that node."""
    path = tmp_path / "out"
    script = (
        "import os, socket, sys; socket.gethostname = lambda: 'elsewhere'\n"
        "from v2rdm.files.atomic import atomic_path\n"
        "with atomic_path(sys.argv[1]): os.kill(os.getpid(), 9)"
    )
    subprocess.run([sys.executable, "-c", script, path], check=False)
    (foreign,) = tmp_path.iterdir()
    write(path, "new")
    assert foreign.exists()
    os.utime(foreign, (time.time() - 25 * 3600,) * 2)
    write(path, "newer")
    assert os.listdir(tmp_path) == ["out"]


def test_overlapping_writers_leave_each_other_alone(tmp_path):
    with atomic_path(tmp_path / "out") as temporary:
        temporary.write_text("last")
        write(tmp_path / "out", "first")
    assert (tmp_path / "out").read_text() == "last"


def test_check_writable(tmp_path):
    check_writable(tmp_path / "out")
    assert os.listdir(tmp_path) == []
    os.mkfifo(tmp_path / "pipe")
    for name, cause in [
        ("", "a folder"),
        ("no/out", "no folder"),
        ("pipe", "regular"),
        ("n" * 300, "too long"),
    ]:
        with pytest.raises(OSError, match=f"cannot write .*{cause}"):
            check_writable(tmp_path / name)
