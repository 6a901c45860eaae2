"""Which of the four kinds of input a file is."""

import enum
import os
import re
import stat
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path

from ..files.text import FilePath, file_error, open_bytes, read_lines
from .container import SIGNATURE
from .fcidump_header import START
from .xyz import read_xyz

_SDPA_START = re.compile(r'["*]|[0-9]+\b.*\n[0-9]+\b.*\n[-+({0-9]')


class Format(enum.Enum):
    XYZ = "an XYZ file"
    FCIDUMP = "an FCIDUMP file"
    SDPA = "an SDPA file"
    RESULT = "a saved result"


_ENDINGS = {
    Format.XYZ: ("xyz",),
    Format.FCIDUMP: ("fcidump",),
    Format.SDPA: (".dat-s", ".sdpa"),
    Format.RESULT: (".h5", ".hdf5"),
}


def detect_format(path: FilePath, max_memory: float | None = None) -> Format:
    """A signature decides, then the name, so that a damaged file gets its own reader's message."""
    if not stat.S_ISREG(os.stat(path).st_mode):
        raise file_error(path, None, "the input must be a regular file, not a folder or a pipe")
    with open_bytes(path) as stream:
        if stream.read(len(SIGNATURE)) == SIGNATURE:
            return Format.RESULT
    with closing(read_lines(path, max_memory)) as lines:
        opening = "\n".join(islice((text for _, text in lines if text and text[0] not in "#!"), 3))
    if START.match(opening):
        return Format.FCIDUMP
    name = Path(path).name.lower().removesuffix(".gz")
    for kind, endings in _ENDINGS.items():
        if name.endswith(endings):
            return kind
    if not _SDPA_START.match(opening):
        return Format.XYZ
    with suppress(ValueError):  # a count, a numeric comment and atomic numbers start like SDPA
        read_xyz(path)
        return Format.XYZ
    return Format.SDPA
