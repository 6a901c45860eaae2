"""The particle channel (active → virtual) and the hole channel (core → active).

Taking an electron is giving a hole. With particles and holes exchanged the core is empty and plays the part
of the virtual orbitals, so one set of formulas serves both channels.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..response.commutators import contract, crossed_terms, direct_term, generalised_fock
from ..response.modes import removal_modes

Coupling = tuple[np.ndarray, np.ndarray]  # V B, and the sum of the two excitation energies


@dataclass(frozen=True)
class ActiveModes:
    """The excitations `O† = Σ amplitudes[r,s] E_rs` within the active space, one a slice of the last axis."""

    energies: np.ndarray
    amplitudes: np.ndarray
    densities: np.ndarray  # <[E_pq, O†]>

    def for_holes(self) -> "ActiveModes":
        return ActiveModes(self.energies, -self.amplitudes.swapaxes(0, 1), -self.densities.swapaxes(0, 1))


class Channel:
    """The excitations `Σ_t amplitudes[t,k] E_at` from the active orbitals into empty ones, a.

    `h1` is over the active orbitals, `outer_h1[a,t]` couples them to the empty ones, and `levels` are the
    energies of those. An excitation costs `levels[a] + energies[k]`.
    """

    def __init__(
        self,
        integrals: tuple[np.ndarray, np.ndarray],
        rdms: tuple[np.ndarray, np.ndarray],
        outer_h1: np.ndarray,
        levels: np.ndarray,
        threshold: float,
        admixture: np.ndarray,
    ) -> None:
        (self.one, self.two), self.outer_h1, self.levels = rdms, outer_h1, levels
        fock = generalised_fock(*integrals, *rdms)
        self.energies, self.amplitudes = removal_modes(fock, self.one, 2 * threshold, 2 * admixture)
        self.densities = self.one @ self.amplitudes
        self.costs = levels[:, None] + self.energies

    def with_itself(self, exchange: np.ndarray) -> Iterator[Coupling]:
        """Two electrons leave. `exchange[a,t,b,u] = (at|bu)`."""
        pairs = contract("vtwu,tk,ul->vwkl", self.two, self.amplitudes, self.amplitudes)
        for integrals, costs in zip(exchange, self.costs, strict=True):
            coulomb = self.densities.T @ integrals.swapaxes(0, 1) @ self.densities
            commutator = np.tensordot(integrals, pairs, axes=((0, 2), (0, 1)))
            yield coulomb * commutator / 2, costs[:, None] + self.costs[:, None, :]

    def with_active(self, eri: np.ndarray, modes: ActiveModes) -> Iterator[Coupling]:
        """One electron leaves, and the active space is excited. `eri[a,t,u,v] = (at|uv)`."""
        size = len(self.one)
        for start in range(0, len(eri), size):
            h1, integrals, costs = (part[start : start + size] for part in (self.outer_h1, eri, self.costs))
            commutator = direct_term(h1, integrals, self.one, self.two) + sum(
                crossed_terms(integrals, self.two)
            )
            # The orbital gradient comes with one of the two orders of the double commutator.
            gradient = generalised_fock(h1, integrals, self.one, self.two)
            commutator += contract("tr,as->atrs", np.eye(size) / 2, gradient)
            commutator = self.amplitudes.T @ np.tensordot(commutator, modes.amplitudes)
            coulomb = self.densities.T @ np.tensordot(integrals, modes.densities)
            yield coulomb * commutator, costs[:, :, None] + modes.energies


def hole_rdms(one: np.ndarray, two: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`<p q†>` and `<p r s† q†>`, summed over spin."""
    holes = 2 * np.eye(len(one)) - one
    change = np.multiply.outer(holes, holes) - np.multiply.outer(one, one)
    return holes, two + change - change.transpose(0, 3, 2, 1) / 2


def hole_h1(h1: np.ndarray, eri: np.ndarray) -> np.ndarray:
    """What a hole in the full active space feels, from `h1[p,t]` and `eri[p,t,u,v]`."""
    return np.einsum("puut->pt", eri) - 2 * np.einsum("ptuu->pt", eri) - h1
