"""What a run returns if it ends before it has converged."""

from dataclasses import replace

import numpy as np

from ..builder import Structure
from ..builder.equalities import determinant
from ..model.hamiltonian import Hamiltonian
from ..orbitals.working import WorkingOrbitals
from ..result import Result
from ..sdp.problem import Problem
from ..sdp.solution import Solution, Status
from .certificate import Certificate
from .options import Options


def lowest_determinant(structure: Structure, problem: Problem, orbitals: WorkingOrbitals) -> np.ndarray:
    """The y of the mean-field state, in the caller's orbitals or in the canonical working ones."""
    determinants = [structure.mean_field(mixing) for mixing in (orbitals.matrix, orbitals.mixing)]
    return min(determinants, key=lambda y: float(problem.b @ y))


def with_best_point(
    solution: Solution, problem: Problem, lower: float, mean_field: np.ndarray, relaxed: np.ndarray | None
) -> Solution:
    """The solver's y, or one that was known before it began: whichever is nearest to the `lower` bound.

    The first steps of the polish stay near the centre, far above both. `mean_field` is the y of a
    determinant, so the optimum lies below it. `relaxed` is the solution of weaker conditions.
    """
    points = [solution.y, mean_field] if relaxed is None else [solution.y, mean_field, relaxed]
    energies = np.array([problem.offset + problem.b @ y for y in points])
    reference = lower if np.isfinite(lower) else energies.min()
    best = int(np.argmin(np.abs(energies - reference)))
    if best == 0:
        return solution
    by_bounds = max(energies[1] - energies[best], abs(energies[best] - lower))
    by_estimate = solution.error + abs(energies[best] - solution.objective)
    return replace(
        solution,
        objective=float(energies[best]),
        error=float(min(by_bounds, by_estimate)),
        iterate=replace(solution.iterate, y=points[best]),
    )


def before_any_step(
    hamiltonian: Hamiltonian, orbitals: WorkingOrbitals, options: Options, relaxed: Result | None
) -> Result:
    """The time has run out in the set-up. This is the point that the steps would have started from."""
    canonical = orbitals.matrix if orbitals.mixing is None else orbitals.matrix @ orbitals.mixing.T
    rdms = determinant(canonical.T, hamiltonian.nelec)
    if relaxed is not None:
        is_flipped = relaxed.hamiltonian.nelec != hamiltonian.nelec
        rdms = relaxed.active_rdms.spin_flipped() if is_flipped else relaxed.active_rdms
    result = Result(
        e_tot=rdms.energy(hamiltonian),
        e_lower=-np.inf,
        status=Status.MAX_TIME,
        error_estimate=np.inf,
        settings=options.as_json(),
        history=(),
        blocks=(),
        hamiltonian=hamiltonian,
        active_rdms=rdms,
        _certificate=Certificate(hamiltonian, orbitals, replace(options, comm=None), None),
    )
    return with_bound_of(relaxed, result)


def with_bound_of(relaxed: Result | None, result: Result) -> Result:
    """The lower bound of weaker conditions holds too."""
    if relaxed is None or relaxed.e_lower <= result.e_lower:
        return result
    error = max(result.error_estimate, relaxed.e_lower - result.e_tot)
    return replace(result, e_lower=relaxed.e_lower, error_estimate=error, _certificate=relaxed._certificate)
