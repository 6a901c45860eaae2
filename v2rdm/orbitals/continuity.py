"""Working orbitals that continue those of the last solve, so that its solution can start the next."""

import numpy as np

from ..model.hamiltonian import Hamiltonian
from .symmetry import allowed_quartets
from .working import WorkingOrbitals, working_orbitals

_SMALL_CHANGE = 0.02  # hartree: integrals that move less than this belong to the same orbitals


def continued_orbitals(
    hamiltonian: Hamiltonian,
    old: WorkingOrbitals,
    previous: Hamiltonian,
    zero: float,
    symmetry: bool,
    adapted: np.ndarray | None,
) -> tuple[WorkingOrbitals, bool]:
    """The working orbitals, and whether they continue `old`, in which the last integrals were `previous`."""
    if still_fit(hamiltonian.rotated(old.matrix), previous, zero):
        return old, True
    fresh = working_orbitals(hamiltonian, zero, symmetry, adapted)
    matched = aligned(fresh, hamiltonian, previous, zero)
    return matched or fresh, matched is not None


def still_fit(current: Hamiltonian, previous: Hamiltonian, zero: float) -> bool:
    """Whether the last working orbitals serve again, given the new and the old integrals in them."""
    change = max(np.abs(_shape(current) - _shape(previous)).max(), np.abs(current.eri - previous.eri).max())
    return bool(change < _SMALL_CHANGE) and current.symmetry_violation(previous.orbsym) <= zero


def aligned(
    orbitals: WorkingOrbitals, hamiltonian: Hamiltonian, previous: Hamiltonian, zero: float
) -> WorkingOrbitals | None:
    """The orbitals in the order and with the signs that make the integrals most like `previous`.

    None if the two differ in symmetry, so that one's solution cannot start the other's.
    """
    if allowed_quartets(orbitals.orbsym) != allowed_quartets(previous.orbsym):
        return None
    current = hamiltonian.rotated(orbitals.matrix, orbitals.orbsym)
    order, signs = _match(current, previous)
    matrix = orbitals.matrix[:, order] * signs
    if hamiltonian.rotated(matrix).symmetry_violation(previous.orbsym) > 10 * zero:
        return None
    return WorkingOrbitals(matrix, previous.orbsym)


def _shape(hamiltonian: Hamiltonian) -> np.ndarray:
    """The traceless Fock matrix of evenly spread electrons, which moves far less with the nuclei than h1."""
    eri, norb = hamiltonian.eri, hamiltonian.norb
    potential = np.einsum("pqrr->pq", eri) - np.einsum("prrq->pq", eri) / 2
    fock = hamiltonian.h1 + potential * sum(hamiltonian.nelec) / norb
    return fock - np.eye(norb) * np.trace(fock) / norb


def _match(current: Hamiltonian, previous: Hamiltonian) -> tuple[list[int], np.ndarray]:
    """For each old orbital in turn, the new one whose integrals with those already matched agree best."""
    new_shape, old_shape = _shape(current), _shape(previous)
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
