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
    """What a calculation has found. It unpacks as `energy, rdm1, rdm2`.

    Energies are in hartree. The RDMs follow PySCF's FCI, in the orbitals of `mo_coeff` or of the integrals.

    Attributes:
        e_tot: The energy of the RDMs, with the nuclear and core energy. It is no bound.
        e_lower: A proven lower bound, converged or not: no state of these electrons and this spin has a lower
            energy in these orbitals. `v2rdm.verify` checks it.
        status: Why the solver stopped.
        error_estimate: The estimated distance of `e_tot` from the SDP's optimum.
        settings: The options that were used, with the defaults filled in.
        history: For each step, its phase, energy, residuals and time in seconds.
        mo_coeff: All the orbitals, or None for a result from integrals.
        frozen_occupied: The columns of `mo_coeff` that were kept doubly occupied.
        frozen_virtual: Those that were kept empty.
        molecule: The arguments that rebuild the molecule, or None.
    """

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
    """Read a saved result. Nothing in the file is evaluated.

    Args:
        path: The file, plain or gzipped.
        max_memory: In MB. The default is PySCF's, or 100 times the size of the file if that is more.

    Returns:
        The result as it was saved.
    """
    Settings(max_memory=max_memory)  # refuses what is no limit
    return Result(**vars(read_record(path, max_memory)))
