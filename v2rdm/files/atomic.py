"""Writing that never damages an existing file: fill a temporary file beside it, then rename."""

import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .text import FilePath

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


def _remove_abandoned(target: Path) -> None:
    """Delete what killed processes left behind. In a container, they may have had our own process number."""
    pattern = re.compile(re.escape(_prefix(target)) + r"([0-9]{1,9})-[0-9a-f]{8}\.tmp")
    with suppress(OSError):
        for sibling in target.parent.iterdir():
            match = pattern.fullmatch(sibling.name)
            if (
                match
                and sibling not in _in_use
                and (int(match[1]) == os.getpid() or not _is_running(int(match[1])))
            ):
                sibling.unlink(missing_ok=True)


@contextmanager
def _temporary_beside(path: FilePath) -> Iterator[tuple[Path, Path]]:
    """A new empty file, and the file that `path` leads to."""
    name = os.fspath(path)
    target = Path(os.path.realpath(name))
    temporary = target.parent / f"{_prefix(target)}{os.getpid()}-{secrets.token_hex(4)}.tmp"
    _in_use.add(temporary)
    try:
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
        except OSError as error:
            raise type(error)(f"cannot write {name}: {error.strerror or error}") from None
        yield temporary, target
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
