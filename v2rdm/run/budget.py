"""What a run may spend on the integrals that symmetry drops, and what they cost."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import sdp
from ..builder import build, parse_conditions
from ..model.hamiltonian import Hamiltonian
from ..orbitals.error_bounds import forbidden_part, symmetry_error_bound
from .options import Options
from .orbital_step import OrbitalStep
from .plan import check_memory, symmetry_allowance

# The rough solve of the dropped integrals ends after so many steps, or at this share of their first bound.
_STEPS = 40
_TOLERANCE = 1e-3
# An error bound below this share of its allowance is not worth the eigenvalues that would lower it.
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class RunBudget:
    """The `Budget` of the working orbitals, for one job."""

    nelec: tuple[int, int]
    options: Options
    step: OrbitalStep | None

    def allowance(self, labels: np.ndarray) -> float:
        return symmetry_allowance(labels, self.nelec, self.options, self.step)

    def error_bound(self, hamiltonian: Hamiltonian, allowance: float = np.inf) -> float:
        conditions = parse_conditions(self.options.conditions)
        negligible = _NEGLIGIBLE * self.allowance(hamiltonian.orbsym)
        error_bound = symmetry_error_bound(hamiltonian, conditions, negligible)
        # The closed form is too high by a factor that stays below the number of orbitals.
        if not allowance < error_bound < hamiltonian.norb * allowance:
            return error_bound
        quadratic = replace(
            self.options, conditions="".join({"P", "Q", "G"} & set(conditions)), polish=False, comm=None
        )
        return min(error_bound, _least_energy(forbidden_part(hamiltonian), error_bound, quadratic))


def _least_energy(dropped: Hamiltonian, scale: float, options: Options) -> float:
    """The error bound from a rough solve of the dropped integrals alone, without symmetry or T conditions."""
    labels = np.zeros(dropped.norb, dtype=int)
    try:
        check_memory(labels, dropped.nelec, options)
    except MemoryError:
        return np.inf
    scaled = replace(dropped, h1=dropped.h1 / scale, eri=dropped.eri / scale, orbsym=labels)
    problem = build(scaled, options.conditions, options.spin_adapt)
    settings: dict[str, Any] = {"conv_tol": _TOLERANCE, "max_cycle": _STEPS, "device": options.device}
    solution = sdp.solve(problem, find_blocks=False, polish=False, **settings)
    return scale * max(1e-9 - solution.lower_bound, 0.0)
