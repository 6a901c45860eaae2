"""A result's certificate, as the datasets of its file. docs/file-format.md describes them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..builder import Structure
from ..builder.algebra.conditions import is_three_body
from ..builder.squares import Squares, Term
from ..model.asymmetry import largest_energy
from ..model.hamiltonian import Hamiltonian
from ..orbitals.error_bounds import forbidden_part
from ..orbitals.working import WorkingOrbitals
from ..sdp.solver import solve
from .options import Options
from .plan import check_memory, fits, make_plan

_ALLOWED_LOSS = 0.05  # of the tolerance, by which the checker's bound may fall short of the solver's
_MOST_STEPS = 400

# Bytes that writing out the operators takes for each variable of the SDP, as measured.
_PER_VARIABLE = 300
_PER_VARIABLE_WITH_THREE_RDM = 800
_PER_VARIABLE_WITH_NULL_SQUARES = 3000
_PER_INTEGRAL = 40  # the table of the variables, and the rotated integrals
_COPIES_OF_FACTORS = 3  # a spin-adapted row is a sum of several monomials


@dataclass(frozen=True)
class Certificate:
    """Calling it writes out the operators."""

    hamiltonian: Hamiltonian
    orbitals: WorkingOrbitals
    options: Options
    squares: Squares | None  # None if the run has found no bound

    def __call__(self, max_memory: float | None = None) -> dict[str, np.ndarray]:
        """Raises MemoryError before it would go beyond `max_memory`, in MB."""
        arrays = {"orbitals": self.orbitals.matrix}
        if self.squares is None:
            return arrays
        needed = _memory_to_write_out(self.squares)
        if max_memory is not None and needed > max_memory:
            raise MemoryError(
                f"the certificate needs about {needed:,.1f} MB, and the limit is {max_memory:,.1f} MB"
            )
        terms = [*self._of_dropped_integrals(max_memory), *self.squares.terms()]
        for number, (kind, parts) in enumerate(terms):
            for index, (creators, annihilators, coefficients) in enumerate(parts):
                name = f"{kind}/{number}/{index}"
                arrays[f"{name}/creators"] = creators.astype(np.int16)
                arrays[f"{name}/annihilators"] = annihilators.astype(np.int16)
                arrays[f"{name}/coefficients"] = coefficients
        return arrays

    def _of_dropped_integrals(self, max_memory: float | None) -> Iterator[Term]:
        """The solver has an error bound for them. Their own PQG problem gives squares that are as good."""
        dropped = forbidden_part(self.hamiltonian.rotated(self.orbitals.matrix, self.orbitals.orbsym))
        allowed = _ALLOWED_LOSS * (self.options.conv_tol or 0.0)
        largest = largest_energy(dropped.nelec, np.linalg.norm(dropped.h1), np.linalg.norm(dropped.eri))
        if largest <= allowed + (self.orbitals.error_bound or 0.0):
            return
        labels = np.zeros_like(dropped.orbsym)
        options = replace(self.options, conditions="PQG", polish=False)
        if max_memory is not None:
            check_memory(labels, dropped.nelec, replace(options, max_memory=max_memory))
        elif not fits(make_plan(labels, dropped.nelec, options), options):
            return  # a result must still be saved, and its certificate then proves a poorer bound
        structure = Structure(labels, dropped.nelec, "PQG")
        problem = structure.problem(dropped)
        solution = solve(
            problem,
            find_blocks=False,
            polish=False,
            conv_tol=allowed / 2,
            max_cycle=_MOST_STEPS,
            device=options.device,
        )
        assert solution._multiplier is not None
        yield from Squares.of(structure, problem.b, solution._multiplier).terms()


def _memory_to_write_out(squares: Squares) -> float:
    """In MB."""
    norb = len(squares.orbsym)
    has_three_rdm = any(is_three_body(label.family) for label in squares.factors)
    fewest_of_a_spin = min(min(squares.nelec), norb - max(squares.nelec))  # electrons or holes
    if fewest_of_a_spin <= (2 if has_three_rdm else 1):
        per_variable = _PER_VARIABLE_WITH_NULL_SQUARES
    elif has_three_rdm:
        per_variable = _PER_VARIABLE_WITH_THREE_RDM
    else:
        per_variable = _PER_VARIABLE
    factors = _COPIES_OF_FACTORS * sum(factor.nbytes for factor in squares.factors.values())
    return (per_variable * len(squares.residual) + _PER_INTEGRAL * norb**4 + factors) / 1e6
