"""Which roots the errors of the RDMs may have made, and how far they may have moved the others.

A root's weight s is the squared norm of its amplitudes: about 1 for a main line, and 1/n for one that rests
on an occupation n. The energy is stationary and a root is not. So a solve that is ε from its optimum leaves
an error of about √(ε n) in that occupation, and a share √(ε s) in the root.
"""

import warnings

import numpy as np

from ..source.state import State

_RELIABLE = 0.01  # hartree, which is 0.27 eV
_SPURIOUS_SHARE = 0.1  # of a root's energy
_POLISHED = 1e-6  # hartree; below this error the RDMs converge as fast as the energy
_ENERGY_SCALE = 1.0  # hartree; a low root is a difference of terms of this size


def judged_roots(
    state: State, energies: np.ndarray, weights: np.ndarray, stray_energies: np.ndarray, method: str
) -> tuple[np.ndarray, np.ndarray]:
    """The uncertainties of ascending roots, and a mask of the reliable ones.

    `stray_energies` is what electrons may add that the RDMs hold in the wrong orbitals.
    """
    error = state.accuracy.noise if state.options is not None else 0.0
    amplitude = min(np.sqrt(error), error / np.sqrt(_POLISHED))
    uncertainties = amplitude * np.sqrt(weights) * np.maximum(np.abs(energies), _ENERGY_SCALE) / 2
    is_spurious = stray_energies > np.maximum(_SPURIOUS_SHARE * np.abs(energies), _RELIABLE)
    uncertainties = np.where(is_spurious, np.maximum(uncertainties, stray_energies), uncertainties)
    reliable = uncertainties <= _RELIABLE

    if is_spurious.any():
        first = int(np.argmax(is_spurious))
        remedy = "Adding the T2' condition" if state.accuracy.relaxed else "A tighter conv_tol"
        warnings.warn(
            f"{method}: {is_spurious.sum()} of {len(energies)} roots may be spurious, starting with number "
            f"{first + 1} at {energies[first]:.4f} Eh: they rest on occupations that these RDMs hardly "
            f"resolve, and are not marked as reliable. {remedy} helps",
            stacklevel=3,
        )
    if len(energies) and not reliable[0] and not is_spurious[0]:
        warnings.warn(
            f"{method}: the lowest root is {energies[0]:.3f} ± {uncertainties[0]:.3f} Eh, and is not "
            "marked as reliable. A conv_tol that is a hundred times tighter gains one digit",
            stacklevel=3,
        )
    return uncertainties, reliable
