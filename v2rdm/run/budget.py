"""What a run may spend on the integrals that symmetry drops, and what they cost."""

from dataclasses import dataclass, replace

import numpy as np

from .. import sdp
from ..builder import build, parse_conditions
from ..model.hamiltonian import Hamiltonian
from ..orbitals.error_bounds import forbidden_part, symmetry_error_bound
from .options import Options
from .plan import SYMMETRY_SHARE, check_memory, fits, make_plan

_STEPS = 40


@dataclass(frozen=True)
class RunBudget:
    nelec: tuple[int, int]
    options: Options
    polished_tol: float | None

    def allowance(self, labels: np.ndarray) -> float:
        return SYMMETRY_SHARE * make_plan(labels, self.nelec, self.options, self.polished_tol).conv_tol

    def may_drop(self, labels: np.ndarray) -> bool:
        """Whether the run takes first-order steps to the end, and would do the same without the labels."""
        kept, dropped = (
            make_plan(own, self.nelec, self.options, self.polished_tol) for own in (labels, 0 * labels)
        )
        same = (dropped.low_rank, dropped.conv_tol) == (kept.low_rank, kept.conv_tol)
        return same and not kept.polishes and fits(dropped, self.options)

    def error_bound(self, hamiltonian: Hamiltonian, allowance: float = np.inf) -> float:
        conditions = parse_conditions(self.options.conditions)
        error_bound = symmetry_error_bound(hamiltonian, conditions)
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
    solution = sdp.solve(problem, find_blocks=False, polish=False, conv_tol=1e-3, max_cycle=_STEPS)
    return scale * max(1e-9 - solution.lower_bound, 0.0)
