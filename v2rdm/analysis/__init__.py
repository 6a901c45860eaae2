"""What is computed from the 1- and 2-RDM of a result, or of a finished CASSCF or CASCI."""

from ..plugin.fci.identity import Identity
from .entropy import orbital_entropies
from .identity import identify
from .response.excitation import Excitations, erpa
from .response.ionisation import Ionisations, ekt
from .spin import spin_correlations

__all__ = [
    "Excitations",
    "Identity",
    "Ionisations",
    "ekt",
    "erpa",
    "identify",
    "orbital_entropies",
    "spin_correlations",
]
