"""Spin-resolved reduced density matrices, in PySCF's FCI conventions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .hamiltonian import Hamiltonian, transform


@dataclass(frozen=True)
class Rdms:
    """`one[σ][p,q] = <q† p>` and `two[στ][p,q,r,s] = <p†_σ r†_τ s_τ q_σ>`."""

    one: tuple[np.ndarray, np.ndarray]  # alpha, beta
    two: tuple[np.ndarray, np.ndarray, np.ndarray]  # alpha-alpha, alpha-beta, beta-beta

    def spin_summed_one(self) -> np.ndarray:
        return self.one[0] + self.one[1]

    def spin_summed_two(self) -> np.ndarray:
        same_alpha, mixed, same_beta = self.two
        return same_alpha + same_beta + mixed + mixed.transpose(2, 3, 0, 1)

    def rotated(self, matrix: np.ndarray) -> "Rdms":
        """The same state in the orbitals that are the columns of `matrix`."""
        alpha, beta = (transform(part, matrix) for part in self.one)
        same_alpha, mixed = transform(self.two[0], matrix), transform(self.two[1], matrix)
        same_beta = same_alpha if self.two[2] is self.two[0] else transform(self.two[2], matrix)
        return Rdms((alpha, beta), (same_alpha, mixed, same_beta))

    def spin_flipped(self) -> "Rdms":
        """The state with alpha and beta exchanged."""
        same_alpha, mixed, same_beta = self.two
        return Rdms((self.one[1], self.one[0]), (same_beta, mixed.transpose(2, 3, 0, 1).copy(), same_alpha))

    def lowered(self, spin: float, projection: float) -> "Rdms":
        """The member M_S = `projection` of the multiplet whose top member, M_S = S = `spin`, this is.

        By the Wigner–Eckart theorem, the parts of spin rank 1 scale as M and those of rank 2 as
        3M² − S(S+1).
        """
        if projection == spin:
            return self
        vector = projection / spin
        tensor = (3 * projection**2 - spin * (spin + 1)) / (spin * (2 * spin - 1)) if spin >= 1 else 1.0
        charge, magnetisation = self.spin_summed_one(), vector * (self.one[0] - self.one[1])
        same_alpha, mixed, same_beta = self.two
        total, swapped = self.spin_summed_two(), mixed.transpose(2, 3, 0, 1)
        scalar = -(total + 2 * total.transpose(0, 3, 2, 1)) / 3
        both = scalar + tensor * (same_alpha + same_beta - mixed - swapped - scalar)
        first = vector * (same_alpha - same_beta + mixed - swapped)
        second = first.transpose(2, 3, 0, 1)
        alpha_alpha, alpha_beta, beta_beta = (
            (total + a * first + b * second + a * b * both) / 4 for a, b in ((1, 1), (1, -1), (-1, -1))
        )
        one = ((charge + magnetisation) / 2, (charge - magnetisation) / 2)
        return Rdms(one, (alpha_alpha, alpha_beta, beta_beta))

    def energy(self, hamiltonian: Hamiltonian) -> float:
        one_body = np.vdot(hamiltonian.h1, self.spin_summed_one())
        return float(hamiltonian.ecore + one_body + np.vdot(hamiltonian.eri, self.spin_summed_two()) / 2)

    def spin_square(self) -> tuple[float, float]:
        """<S²> and the multiplicity 2S + 1."""
        alpha, beta = (np.trace(part) for part in self.one)
        value = (alpha - beta) ** 2 / 4 + (alpha + beta) / 2 - np.einsum("pqqp", self.two[1])
        return float(value), float(np.sqrt(1 + 4 * value))


@dataclass(frozen=True)
class Embedding:
    """Places the RDMs of the correlated orbitals among doubly occupied and empty ones."""

    orbital_count: int
    occupied: Sequence[int]
    empty: Sequence[int]

    @property
    def active(self) -> np.ndarray:
        return np.setdiff1d(np.arange(self.orbital_count), [*self.occupied, *self.empty]).astype(int)

    def one(self, active_one: np.ndarray, occupation: float = 1.0) -> np.ndarray:
        whole = np.zeros((self.orbital_count,) * 2)
        whole[np.ix_(self.active, self.active)] = active_one
        whole[list(self.occupied), list(self.occupied)] = occupation
        return whole

    def spin_resolved_two(self, rdms: Rdms) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        alpha, beta = rdms.one
        return (
            self._two(rdms.two[0], alpha, alpha, occupation=1, exchange=1),
            self._two(rdms.two[1], alpha, beta, occupation=1, exchange=0),
            self._two(rdms.two[2], beta, beta, occupation=1, exchange=1),
        )

    def spin_summed_two(self, rdms: Rdms) -> np.ndarray:
        one = rdms.spin_summed_one()
        return self._two(rdms.spin_summed_two(), one, one, occupation=2, exchange=0.5)

    def _two(
        self, active_two: np.ndarray, first: np.ndarray, second: np.ndarray, occupation: int, exchange: float
    ) -> np.ndarray:
        """A frozen electron is uncorrelated, so its pairs are products of the two electrons' 1-RDMs."""
        whole = np.zeros((self.orbital_count,) * 4)
        whole[np.ix_(*[self.active] * 4)] = active_two
        # The pairs of two frozen electrons come with `second` alone, so that they count once.
        first, second = self.one(first, 0), self.one(second, occupation)
        for core in self.occupied:
            whole[core, core] += occupation * second
            whole[:, :, core, core] += occupation * first
            whole[core, :, :, core] -= exchange * occupation * second
            whole[:, core, core, :] -= exchange * occupation * first
        return whole
