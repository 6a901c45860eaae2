"""The linear equalities that every state with fixed N_α, N_β and S = M_S obeys, and their centre."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from ..model.rdms import Rdms
from .algebra.basis import pruned
from .variables import Variables

# The operators that annihilate a state, each Σₖ k†_σ k_τ less a count of electrons, and their σ and τ.
CONSTRAINTS = {"alpha": (0, 0), "beta": (1, 1), "raising": (0, 1), "lowering": (1, 0)}


class Vanishing(NamedTuple):
    """<O C> = 0, for one of the `CONSTRAINTS` C and some monomials O."""

    constraint: str
    creators: np.ndarray  # monomial × its spin-orbitals, ascending
    annihilators: np.ndarray
    rows: sparse.csr_array  # over (y, 1)


def vanishing_products(variables: Variables, nelec: tuple[int, int]) -> Iterator[Vanishing]:
    """All that the variables can express."""
    irreps = np.repeat(variables.orbsym, 2)
    for degree in range(variables.bodies):
        chosen = list(combinations(range(len(irreps)), degree))
        subsets = np.array(chosen, dtype=np.int32).reshape(len(chosen), degree)
        irrep = np.bitwise_xor.reduce(irreps[subsets], axis=1)
        betas = (subsets % 2).sum(axis=1)
        for constraint, (left, right) in CONSTRAINTS.items():
            if constraint == "lowering" and (nelec[0] != nelec[1] or variables.spin_adapted):
                continue  # S₋ annihilates only singlets, and spin adaptation makes it the same as S₊
            i, j = np.nonzero((irrep[:, None] == irrep) & (betas[:, None] == betas + right - left))
            rows = _product_rows(variables, subsets[i], subsets[j], left, right, nelec[left])
            yield Vanishing(constraint, subsets[i], subsets[j], rows)


def _product_rows(
    variables: Variables,
    creators: np.ndarray,
    annihilators: np.ndarray,
    left: int,
    right: int,
    electrons: int,
) -> sparse.csr_array:
    """Normal ordering leaves k† k in the middle, or contracts k† with one of the annihilators."""
    count = len(creators)
    k = 2 * np.arange(variables.norb)
    rows = np.arange(count)[:, None]
    made = list(creators.T[:, :, None])
    taken = list(annihilators.T[:, :, None])
    total = variables.expectations([*made, k + left], [k + right, *taken], rows, 1.0, count)
    for place, index in enumerate(taken):
        contracted = [*taken[:place], index - index % 2 + right, *taken[place + 1 :]]
        weights = np.where(index % 2 == left, 1.0, 0.0)
        total = total + variables.expectations(made, contracted, rows, weights, count)
    if left == right:
        total = total - variables.expectations(made, taken, rows, electrons, count)
    return pruned(total)


def state_equalities(variables: Variables, nelec: tuple[int, int]) -> sparse.csr_array:
    """Rows over (y, 1) that must vanish. Many depend on the others."""
    return sparse.csr_array(
        sparse.vstack([part.rows for part in vanishing_products(variables, nelec)], "csr")
    )


def central_point(variables: Variables, nelec: tuple[int, int], equalities: sparse.csr_array) -> np.ndarray:
    """The y of `centre`. Its 3-RDM is the least that the equalities allow, which no rotation changes."""
    y = np.append(variables.from_rdms(centre(variables.norb, nelec)), 1.0)
    first = variables.two_body_count
    y[first:-1] = 0.0
    for _ in range(2 if first < variables.count else 0):
        y[first:-1] -= lsqr(equalities[:, first:-1], equalities @ y, atol=1e-11, btol=1e-11)[0]
    return y[:-1]


def centre(norb: int, nelec: tuple[int, int]) -> Rdms:
    """The RDMs of the equal mixture of all states with S = M_S."""
    identity = np.eye(norb)
    direct = np.multiply.outer(identity, identity)
    exchange = direct.transpose(0, 3, 2, 1)
    alpha, beta = nelec
    same = {n: n * (n - 1) / max(norb * (norb - 1), 1) * (direct - exchange) for n in set(nelec)}
    traces = np.array([[norb**2, norb], [norb, norb**2]], dtype=float)
    u, v = np.linalg.lstsq(traces, np.array([alpha * beta, beta], dtype=float), rcond=None)[0]
    one = (alpha / norb * identity, beta / norb * identity)
    return Rdms(one, (same[alpha], u * direct + v * exchange, same[beta]))


def determinant(orbitals: np.ndarray, nelec: tuple[int, int]) -> Rdms:
    """The RDMs of the state that fills the first of these orbitals, which are rows."""
    alpha, beta = (orbitals[:count].T @ orbitals[:count] for count in nelec)
    mixed = np.multiply.outer(alpha, beta)
    if nelec[0] == nelec[1]:
        same = mixed - mixed.transpose(0, 3, 2, 1)
        return Rdms((alpha, beta), (same, mixed, same))
    direct = (np.multiply.outer(one, one) for one in (alpha, beta))
    same_alpha, same_beta = (pairs - pairs.transpose(0, 3, 2, 1) for pairs in direct)
    return Rdms((alpha, beta), (same_alpha, mixed, same_beta))
