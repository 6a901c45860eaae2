"""Slow, obvious Fock-space algebra to check the builder against."""

from functools import cache, partial, reduce
from itertools import product

import numpy as np
from scipy import linalg, sparse

from v2rdm.model.rdms import Rdms


@cache
def annihilators(norb):
    """Jordan–Wigner matrices of the spin-orbitals 2p (alpha) and 2p + 1 (beta)."""
    lower, parity, unit = (sparse.csr_array(m) for m in ([[0.0, 1], [0, 0]], [[1.0, 0], [0, -1]], np.eye(2)))
    modes = 2 * norb
    kron = partial(sparse.kron, format="csr")  # The default format would store the zeros too.
    return [reduce(kron, [parity] * i + [lower] + [unit] * (modes - i - 1)) for i in range(modes)]


def random_state(orbsym, nelec, rng):
    """A random state of one irrep with S = M_S."""
    a = annihilators(len(orbsym))
    occupation = np.array([(op.T @ op).diagonal() for op in a]).astype(int)
    in_sector = (occupation[0::2].sum(axis=0) == nelec[0]) & (occupation[1::2].sum(axis=0) == nelec[1])
    irrep = np.bitwise_xor.reduce(occupation * np.repeat(orbsym, 2)[:, None], axis=0)
    chosen = np.flatnonzero(in_sector & (irrep == irrep[rng.choice(np.flatnonzero(in_sector))]))
    raising = sum(a[2 * p].T @ a[2 * p + 1] for p in range(len(orbsym)))[:, chosen]
    highest = linalg.null_space((raising.T @ raising).toarray(), rcond=1e-10)
    state = np.zeros(len(irrep))
    state[chosen] = highest @ rng.standard_normal(highest.shape[1])
    return state / np.linalg.norm(state)


def rdms_of(state, norb):
    a = annihilators(norb)
    once = np.array([op @ state for op in a])
    twice = np.array([[op @ vector for op in a] for vector in once])
    one = [once[spin::2] @ once[spin::2].T for spin in (0, 1)]
    pairs = [twice[first::2, second::2] for first, second in ((0, 0), (0, 1), (1, 1))]
    return Rdms(tuple(one), tuple(np.einsum("prx,qsx->pqrs", pair, pair) for pair in pairs))


def three_rdm_of(state, norb):
    a = annihilators(norb)
    thrice = np.array([[[k @ (j @ (i @ state)) for k in a] for j in a] for i in a]).reshape(
        *(norb, 2) * 3, -1
    )
    return np.einsum("parbtcx,qasbucx->pqrstu", thrice, thrice, optimize=True)


def gram_matrix(bases, sector, state, norb, anticommutes):
    """<O_I† O_J>, perhaps plus <O_J O_I†> between cubic operators, from the state vector."""
    a = annihilators(norb)
    images, adjoint_images = [], []
    for basis in bases:
        operator, indices, value = basis.leading_terms
        for row in np.unique(operator[basis.sector[operator] == sector]):
            images.append(np.zeros_like(state))
            adjoint_images.append(np.zeros_like(state))
            for term in np.flatnonzero(operator == row):
                factors = [
                    a[i].T if n < basis.pattern.creators else a[i] for n, i in enumerate(indices[term])
                ]
                images[-1] += value[term] * reduce(lambda v, op: op @ v, factors[::-1], state)
                if anticommutes and len(factors) == 3:
                    adjoint_images[-1] += value[term] * reduce(lambda v, op: op.T @ v, factors, state)
    return sum(np.array(vectors) @ np.array(vectors).T for vectors in (images, adjoint_images))


def random_integrals(orbsym, rng):
    norb = len(orbsym)
    h1, eri = rng.standard_normal((norb, norb)), rng.standard_normal((norb,) * 4) / 8
    for axes in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
        eri = eri + eri.transpose(axes)
    pair = np.bitwise_xor.outer(orbsym, orbsym)
    return (h1 + h1.T) * (pair == 0), eri * np.equal.outer(pair, pair)


def all_fillings(norb):
    return [(alpha, beta) for alpha, beta in product(range(norb + 1), repeat=2) if alpha >= beta]
