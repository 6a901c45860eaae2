"""A result's certificate, as the datasets of its file. docs/file-format.md describes them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..builder import Structure
from ..builder.squares import Squares, Term
from ..model.asymmetry import largest_energy
from ..model.hamiltonian import Hamiltonian
from ..orbitals.error_bounds import forbidden_part
from ..orbitals.working import WorkingOrbitals
from ..sdp.solver import solve
from .options import Options
from .plan import check_memory

_ALLOWED_LOSS = 0.05  # of the tolerance, by which the checker's bound may fall short of the solver's
_MOST_STEPS = 400


@dataclass(frozen=True)
class Certificate:
    """Calling it writes out the operators."""

    hamiltonian: Hamiltonian
    orbitals: WorkingOrbitals
    options: Options
    squares: Squares | None  # None if the run has found no bound

    def __call__(self) -> dict[str, np.ndarray]:
        terms = [*self.squares.terms(), *self._of_dropped_integrals()] if self.squares else []
        arrays = {"orbitals": self.orbitals.matrix}
        for number, (kind, parts) in enumerate(terms):
            for index, (creators, annihilators, coefficients) in enumerate(parts):
                name = f"{kind}/{number}/{index}"
                arrays[f"{name}/creators"] = creators.astype(np.int16)
                arrays[f"{name}/annihilators"] = annihilators.astype(np.int16)
                arrays[f"{name}/coefficients"] = coefficients
        return arrays

    def _of_dropped_integrals(self) -> Iterator[Term]:
        """The solver has an error bound for them. Their own PQG problem gives squares that are as good."""
        dropped = forbidden_part(self.hamiltonian.rotated(self.orbitals.matrix, self.orbitals.orbsym))
        allowed = _ALLOWED_LOSS * (self.options.conv_tol or 0.0)
        largest = largest_energy(dropped.nelec, np.linalg.norm(dropped.h1), np.linalg.norm(dropped.eri))
        if largest <= allowed + (self.orbitals.error_bound or 0.0):
            return
        labels, options = 0 * dropped.orbsym, replace(self.options, conditions="PQG", polish=False)
        try:
            check_memory(labels, dropped.nelec, options)
        except MemoryError:
            return
        structure = Structure(labels, dropped.nelec, "PQG")
        problem = structure.problem(dropped)
        solution = solve(
            problem, find_blocks=False, polish=False, conv_tol=allowed / 2, max_cycle=_MOST_STEPS
        )
        assert solution._multiplier is not None
        yield from Squares.of(structure, problem.b, solution._multiplier).terms()
