"""`verify`: the stand-alone checker, for a result or its file."""

import numpy as np

from . import checker
from .checker import Verification
from .files.text import FilePath, file_error
from .io import container
from .io.hdf5 import FORMAT_VERSION, hamiltonian_arrays
from .result import Result
from .run.certificate import Certificate
from .sdp.settings import Settings

_NO_CERTIFICATE = (
    "the result has no certificate: it was saved without one or by an earlier release, or it comes from a "
    "solvent, in which no bound holds"
)


def verify(result_or_path: Result | FilePath, *, max_memory: float | None = None) -> Verification:
    """Prove the lower bound again, from the integrals and the certificate and without the solver.

    Args:
        result_or_path: A `Result`, or the file of one, plain or gzipped.
        max_memory: In MB. The default is half of the machine's.

    Returns:
        The bound, the states that it is for, and whether it confirms the result's `e_lower`. A wrong
        certificate makes the bound poorer, but never false.

    Raises:
        ValueError: There is no certificate, or it is malformed, or the file fails a checksum.
        MemoryError: The check would exceed `max_memory`.
    """
    Settings(max_memory=max_memory)  # refuses what is no limit
    limit = checker.Memory(max_memory).megabytes
    if isinstance(result_or_path, Result):
        return _verify_result(result_or_path, limit)
    with container.reading(result_or_path, "result", FORMAT_VERSION, limit) as file:
        if "certificate" not in list(file):
            raise file_error(result_or_path, None, _NO_CERTIFICATE)
        return checker.check(checker.datasets(file), limit, held_bytes=file.needed)


def _verify_result(result: Result, max_memory: float) -> Verification:
    certificate = result._certificate
    if certificate is None:
        raise ValueError(_NO_CERTIFICATE)
    if isinstance(certificate, Certificate):  # that of a fresh result has yet to be written out
        operators = certificate(max_memory)
        held_bytes = sum(array.nbytes for array in operators.values())
    else:
        operators = dict(certificate())
        held_bytes = 0
    data = {f"certificate/{name}": array for name, array in operators.items()}
    data |= hamiltonian_arrays(result.hamiltonian)
    data["e_lower"] = np.array(result.e_lower, float)
    data["settings"] = np.array(container.json_text("settings", result.settings).encode())
    data["frozen_occupied"] = np.array(result.frozen_occupied, int)
    data["frozen_virtual"] = np.array(result.frozen_virtual, int)
    return checker.check(data, max_memory, held_bytes)
