import os
import subprocess
import sys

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
