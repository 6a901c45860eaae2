"""A file that hides a full disk from HDF5, which crashes the process when it closes after a failed write."""

import io
from contextlib import suppress
from typing import Any

from ..files.text import FilePath


class GuardedFile(io.FileIO):
    """Its writes all seem to succeed. The first failure is raised on leaving the `with` block."""

    def __init__(self, path: FilePath) -> None:
        super().__init__(path, "r+")
        self._failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and self._failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._failure = error.with_traceback(None)  # its frames would outlive HDF5's buffer
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error
        return size or 0

    def __exit__(self, *_: object) -> None:
        if self._failure is None:
            self.close()
            return
        with suppress(OSError):
            self.close()
        raise self._failure from None  # any other error comes from reading back what was never written
