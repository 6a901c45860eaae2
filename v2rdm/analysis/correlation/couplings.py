"""The pairs of zeroth-order excitations, class by class.

Orbitals i, j are core, t to w active, and a, b virtual. Each class yields `V B` and `ω + ω′` for its pairs of
excitations O†, O′†, where V is the Coulomb energy of their transition densities and `B = <[[H, O†], O′†]>`,
averaged over the two orders. A pair counts once, and an excitation with itself one half.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..response.commutators import contract
from ..source.state import CasState
from .channels import ActiveModes, Channel, Coupling, hole_h1, hole_rdms


class Couplings:
    """The core and the virtual orbitals are made canonical, as Dyall's Hamiltonian needs."""

    def __init__(
        self, state: CasState, modes: ActiveModes, frozen: int, threshold: float, admixture: np.ndarray
    ) -> None:
        self.state, self.modes, self.cutoffs = state, modes, (threshold, admixture)
        core, self.active, virtual = np.split(
            state.mo_coeff, np.cumsum([state.mc.ncore, state.mc.ncas]), axis=1
        )
        self.h1 = state.integrals.core_fock(core)
        self.fock = self.h1 + state.integrals.potential(self.active @ state.one @ self.active.T)
        self.core_levels, self.core = (part[..., frozen:] for part in _canonical(core, self.fock))
        self.virtual_levels, self.virtual = _canonical(virtual, self.fock)

    def __iter__(self) -> Iterator[Coupling]:
        hamiltonian, rdms = self.state.hamiltonian, (self.state.one, self.state.two)
        size, cores, virtuals = hamiltonian.norb, len(self.core_levels), len(self.virtual_levels)
        sources, targets = np.hstack([self.core, self.active]), np.hstack([self.active, self.virtual])
        outer = np.hstack([self.core, self.virtual])
        eri = self.state.integrals.block(self.active, self.active, outer, self.active).transpose(2, 3, 0, 1)
        h1 = outer.T @ self.h1 @ self.active
        particle = Channel(
            (hamiltonian.h1, hamiltonian.eri), rdms, h1[cores:], self.virtual_levels, *self.cutoffs
        )
        hole = Channel(
            (hole_h1(hamiltonian.h1, hamiltonian.eri), hamiltonian.eri),
            hole_rdms(*rdms),
            hole_h1(h1[:cores], eri[:cores]),
            -self.core_levels,
            *self.cutoffs,
        )
        yield from particle.with_active(eri[cores:], self.modes)
        yield from hole.with_active(eri[:cores], self.modes.for_holes())

        slabs = self.state.integrals.slabs(sources, targets)
        into_active = np.zeros((cores, size, cores, size))
        for i, slab in enumerate(islice(slabs, cores)):
            with_core, with_active = slab[:, : cores - i], slab[:, cores - i :]
            into_active[i, :, i:] = with_core[:size, :, :size]
            into_active[i:, :, i] = with_core[:size, :, :size].transpose(1, 2, 0)
            yield from self._two_from_core(i, with_core, hole)
            yield from self._one_from_core(i, with_active, particle, hole)
        yield from hole.with_itself(into_active)

        from_active = np.zeros((virtuals, size, virtuals, size))
        for t, slab in enumerate(slabs):
            from_active[:, t, :, t:] = slab[size:, :, size:].transpose(0, 2, 1)
            from_active[:, t:, :, t] = slab[size:, :, size:].transpose(2, 1, 0)
        yield from particle.with_itself(from_active)

    def _two_from_core(self, i: int, slab: np.ndarray, hole: Channel) -> Iterator[Coupling]:
        """`slab[p,j,q] = (ip|jq)` for j ≥ i."""
        size = self.active.shape[1]
        for j, integrals in enumerate(slab.swapaxes(0, 1), start=i):
            weight, levels = 1 + (j > i), self.virtual_levels - self.core_levels[i] - self.core_levels[j]
            both = integrals[size:, size:]  # i → a with j → b: the MP2 term
            yield weight * both * (2 * both - both.T), levels[:, None] + self.virtual_levels
            first = integrals[size:, :size] @ hole.densities
            second = integrals[:size, size:].T @ hole.densities
            yield weight * (first**2 + second**2 - first * second), levels[:, None] + hole.energies

    def _one_from_core(
        self, i: int, slab: np.ndarray, particle: Channel, hole: Channel
    ) -> Iterator[Coupling]:
        """`slab[p,t,q] = (ip|tq)`."""
        one, two, size = self.state.one, self.state.two, self.active.shape[1]
        levels = self.virtual_levels - self.core_levels[i]
        both = particle.densities.T @ slab[size:, :, size:]  # i → a with t → b
        yield both * (2 * both - both.transpose(2, 1, 0)), levels[:, None, None] + particle.costs.T

        direct = slab[size:, :, :size]  # [a,v,w] = (ia|vw)
        crossed = slab[:size, :, size:].transpose(2, 1, 0)  # [a,v,w] = (iw|va)
        coulomb = np.tensordot(direct, self.modes.densities)  # i → a with an active excitation
        commutator = 2 * coulomb - np.tensordot(crossed, self.modes.densities)
        yield coulomb * commutator, levels[:, None] + self.modes.energies

        # i → t with u → a, as [a,t,u]
        commutator = (2 * crossed - direct).swapaxes(1, 2) @ one
        commutator -= np.tensordot(direct, two) + contract("avw,vutw->atu", crossed, two)
        commutator -= np.multiply.outer(self.core[:, i] @ self.h1 @ self.virtual, one)
        commutator += np.multiply.outer(self.core[:, i] @ self.fock @ self.virtual, np.eye(size))
        coulomb = hole.densities.T @ crossed.swapaxes(1, 2) @ particle.densities
        costs = levels[:, None, None] + hole.energies[:, None] + particle.energies
        yield coulomb * (hole.amplitudes.T @ commutator @ particle.amplitudes), costs


def _canonical(orbitals: np.ndarray, fock: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    levels, rotation = np.linalg.eigh(orbitals.T @ fock @ orbitals)
    return levels, orbitals @ rotation
