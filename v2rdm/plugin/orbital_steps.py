"""What leads PySCF's orbital optimiser to a minimum, and not to a saddle point.

An FCI solver answers each micro-iteration, returns one state of a degenerate level, and responds to the
rounding noise that grows along a direction of descent. An SDP blocked by symmetry returns a mixture, and
damps that noise.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..builder.algebra.conditions import is_cubic, parse_conditions
from ..model.hamiltonian import Hamiltonian
from ..result import Result
from ..run.orbital_step import OrbitalStep

_CHEAP_ORBITALS, _CHEAP_ORBITALS_WITH_T = 6, 5  # up to here, a solve is quick even without symmetry
_PATIENCE = 6  # macro steps
_OPEN_SHELL = 0.85  # the largest distance of an open shell's occupation from 1
_SAME_OCCUPATION = 0.01
_OTHER_STATE = 0.05  # the change in an RDM element that a weak field cannot cause within one state


def is_cheap(norb: int, conditions: str) -> bool:
    has_cubic = any(map(is_cubic, parse_conditions(conditions)))
    return norb <= (_CHEAP_ORBITALS_WITH_T if has_cubic else _CHEAP_ORBITALS)


class MacroHistory:
    """What a solver remembers of one CASSCF run."""

    def __init__(self) -> None:
        self.expected_gain = 0.0  # of the macro step under way
        self.step: OrbitalStep | None = None  # that `v2rdm.CASSCF` is taking
        self.struggles = False  # whether fixed RDMs have failed to bring the run to its end
        self._energies: list[float] = []
        self._single_state: np.ndarray | None = None  # occupations of a level found not to be degenerate

    def record(self, result: Result) -> None:
        """Note the solve that ends a macro step."""
        rose = bool(self._energies) and result.e_tot > self._energies[-1] + 10 * result.settings["conv_tol"]
        self._energies.append(result.e_tot)
        self.struggles |= rose or len(self._energies) > _PATIENCE

    def one_state(self, result: Result, solve: Callable[[Hamiltonian], Result]) -> Result:
        """The result, or if its RDMs mix a degenerate level, that of one of its states."""
        rdms, hamiltonian, tolerance = result.active_rdms, result.hamiltonian, result.settings["conv_tol"]
        occupations, orbitals = np.linalg.eigh(rdms.spin_summed_one())
        shell, known = open_shell(occupations), self._single_state
        if shell is None or not result.error_estimate <= tolerance:
            return result
        if (
            known is not None
            and known.shape == occupations.shape
            and not is_another_state(known, occupations)
        ):
            return result
        in_field = solve(in_a_field(hamiltonian, orbitals[:, shell], field_strength(tolerance)))
        split = in_field.active_rdms
        is_as_low = split.energy(hamiltonian) < result.e_tot + 3 * tolerance
        if is_as_low and is_another_state(split.spin_summed_two(), rdms.spin_summed_two()):
            return in_field
        self._single_state = occupations
        return result


def is_another_state(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.abs(first - second).max() >= _OTHER_STATE)


def field_strength(tolerance: float) -> float:
    """The field outweighs the solver's tolerance, and its second-order cost does not."""
    return float(np.sqrt(tolerance) / 3)


def open_shell(occupations: np.ndarray) -> np.ndarray | None:
    """The natural orbitals of equal occupation that are nearest to half filling."""
    for occupation in sorted(occupations, key=lambda value: abs(value - 1)):
        shell = np.flatnonzero(np.abs(occupations - occupation) < _SAME_OCCUPATION)
        if len(shell) > 1 and abs(occupation - 1) < _OPEN_SHELL:
            return shell
    return None


def in_a_field(hamiltonian: Hamiltonian, shell: np.ndarray, strength: float) -> Hamiltonian:
    """The Hamiltonian with a preference for the shell's first orbitals, and for pairs in them.

    The field follows the caller's orbitals, so it keeps the point group that they are adapted to.
    """
    order = np.arange(hamiltonian.norb)
    axes = shell @ np.linalg.eigh(shell.T * order @ shell)[1]
    projectors = np.einsum("pk,qk->kpq", axes, axes)
    h1 = hamiltonian.h1 + strength * np.tensordot(np.arange(len(projectors)), projectors, 1)
    # Only unequal preferences for pairs split a half-filled shell, as in the ²D level of nitrogen.
    pairing = strength / np.arange(len(projectors)).clip(1)
    eri = hamiltonian.eri - np.tensordot(pairing[:, None, None] * projectors, projectors, (0, 0))
    return replace(hamiltonian, h1=h1, eri=eri)
