"""The linear equalities that every state with fixed N_α, N_β and S = M_S obeys, and their centre."""

from itertools import product

import numpy as np
from scipy import sparse

from ..model.rdms import Rdms
from .variables import Variables


def state_equalities(variables: Variables, nelec: tuple[int, int]) -> sparse.csr_array:
    """Rows over (y, 1) that must vanish. Many depend on the others."""
    norb = variables.norb
    p, q, k = np.ogrid[:norb, :norb, :norb]
    pair = p * norb + q

    def summed(creators: list[np.ndarray], annihilators: list[np.ndarray]) -> sparse.csr_array:
        return variables.expectations(creators, annihilators, pair, 1.0, norb**2)

    rows = []
    only_row = np.zeros(1, dtype=int)
    for spin in (0, 1):
        trace = variables.expectations([2 * k + spin], [2 * k + spin], only_row, 1.0, 1)
        rows.append(trace - variables.expectations([], [], only_row, nelec[spin], 1))
    for spin, other in product((0, 1), repeat=2):
        i, j, spectator = 2 * p + spin, 2 * q + spin, 2 * k + other
        partners = nelec[other] - (spin == other)
        rows.append(summed([i, spectator], [spectator, j]) - partners * summed([i], [j]))
    # <p†_β q_α S₊> = 0, normal-ordered.
    rows.append(summed([2 * p + 1], [2 * q + 1]) - summed([2 * p + 1, 2 * k], [2 * q, 2 * k + 1]))
    return sparse.csr_array(sparse.vstack(rows))


def centre(norb: int, nelec: tuple[int, int]) -> Rdms:
    """The RDMs of the equal mixture of all states with S = M_S."""
    identity = np.eye(norb)
    direct = np.multiply.outer(identity, identity)
    exchange = direct.transpose(0, 3, 2, 1)
    alpha, beta = nelec
    same = [n * (n - 1) / max(norb * (norb - 1), 1) * (direct - exchange) for n in nelec]
    traces = np.array([[norb**2, norb], [norb, norb**2]], dtype=float)
    u, v = np.linalg.lstsq(traces, np.array([alpha * beta, beta], dtype=float), rcond=None)[0]
    one = (alpha / norb * identity, beta / norb * identity)
    return Rdms(one, (same[0], u * direct + v * exchange, same[1]))


def determinant(orbitals: np.ndarray, nelec: tuple[int, int]) -> Rdms:
    """The RDMs of the state that fills the first of these orbitals, which are rows."""
    alpha, beta = (orbitals[:count].T @ orbitals[:count] for count in nelec)
    direct = [np.multiply.outer(one, one) for one in (alpha, beta)]
    same_alpha, same_beta = (pairs - pairs.transpose(0, 3, 2, 1) for pairs in direct)
    return Rdms((alpha, beta), (same_alpha, np.multiply.outer(alpha, beta), same_beta))
