"""Expectation values of commutators with H, which need no more than the 1- and 2-RDM.

With `E_pq = Σ_σ p†_σ q_σ` and `e_pqrs = Σ_στ p†_σ r†_τ s_τ q_σ`,

    [H, E_pq] = W_pq − W_qp†,    W_pq = Σ_m h_pm E_mq + Σ_mwx (pm|wx) e_mqwx.

The RDMs span the occupied orbitals, which come first. The integrals' index p may run over others too.
"""

from functools import partial

import numpy as np

contract = partial(np.einsum, optimize=True)


def generalised_fock(h1: np.ndarray, eri: np.ndarray, one: np.ndarray, two: np.ndarray) -> np.ndarray:
    """`<W_pq>`, from `h1[p,m]` and `eri[p,m,w,x]`."""
    return h1 @ one + contract("pmwx,mqwx->pq", eri, two)


def spin_weighted(two: np.ndarray) -> np.ndarray:
    """A singlet's 2-RDM with the sign + for parallel spins and − for opposite ones, from their sum."""
    return -(two + 2 * two.transpose(0, 3, 2, 1)) / 3


def direct_term(h1: np.ndarray, coulomb: np.ndarray, one: np.ndarray, two: np.ndarray) -> np.ndarray:
    """The part of `<[W_pq, E_rs]>` whose integrals hold p and s together, from `coulomb[p,s,w,x]`."""
    term = contract("pswx,rqwx->pqrs", coulomb, -two)
    term -= h1[:, None, None, :] * one.T[:, :, None]
    return term


def crossed_terms(exchange: np.ndarray, two: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The parts from `exchange[p,m,r,w] = (pm|rw)`: one for occupied s, and one for occupied r."""
    return contract("pmrw,mqws->pqrs", exchange, two), contract("pmsx,mqrx->pqrs", exchange, -two)


def double_commutators(
    h1: np.ndarray,
    coulomb: np.ndarray,
    exchange: np.ndarray,
    rdms: tuple[np.ndarray, np.ndarray],
    pairs: tuple[np.ndarray, np.ndarray],
    singlet: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """`A = <[E_qp, H, E_rs]>` and `B = −<[E_pq, H, E_rs]>`, symmetrised, for the given pairs (p, q).

    For a triplet, the beta part of each E changes its sign. The RDMs must then be those of a singlet.
    """
    one, two = rdms
    total, occupied = len(h1), len(one)
    fock = np.zeros((total, total))
    fock[:, :occupied] = generalised_fock(h1[:, :occupied], coulomb[:, :occupied], one, two)
    occupied_s, occupied_r = crossed_terms(exchange, two if singlet else spin_weighted(two))
    occupied_r += direct_term(h1, coulomb, one, two)

    def commutator(p: np.ndarray, q: np.ndarray, r: np.ndarray, s: np.ndarray) -> np.ndarray:
        """`<[W_pq, E_rs]>`, with a row for each (p, q) and a column for each (r, s)."""
        matrix = (q[:, None] == r) * fock[np.ix_(p, s)]
        rows = np.flatnonzero(q < occupied)
        for term, index in ((occupied_r, r), (occupied_s, s)):
            columns = np.flatnonzero(index < occupied)
            matrix[np.ix_(rows, columns)] += term[p[rows, None], q[rows, None], r[columns], s[columns]]
        return matrix

    p, q = pairs
    a = -commutator(p, q, q, p) - commutator(q, p, p, q)
    b = commutator(p, q, p, q) + commutator(q, p, q, p)
    return (a + a.T) / 2, (b + b.T) / 2
