"""What a calculation returns, and `load` reads back."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from .files.text import FilePath
from .io.hdf5 import read_record, write_record
from .model.record import Record
from .sdp.settings import Settings, check_flag


@dataclass(frozen=True, eq=False, repr=False)
class Result(Record):
    """Energies in hartree, and RDMs in the orbitals of `mo_coeff`. Unpacks as `energy, rdm1, rdm2`."""

    def save(self, path: str | os.PathLike[str], certificate: bool = True) -> None:
        """Write an HDF5 file that `v2rdm.load` reads back.

        Args:
            path: The file, which is replaced in one step.
            certificate: Whether to include the proof of `e_lower`, which `v2rdm.verify` checks.
        """
        check_flag("certificate", certificate)
        write_record(self if certificate else replace(self, _certificate=None), path)

    def __iter__(self) -> Iterator[Any]:
        yield self.e_tot
        yield self.rdm1
        yield self.rdm2

    def __repr__(self) -> str:
        return (
            f"Result(e_tot={self.e_tot:.8f}, e_lower={self.e_lower:.8f}, status={self.status.value}, "
            f"conditions={self.settings.get('conditions')!r})"
        )


def load(path: FilePath, *, max_memory: float | None = None) -> Result:
    """The result in a saved file, plain or gzipped. Nothing in the file is evaluated.

    `max_memory` is in MB. The default is PySCF's, or 100 times the size of the file if that is more.
    """
    Settings(max_memory=max_memory)  # refuses what is no limit
    return Result(**vars(read_record(path, max_memory)))
