"""Which roots the errors of the RDMs may have made."""

import warnings

import numpy as np

from ..source.state import State

_RELATIVE_ERROR = 0.1  # the share of its energy by which a root may be uncertain
_ABSOLUTE_ERROR = 0.01  # hartree; a smaller uncertainty makes no root spurious, however low it lies


def reliable_roots(state: State, energies: np.ndarray, errors: np.ndarray, method: str) -> np.ndarray:
    """A mask over ascending roots, with a warning unless it is true for all."""
    reliable = errors <= np.maximum(_RELATIVE_ERROR * np.abs(energies), _ABSOLUTE_ERROR)
    if not reliable.all():
        first = int(np.argmin(reliable))
        remedy = "Adding the T2' condition" if state.accuracy.relaxed else "A tighter conv_tol"
        warnings.warn(
            f"{method}: {np.sum(~reliable)} of {len(energies)} roots may be spurious, starting with number "
            f"{first + 1} at {energies[first]:.4f} Eh: they rest on occupations that these RDMs hardly "
            f"resolve, and are not marked as reliable. {remedy} helps",
            stacklevel=3,
        )
    return reliable
