"""What the bounds must allow for the step from the caller's integrals to the working ones.

The labels drop a part V of the Hamiltonian. A symmetric RDM gives V no energy, so the optimum can only fall,
and by no more than the least energy of V alone. V is split into a one-electron part, which is least when its
lowest orbitals are filled, and a two-electron part. That is written on P, Q or G, whose traces are fixed, and
is at least its lowest eigenvalue times the trace.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.linalg import eigvalsh

from ..model.asymmetry import NEGLIGIBLE_ENERGY, largest_energy
from ..model.hamiltonian import Hamiltonian

_UNIT = float(np.finfo(float).eps) / 2


def forbidden_part(hamiltonian: Hamiltonian) -> Hamiltonian:
    pair = hamiltonian.orbsym[:, None] ^ hamiltonian.orbsym
    eri = hamiltonian.eri * (pair[:, :, None, None] != pair)
    return replace(hamiltonian, h1=hamiltonian.h1 * (pair != 0), eri=eri, ecore=0.0)


def symmetry_error_bound(
    hamiltonian: Hamiltonian, conditions: Collection[str] = ("P",), negligible: float = 0.0
) -> float:
    """The most by which the integrals that `orbsym` forbids can lower the energy, under the conditions.

    A rough bound will do if it is `negligible`.
    """
    dropped = forbidden_part(hamiltonian)
    rough = largest_energy(dropped.nelec, np.linalg.norm(dropped.h1), np.linalg.norm(dropped.eri))
    if rough < max(negligible, NEGLIGIBLE_ENERGY):
        return rough
    norb, nelec, eri = dropped.norb, dropped.nelec, dropped.eri
    electrons, identity = sum(nelec), np.eye(norb)
    # An electron's field on all the others is a one-electron term, and cancels most of that of the nuclei.
    field = np.einsum("pqrr->pq", eri) / norb
    np.einsum("pqrr->rpq", eri)[...] -= field
    np.einsum("rrpq->rpq", eri)[...] -= field
    one_body, exchange = dropped.h1 + (electrons - 1) * field, np.einsum("prrq->pq", eri)

    rows, columns = np.tril_indices(norb)
    weights = np.sqrt(2 - identity[rows, columns])

    def lowest(tensor: np.ndarray) -> float:
        matrix = tensor[rows, columns][:, rows, columns] * weights * weights[:, None]
        return min(eigvalsh(matrix, subset_by_index=(0, 0))[0], 0.0)

    direct, crossed = eri.transpose(0, 2, 1, 3), eri.transpose(0, 2, 3, 1)
    pair_levels = np.array([lowest(direct + crossed), lowest(direct - crossed)]) / 2

    def on_pairs(counts: tuple[int, int]) -> float:
        total, swapped = sum(counts) * (sum(counts) - 1), _swapped_trace(counts)
        return pair_levels @ [total + swapped, total - swapped] / 4

    # Each form is the share of the exchange that moves into the one-electron part, and a bound on the rest.
    forms = [(0.0, on_pairs(nelec))]
    if "Q" in conditions:
        forms.append((1.0, on_pairs((norb - nelec[0], norb - nelec[1]))))
        filling = electrons / (2 * norb)
        forms.append((filling, (1 - filling) * forms[0][1] + filling * forms[1][1]))
    if "G" in conditions:
        trace = _swapped_trace(nelec) + electrons * norb - electrons**2 / norb
        forms.append((0.5, lowest(eri) * trace / 2))
    least = max(_filled(one_body - share * exchange, nelec) + rest for share, rest in forms)
    return min(rough, max(-float(least), 0.0) + 1e-9 * rough)  # the last term covers this function's rounding


def rounding_error_bound(hamiltonian: Hamiltonian, matrix: np.ndarray) -> float:
    """The most by which rounding changes an energy when the Hamiltonian is rotated by the matrix."""
    norb = hamiltonian.norb
    # Per index: the distance from an orthogonal matrix, one product, and the sums that make the objective.
    skew = np.linalg.norm(matrix.T @ matrix - np.eye(norb), 2)
    error = skew + _UNIT * (norb * np.linalg.norm(np.abs(matrix), 2) + 8)
    one, two = np.linalg.norm(hamiltonian.h1), np.linalg.norm(hamiltonian.eri)
    constant = _UNIT * abs(hamiltonian.ecore)
    return largest_energy(hamiltonian.nelec, 2 * error * one, 4 * error * two) + constant


def _swapped_trace(nelec: tuple[int, int]) -> float:
    """Σ rdm2[p,q,q,p], which the spin fixes."""
    electrons, spin = sum(nelec), abs(nelec[0] - nelec[1]) / 2
    return electrons * (4 - electrons) / 2 - 2 * spin * (spin + 1)


def _filled(matrix: np.ndarray, nelec: tuple[int, int]) -> float:
    levels = np.linalg.eigvalsh(matrix)
    return sum(levels[:count].sum() for count in nelec)
