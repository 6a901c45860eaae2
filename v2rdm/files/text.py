"""What every reader of text files needs: decoding, strict numbers, and errors that name the line."""

import gzip
import io
import json
import math
import os
import re
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from functools import partial
from typing import cast

FilePath = str | os.PathLike[str]
Line = tuple[int, str]  # its number, counted from 1, and its text

# What copying coordinates from a paper or a web page leaves behind.
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2010\u2011", "----", "\ufeff\u200b")
_LONGEST_LINE = 1 << 28
_BYTES_PER_CHARACTER = 32  # of a line that has been split into numbers
# Tables of numbers shrink 2 to 10 times under gzip, and a repeated line several hundred times.
LARGEST_EXPANSION = 100
_ANY_EXPANSION = 1_000_000  # bytes
_OPENING = 1 << 16  # characters
_INTEGER = re.compile(r"[+-]?[0-9]{1,18}")
# Fortran writes D or Q for E, and no letter at all before three digits. Mathematica writes *^.
_REAL = re.compile(r"([+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:[DdQq]|\*\^)([+-]?[0-9]+)")
_REAL_WITHOUT_LETTER = re.compile(r"([+-]?[0-9]*\.[0-9]+)([+-][0-9]{3})")


class FileContentError(ValueError):
    """A fault in a file. Its message starts with the file and, where one is to blame, the line."""


def file_error(path: FilePath, line: int | None, cause: str) -> FileContentError:
    place = f"{os.fspath(path)}, line {line}" if line else os.fspath(path)
    return FileContentError(f"{place}: {cause}")


@contextmanager
def located(path: FilePath, line: int | Callable[[], int] | None = None) -> Iterator[None]:
    """Add the file, and the line being read, to a ValueError that names only its cause."""
    try:
        yield
    except FileContentError:
        raise
    except ValueError as error:
        raise file_error(path, line() if callable(line) else line, str(error)) from None


def quoted(text: str) -> str:
    """A piece of a file, made safe to print on one line."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


@contextmanager
def open_bytes(path: FilePath) -> Iterator[io.BufferedReader]:
    """The file's content, unpacked if it is gzipped, whatever its name says."""
    with open(os.fspath(path), "rb") as stream:
        if stream.peek(2)[:2] != b"\x1f\x8b":
            yield stream
            return
        try:
            with gzip.GzipFile(fileobj=stream) as unpacked:
                yield cast(io.BufferedReader, unpacked)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise file_error(path, None, f"the gzip data are damaged or cut short ({error})") from None


def measure_unpacked(path: FilePath, check: Callable[[int], None]) -> None:
    """Show `check` the growing size of a regular file's content, of which nothing is kept."""
    with open_bytes(path) as stream:
        while stream.read(1 << 20):
            check(stream.tell())


def _check_expansion(path: FilePath, max_memory: float | None, size: int) -> None:
    if os.path.isfile(path) and size > _ANY_EXPANSION + LARGEST_EXPANSION * os.path.getsize(path):
        cause = f"it unpacks to over {LARGEST_EXPANSION} times its size: if that is right, gunzip it first"
        raise file_error(path, None, cause)
    require_memory(path, "unpacking it", size, max_memory)


def read_lines(
    path: FilePath, max_memory: float | None = None, longest: int = _LONGEST_LINE
) -> Generator[Line, None, None]:
    """Every line, stripped. Reading is lazy, so a header can be refused without touching the rest."""
    longest = int(min(longest, _OPENING + 1e6 * _memory_limit(max_memory) / _BYTES_PER_CHARACTER))
    check = partial(_check_expansion, path, max_memory)
    with open_bytes(path) as stream:
        text = io.TextIOWrapper(stream, json.detect_encoding(stream.peek(4)), errors="replace")
        unchecked = isinstance(stream, gzip.GzipFile)
        characters = 0
        for number, line in enumerate(iter(lambda: text.readline(_OPENING), ""), start=1):
            if unchecked and (characters := characters + len(line)) >= _OPENING:
                check(characters)
                if os.path.isfile(path):  # measuring is far quicker than parsing, but a pipe is read once
                    measure_unpacked(path, check)
                    unchecked = False
            if len(line) == _OPENING and line[-1] != "\n" and "\0" not in line:
                line += text.readline(longest - _OPENING + 1)
                characters += len(line) - _OPENING
            if "\0" in line:
                raise file_error(path, number, "found binary data where text should be")
            if len(line) > longest:
                raise file_error(path, number, f"a line of over {longest:,} characters is too long to hold")
            if not line.isascii():
                line = line.translate(_TYPOGRAPHY)
            yield number, line.rstrip("\x1a").strip()  # DOS editors end a file with Ctrl-Z


def is_integer(token: str) -> bool:
    return _INTEGER.fullmatch(token) is not None


def parse_integer(token: str) -> int:
    if not is_integer(token):
        raise ValueError(f"{quoted(token)} is not a whole number of at most 18 digits")
    return int(token)


def parse_real(token: str) -> float:
    """A finite number. `float` alone would also take "nan", "inf" and "1_0"."""
    try:
        value = float(token)
    except ValueError:
        parts = _REAL.fullmatch(token) or _REAL_WITHOUT_LETTER.fullmatch(token)
        value = float(f"{parts[1]}e{parts[2]}") if parts else math.nan
    if not math.isfinite(value) or "_" in token:
        raise ValueError(f"{quoted(token)} is not a finite number")
    return value


def _memory_limit(max_memory: float | None) -> float:
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 1e6
    return installed if max_memory is None else min(max_memory, installed)


def require_memory(path: FilePath, subject: str, size: float, max_memory: float | None) -> None:
    """Refuse a file that asks for `size` bytes. `max_memory` is in MB; None means all the machine has."""
    limit = _memory_limit(max_memory)
    if size / 1e6 > limit:
        source = "max_memory is" if limit == max_memory else "the machine has"
        needed = math.ceil(size / 1e6)
        given = f"{limit:,.0f}" if limit >= 1 else f"{limit:g}"
        raise MemoryError(
            f"{os.fspath(path)}: {subject} needs at least {needed:,} MB, but {source} {given} MB"
        )


def within_memory(
    path: FilePath, lines: Iterator[Line], bytes_per_line: int, max_memory: float | None
) -> Iterator[Line]:
    """The lines of a table whose length no header gives, for as long as what is kept of them fits."""
    most = 1e6 * _memory_limit(max_memory) / bytes_per_line
    for count, line in enumerate(lines):
        if count > most:
            require_memory(path, f"reading up to line {line[0]}", (count + 1) * bytes_per_line, max_memory)
        yield line
