"""Working orbitals that continue those of the last solve, so that its solution can start the next."""

from dataclasses import replace

import numpy as np

from ..model.hamiltonian import Hamiltonian
from .choice import Budget
from .refinement import refined, traceless_fock
from .symmetry import allowed_quartets, standard_labels
from .working import WorkingOrbitals, working_orbitals

_SMALL_CHANGE = 0.02  # hartree: integrals that move less than this belong to the same orbitals


def continued_orbitals(
    hamiltonian: Hamiltonian,
    old: WorkingOrbitals,
    previous: Hamiltonian,
    zero: float,
    symmetry: bool,
    adapted: np.ndarray | None,
    budget: Budget,
    are_same: bool = False,
) -> tuple[WorkingOrbitals, bool]:
    """The working orbitals, and whether they continue `old`, in which the last integrals were `previous`.

    The caller may know that its orbitals `are_same` as then, but for a turn.
    """
    current = hamiltonian.rotated(old.matrix, old.orbsym)
    if are_same or _change(current, previous) < _SMALL_CHANGE:
        matrix, allowance = old.matrix, budget.allowance(old.orbsym)
        error_bound = budget.error_bound(current)
        if error_bound > allowance / 10:
            matrix = refined(hamiltonian, matrix, old.orbsym)
            error_bound = budget.error_bound(hamiltonian.rotated(matrix, old.orbsym), allowance)
        if error_bound <= allowance:
            return WorkingOrbitals(matrix, old.orbsym, error_bound, mixing=old.mixing), True
    fresh = working_orbitals(hamiltonian, zero, symmetry, adapted, budget)
    # Localising again could find another maximum, so the canonical orbitals are matched and mixed as before.
    canonical = previous if old.mixing is None else previous.rotated(old.mixing.T, previous.orbsym)
    matched = aligned(fresh, hamiltonian, canonical)
    return (matched.mixed(old.mixing), True) if matched else (fresh.localised(hamiltonian), False)


def _change(current: Hamiltonian, previous: Hamiltonian) -> float:
    one_body = traceless_fock(current) - traceless_fock(previous)
    return max(np.abs(one_body).max(), np.abs(current.eri - previous.eri).max())


def aligned(
    orbitals: WorkingOrbitals, hamiltonian: Hamiltonian, previous: Hamiltonian
) -> WorkingOrbitals | None:
    """The orbitals in the order and with the signs that make the integrals most like `previous`.

    None if the two differ in symmetry, so that one's solution cannot start the other's.
    """
    if allowed_quartets(orbitals.orbsym) != allowed_quartets(previous.orbsym):
        return None
    current = hamiltonian.rotated(orbitals.matrix, orbitals.orbsym)
    order, signs = _match(current, previous)
    if not np.array_equal(standard_labels(orbitals.orbsym[order]), standard_labels(previous.orbsym)):
        return None
    return replace(orbitals, matrix=orbitals.matrix[:, order] * signs, orbsym=previous.orbsym)


def _match(current: Hamiltonian, previous: Hamiltonian) -> tuple[list[int], np.ndarray]:
    """For each old orbital in turn, the new one whose integrals with those already matched agree best."""
    new_shape, old_shape = traceless_fock(current), traceless_fock(previous)
    order: list[int] = []
    signs = np.ones(current.norb)
    for old in range(current.norb):
        chosen = slice(old + 1)
        best = (np.inf, 0, 1.0)
        for new in sorted(set(range(current.norb)) - set(order)):
            trial = [*order, new]
            integrals = current.eri[new][np.ix_(trial, trial, trial)]
            for sign in (1.0, -1.0):
                signs[old] = sign
                phase = signs[chosen]
                one_body = sign * phase * new_shape[new, trial] - old_shape[old, chosen]
                two_body = sign * integrals * phase * phase[:, None] * phase[:, None, None]
                two_body -= previous.eri[old, chosen, chosen, chosen]
                best = min(best, (np.vdot(one_body, one_body) + np.vdot(two_body, two_body), new, sign))
        order.append(best[1])
        signs[old] = best[2]
    return order, signs
