"""What leads PySCF's orbital optimiser to a minimum, and not to a saddle point.

An FCI solver answers each micro-iteration, returns one state of a degenerate level, and responds to the
rounding noise that grows along a direction of descent. An SDP blocked by symmetry returns a mixture, and
damps that noise.
"""

from collections.abc import Callable
from dataclasses import replace

from ..builder.algebra.conditions import is_cubic, parse_conditions
from ..model.hamiltonian import Hamiltonian
from ..result import Result
from .level import in_a_field, mixed_level
from .one_state import field_strength

# Up to these numbers of orbitals, a solve is quick even without symmetry.
_CHEAP_ORBITALS = 6
_CHEAP_ORBITALS_WITH_T = 5
_PATIENCE = 6  # macro steps
_PURER = 0.05  # the rise of the purity that a weak field cannot cause within one state


def is_cheap(norb: int, conditions: str) -> bool:
    has_cubic = any(map(is_cubic, parse_conditions(conditions)))
    return norb <= (_CHEAP_ORBITALS_WITH_T if has_cubic else _CHEAP_ORBITALS)


class MacroHistory:
    """What a solver remembers of one run of PySCF's CASSCF."""

    def __init__(self) -> None:
        self.expected_gain = 0.0  # of the macro step under way
        self.struggles = False  # whether fixed RDMs have failed to bring the run to its end
        self._energies: list[float] = []
        self._keeps_mixture = False  # whether the conditions have put a mixture below its states

    def record(self, result: Result) -> None:
        """Note the solve that ends a macro step."""
        rose = bool(self._energies) and result.e_tot > self._energies[-1] + 10 * result.settings["conv_tol"]
        self._energies.append(result.e_tot)
        self.struggles |= rose or len(self._energies) > _PATIENCE

    def one_state(self, result: Result, solve: Callable[[Hamiltonian], Result]) -> Result:
        """The result, with the RDMs of one state if they mix a level whose states are as low."""
        hamiltonian = result.hamiltonian
        tolerance = result.settings["conv_tol"]
        if self._keeps_mixture or not result.error_estimate <= tolerance:
            return result
        mixture = result.active_rdms.spin_summed_one(), result.active_rdms.spin_summed_two()
        level = mixed_level(hamiltonian, *mixture)
        if level is None:
            return result
        in_field = solve(in_a_field(hamiltonian, level.field(*mixture), field_strength(tolerance)))
        rdms = in_field.active_rdms
        is_as_low = rdms.energy(hamiltonian) < result.e_tot + 3 * tolerance
        gain = level.purity(rdms.spin_summed_one(), rdms.spin_summed_two()) - level.purity(*mixture)
        if is_as_low and gain > _PURER:
            return replace(result, active_rdms=rdms, _three_rdm=in_field._three_rdm)
        self._keeps_mixture = level.is_degenerate
        return result
