"""The variational two-electron reduced density matrix method for PySCF."""

from . import sdp
from .driver import from_fcidump, from_integrals, kernel
from .io.hdf5 import load
from .plugin.fci_check import FciComparison, compare_fci
from .plugin.fcisolver import FCISolver
from .plugin.method import V2RDM
from .result import Result
from .sdp.solution import Status

__version__ = "0.1.0"

__all__ = [
    "V2RDM",
    "FCISolver",
    "FciComparison",
    "Result",
    "Status",
    "compare_fci",
    "from_fcidump",
    "from_integrals",
    "kernel",
    "load",
    "sdp",
]
