"""Writing that never damages an existing file: fill a temporary file beside it, then rename."""

import os
import re
import secrets
import shutil
import socket
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .text import FilePath

_ABANDONED_AFTER = 24 * 3600  # seconds without a write
_in_use: set[Path] = set()


def _prefix(target: Path) -> str:
    return f".{target.name[:48]}.v2rdm-"  # shortened, so that the longest legal name still has room


def _is_running(process: int) -> bool:
    try:
        os.kill(process, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    return True


def _machine() -> str:
    """A tag for the processes whose numbers mean the same here: those of this node, boot and container."""
    marks = [socket.gethostname()]
    with suppress(OSError):
        marks += [Path("/proc/sys/kernel/random/boot_id").read_text(), os.readlink("/proc/self/ns/pid")]
    return f"{zlib.crc32(repr(marks).encode()):08x}"


def _is_abandoned(temporary: Path, machine: str | None, process: int) -> bool:
    """The folder may be shared with other nodes, whose processes cannot be seen from here."""
    if machine == _machine() and (process == os.getpid() or not _is_running(process)):
        return True
    return time.time() - temporary.stat().st_mtime > _ABANDONED_AFTER


def _remove_abandoned(target: Path) -> None:
    """Delete what killed processes left behind."""
    pattern = re.compile(re.escape(_prefix(target)) + r"(?:([0-9a-f]{8})-)?([0-9]{1,9})-[0-9a-f]{8}\.tmp")
    with suppress(OSError):
        for sibling in target.parent.iterdir():
            if (match := pattern.fullmatch(sibling.name)) and sibling not in _in_use:
                with suppress(OSError):
                    if _is_abandoned(sibling, match[1], int(match[2])):
                        sibling.unlink()


@contextmanager
def _temporary_beside(path: FilePath) -> Iterator[tuple[Path, Path]]:
    """A new empty file, and the file that `path` leads to."""
    name = os.fspath(path)
    target = Path(os.path.realpath(name))
    temporary = target.parent / f"{_prefix(target)}{_machine()}-{os.getpid()}-{secrets.token_hex(4)}.tmp"
    _in_use.add(temporary)
    try:
        if name.endswith(os.sep) or target.is_dir():
            raise IsADirectoryError("it is a folder")
        if target.exists() and not target.is_file():
            raise OSError("it is not a regular file")
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError("it is read-only")
        if not target.parent.is_dir():
            raise FileNotFoundError(f"there is no folder {target.parent}")
        temporary.touch(exist_ok=False)
        yield temporary, target
    except OSError as error:
        message = f"cannot write {name}: {error.strerror or error}"
        raise (OSError(error.errno, message) if error.errno else type(error)(message)) from None
    finally:
        with suppress(OSError):
            temporary.unlink()
        _in_use.discard(temporary)


def check_writable(path: FilePath) -> None:
    """Raise now the OSError that writing `path` would raise after a long calculation."""
    with _temporary_beside(path):
        pass


@contextmanager
def atomic_path(path: FilePath) -> Iterator[Path]:
    """A temporary file to fill. It replaces `path` only if the block ends without an exception."""
    with _temporary_beside(path) as (temporary, target):
        _remove_abandoned(target)
        yield temporary
        with open(temporary, "rb+") as stream:
            os.fsync(stream.fileno())
        with suppress(OSError):
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
