"""`verify`: the stand-alone checker, for a result or its file."""

from dataclasses import dataclass

import numpy as np

from . import checker
from .files.text import FilePath, file_error
from .io import container
from .io.hdf5 import FORMAT_VERSION
from .result import Result
from .sdp.settings import Settings

_NO_CERTIFICATE = "the result has no certificate: it was saved without one, or by an earlier release"


@dataclass(frozen=True)
class Verification:
    """What `verify` has proven.

    Attributes:
        e_lower: In hartree. No state of the result's electrons and spin, in its correlated orbitals, has a
            lower energy.
    """

    e_lower: float


def verify(result_or_path: Result | FilePath, *, max_memory: float | None = None) -> Verification:
    """Prove the lower bound again, from the integrals and the certificate and without the solver.

    Args:
        result_or_path: A `Result`, or the file of one, plain or gzipped.
        max_memory: In MB. The default is half of the machine's.

    Returns:
        The bound. A damaged certificate makes it poorer, but never false.

    Raises:
        ValueError: There is no certificate, or it is malformed.
        MemoryError: The check would exceed `max_memory`.
    """
    Settings(max_memory=max_memory)  # refuses what is no limit
    if not isinstance(result_or_path, Result):
        with container.reading(result_or_path, "result", FORMAT_VERSION, max_memory) as file:
            if "certificate" not in list(file):
                raise file_error(result_or_path, None, _NO_CERTIFICATE)
            return Verification(checker.lower_bound(checker.datasets(file), max_memory))
    if (certificate := result_or_path._certificate) is None:
        raise ValueError(_NO_CERTIFICATE)
    data = {f"certificate/{name}": array for name, array in certificate().items()}
    for name in ("h1", "eri", "ecore", "nelec"):
        data[f"correlated/{name}"] = np.asarray(getattr(result_or_path.hamiltonian, name))
    return Verification(checker.lower_bound(data, max_memory))
