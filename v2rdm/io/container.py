"""What results and checkpoints share: a versioned HDF5 file of plain arrays, text and JSON."""

import io
import json
import math
import os
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import IO, Any

import h5py
import numpy as np
from pyscf.lib import param

from ..files.atomic import atomic_path
from ..files.signals import signals_deferred
from ..files.text import (
    LARGEST_EXPANSION,
    FileContentError,
    FilePath,
    file_error,
    measure_unpacked,
    open_bytes,
    require_memory,
)
from ..sdp.solution import Step
from .write_guard import GuardedFile

SIGNATURE = b"\x89HDF\r\n\x1a\n"
FILTERS = {"compression": "gzip", "compression_opts": 1, "fletcher32": True}

_HISTORY_COLUMNS = ("objective", "dual_objective", "eta_p", "eta_d", "eta_g", "error", "time")
_CHECKSUM = "crc32"
_BYTES_PER_OBJECT = 100  # integers and words become Python objects, which cost far more than their data


class Source(h5py.File):
    """A file that is being read, with the memory that has been asked for so far."""

    path: FilePath
    max_memory: float
    needed: int


@contextmanager
def writing(path: FilePath, kind: str, version: int) -> Iterator[h5py.File]:
    # HDF5 1.10 is the oldest layout with checksums on all its metadata, the index of an array's chunks too.
    with (
        signals_deferred(),  # to HDF5, a handler's exception would be a failed write
        atomic_path(path) as temporary,
        GuardedFile(temporary) as stream,
        h5py.File(stream, "w", libver=("v110", "v110")) as file,
    ):
        file.attrs["format"] = np.bytes_(f"v2rdm {kind}")
        file.attrs["format_version"] = version
        yield file


def _check_format(path: FilePath, file: h5py.File, kind: str, newest: int) -> None:
    found = file.attrs.get("format")
    found = found.decode(errors="replace") if isinstance(found, bytes) else str(found)
    if found != f"v2rdm {kind}":
        known = found in ("v2rdm result", "v2rdm checkpoint")
        actual = f"a {found}" if known else "an HDF5 file from another program"
        raise file_error(path, None, f"this is {actual}, not a v2rdm {kind}")
    version = file.attrs.get("format_version")
    if not isinstance(version, np.integer) or version < 1:
        raise ValueError("format_version is missing or not a positive integer")
    if version > newest:
        cause = f"format version {version} is newer than this v2rdm reads (up to {newest}): upgrade v2rdm"
        raise file_error(path, None, cause)


@contextmanager
def reading(path: FilePath, kind: str, newest: int, max_memory: float | None) -> Iterator[Source]:
    """The open file. Any fault that the block then finds in it becomes one ValueError."""
    if max_memory is None:  # a large file may need more than PySCF's default, but a small one may not
        max_memory = max(param.MAX_MEMORY, LARGEST_EXPANSION * os.path.getsize(path) / 1e6)
    with open_bytes(path) as stream:
        start = stream.read(len(SIGNATURE))
        if start != SIGNATURE:
            state = "empty or truncated" if SIGNATURE.startswith(start) else "not in HDF5 format"
            raise file_error(path, None, f"this is not a v2rdm {kind}: the file is {state}")
        source: str | io.BytesIO = os.fspath(path)
        if not isinstance(stream, io.BufferedReader):
            source = _unpacked(path, stream, max_memory)
    try:
        with _open(source) as file:
            file.path = path
            file.max_memory = max_memory
            file.needed = 0 if isinstance(source, str) else source.getbuffer().nbytes
            _check_format(path, file, kind, newest)
            yield file
    except FileContentError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        detail = " ".join(str(error).split())
        raise file_error(path, None, f"the file is truncated or damaged: {detail}") from None


def _unpacked(path: FilePath, rest: IO[bytes], max_memory: float) -> io.BytesIO:
    """HDF5 jumps about in a file, so a gzipped one is held in memory."""

    def check(size: int) -> None:
        require_memory(path, "unpacking it", size, max_memory)

    if os.path.isfile(path):
        measure_unpacked(path, check)
    content = io.BytesIO()
    content.write(SIGNATURE)
    while piece := rest.read(1 << 20):
        check(content.tell() + len(piece))
        content.write(piece)
    return content


def _open(source: str | io.BytesIO) -> Source:
    try:
        return Source(source, "r")
    except OSError:  # perhaps only the lock failed; asking for none at once would clash with other handles
        return Source(source, "r", locking=False)


def write_array(group: h5py.Group, name: str, values: Any, dtype: Any = float, sealed: bool = False) -> None:
    """HDF5 renews its own checksums when a program edits an array. A sealed array shows the edit."""
    array = np.asarray(values, dtype=dtype, order="C")
    dataset = group.create_dataset(name, data=array, **(FILTERS if array.ndim and array.size else {}))
    if sealed or not array.ndim:  # HDF5 has no filters for a scalar
        dataset.attrs[_CHECKSUM] = np.uint32(zlib.crc32(array.data))


def has_checksum(file: h5py.File, name: str) -> bool:
    return _CHECKSUM in file[name].attrs


def write_text(group: h5py.Group, name: str, text: str | Sequence[str]) -> None:
    write_array(
        group, name, text.encode() if isinstance(text, str) else [word.encode() for word in text], bytes
    )


def json_text(name: str, values: Mapping[str, Any]) -> str:
    def plain(value: Any) -> Any:
        if isinstance(value, np.generic | np.ndarray):
            return value.tolist()
        raise TypeError(f"{name} may hold JSON values only, not {value!r}")

    return json.dumps(dict(values), default=plain)


def write_json(group: h5py.Group, name: str, values: Mapping[str, Any]) -> None:
    write_text(group, name, json_text(name, values))


def _dataset(
    file: Source,
    name: str,
    shape: tuple[int | None, ...] | None,
    kinds: str,
    overhead: int = _BYTES_PER_OBJECT,
) -> h5py.Dataset:
    dataset = file.get(name)
    if not isinstance(dataset, h5py.Dataset) or dataset.shape is None:
        raise ValueError(f"the dataset {name} is missing")
    if dataset.file != file.file or dataset.external or dataset.is_virtual:
        raise ValueError(f"the dataset {name} points to another file")
    if dataset.dtype.kind not in kinds:
        raise ValueError(f"the dataset {name} has the wrong type, {dataset.dtype}")
    if shape is not None and (
        len(shape) != dataset.ndim
        or any(n not in (None, m) for n, m in zip(shape, dataset.shape, strict=True))
    ):
        raise ValueError(f"the dataset {name} has the wrong shape, {dataset.shape}")
    stored = max(dataset.size, math.prod(dataset.chunks or ()))  # a chunk is unpacked whole
    file.needed += stored * max(dataset.dtype.itemsize, 8) + dataset.size * overhead
    require_memory(file.path, f"reading up to the dataset {name}", file.needed, file.max_memory)
    if _CHECKSUM in dataset.attrs and dataset.attrs[_CHECKSUM] != zlib.crc32(dataset[...].data):
        raise ValueError(f"the dataset {name} fails its checksum")
    return dataset


def read_reals(file: Source, name: str, shape: tuple[int | None, ...] | None) -> np.ndarray:
    """A dataset of the given shape, in which None stands for any length."""
    return np.asarray(_dataset(file, name, shape, "fiu", overhead=0)[()], dtype=float)


def read_numbers(file: Source, name: str) -> np.ndarray:
    """Of any shape, in the type that they have."""
    return np.asarray(_dataset(file, name, None, "fiu", overhead=0)[()])


def read_integers(file: Source, name: str, shape: tuple[int | None, ...]) -> np.ndarray:
    return np.asarray(_dataset(file, name, shape, "iub")[()], dtype=int)


def read_text(file: Source, name: str) -> str:
    return str(_dataset(file, name, (), "SO").asstr("utf-8")[()])


def read_words(file: Source, name: str) -> list[str]:
    return list(_dataset(file, name, (None,), "SO").asstr("utf-8")[()])


def read_json(file: Source, name: str) -> dict[str, Any]:
    values = json.loads(read_text(file, name))
    if not isinstance(values, dict):
        raise ValueError(f"the dataset {name} is not a JSON object")
    return values


def write_history(file: h5py.File, history: Sequence[Step]) -> None:
    write_text(file, "history/phase", [step.phase for step in history])
    for name in _HISTORY_COLUMNS:
        write_array(file, f"history/{name}", [getattr(step, name) for step in history])
    ranks = np.full((len(history), max((len(step.ranks) for step in history), default=0)), -1)
    for row, step in zip(ranks, history, strict=True):
        row[: len(step.ranks)] = step.ranks
    write_array(file, "history/ranks", ranks, int)


def read_history(file: Source) -> tuple[Step, ...]:
    phases = read_words(file, "history/phase")
    columns = {
        name: read_reals(file, f"history/{name}", (len(phases),)).tolist() for name in _HISTORY_COLUMNS
    }
    ranks = read_integers(file, "history/ranks", (len(phases), None)).tolist()
    return tuple(
        Step(
            phase=phase,
            ranks=tuple(rank for rank in ranks[index] if rank >= 0),
            **{name: column[index] for name, column in columns.items()},
        )
        for index, phase in enumerate(phases)
    )
