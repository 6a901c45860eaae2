"""The variational two-electron reduced density matrix method for PySCF."""

from . import analysis, sdp
from .analysis.correlation.energy import Ac0Energy, ac0
from .analysis.estimate.energy import FciEstimate, estimate_fci
from .analysis.fci_check import FciComparison, compare_fci
from .driver import from_fcidump, from_integrals, kernel, symmetrized
from .model.version import VERSION
from .plugin.casscf.method import CASSCF
from .plugin.fcisolver import FCISolver
from .plugin.method import V2RDM
from .result import Result, load
from .sdp.solution import Status
from .verification import Verification, verify

__version__ = VERSION

__all__ = [
    "CASSCF",
    "V2RDM",
    "Ac0Energy",
    "FCISolver",
    "FciComparison",
    "FciEstimate",
    "Result",
    "Status",
    "Verification",
    "ac0",
    "analysis",
    "compare_fci",
    "estimate_fci",
    "from_fcidump",
    "from_integrals",
    "kernel",
    "load",
    "sdp",
    "symmetrized",
    "verify",
]
