"""Orbitals turned so that the integrals which their labels forbid are least."""

import numpy as np
from scipy.linalg import expm
from scipy.sparse.linalg import LinearOperator, cg

from ..model.hamiltonian import Hamiltonian
from .error_bounds import forbidden_part

_MAX_STEPS = 4
_MAX_PRODUCTS = 40
_DAMPING = 1e-9  # of the stiffest rotation; a continuous symmetry leaves some with no stiffness at all


def traceless_fock(hamiltonian: Hamiltonian) -> np.ndarray:
    """The traceless Fock matrix of evenly spread electrons, which moves far less with the nuclei than h1."""
    eri, norb = hamiltonian.eri, hamiltonian.norb
    potential = np.einsum("pqrr->pq", eri) - np.einsum("prrq->pq", eri) / 2
    fock = hamiltonian.h1 + potential * sum(hamiltonian.nelec) / norb
    return fock - np.eye(norb) * np.trace(fock) / norb


def refined(hamiltonian: Hamiltonian, matrix: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The orbitals after Gauss–Newton steps on the squares of the forbidden integrals."""
    best, least = matrix, np.inf
    for step in range(_MAX_STEPS + 1):
        current = hamiltonian.rotated(matrix, labels)
        dropped = forbidden_part(current)
        residual = traceless_fock(dropped), dropped.eri
        size, before = sum(np.vdot(part, part) for part in residual), least
        if size < least:
            best, least = matrix, size
        if not 0 < size < before / 2 or step == _MAX_STEPS:
            break
        matrix = matrix @ expm(_generator(current, *residual))
    return best


def _generator(current: Hamiltonian, fock_residual: np.ndarray, eri_residual: np.ndarray) -> np.ndarray:
    """The antisymmetric matrix between unlike labels that cancels most of the residuals, to first order."""
    norb, fock = current.norb, traceless_fock(current)
    mixing = current.orbsym[:, None] != current.orbsym
    flat = current.eri.reshape(norb, -1)

    def gradient(one: np.ndarray, two: np.ndarray) -> np.ndarray:
        force = fock @ one + 2 * flat @ two.reshape(norb, -1).T
        return ((force - force.T) * mixing).ravel()

    levels, own = np.diag(fock), np.einsum("px,px->p", flat, flat)
    stiffness = (levels[:, None] - levels) ** 2 + 2 * (own[:, None] + own)
    damping = _DAMPING * (stiffness.max() or 1.0)

    def product(vector: np.ndarray) -> np.ndarray:
        generator = vector.reshape(norb, norb)
        one, two = generator.T @ fock, (generator.T @ flat).reshape(current.eri.shape)
        two = two + two.transpose(1, 0, 2, 3)
        return gradient(one + one.T, two + two.transpose(2, 3, 0, 1)) + damping * vector

    shape = (norb**2, norb**2)
    scaling = LinearOperator(shape, lambda vector: vector / (stiffness.ravel() + damping), dtype=float)
    rhs = -gradient(fock_residual, eri_residual)
    step = cg(LinearOperator(shape, product, dtype=float), rhs, rtol=1e-4, maxiter=_MAX_PRODUCTS, M=scaling)[
        0
    ]
    generator = step.reshape(norb, norb)
    return (generator - generator.T) / 2
