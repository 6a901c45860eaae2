"""Pictures of a result. Each function draws on `axes`, or on a new figure, and returns the figure."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError("v2rdm.plot needs matplotlib: pip install matplotlib") from error

from .run import blocks, convergence, ranks
from .state import couplings, entropies, occupations, spectrum

__all__ = ["blocks", "convergence", "couplings", "entropies", "occupations", "ranks", "spectrum"]
