"""The extended Koopmans theorem: the ion's states within the span of `p|Ψ>`.

It solves `−F c = ω D c`, where `F_pq = −<q† [H, p]>` is the generalised Fock matrix of one spin.

Taking a beta electron from M_S = S gives the spin S + ½. Taking an alpha one gives S − ½, and by the
Wigner–Eckart theorem 1/(2S + 1) of the former, which is subtracted so that each root has a definite spin.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...model.errors import UnsupportedError
from ...sdp.settings import check_flag
from ..source.state import CasState, State, as_state
from .commutators import generalised_fock
from .degeneracy import LOW
from .modes import removal_modes
from .reliability import judged_roots
from .single_state import single_state


@dataclass(frozen=True, eq=False)
class Ionisations:
    """What `ekt` returns: each multiplet once, and a spatially degenerate one once for each of its states.

    Attributes:
        energies: In hartree, ascending.
        strengths: Pole strengths: the squared norms of the Dyson orbitals, at most 1.
        orbitals: The Dyson orbitals as columns, over the orbitals of `result.rdm1`.
        mo_coeff: The same over the basis functions, each normalised to 1. None for bare integrals.
        spins: 2S of the ion. An open shell has roots of S − ½ and S + ½, whose Dyson orbitals join the
            members with M_S = S.
        reliable: Whether the root's uncertainty is at most 0.01 Eh.
        threshold: Natural spin orbitals of smaller occupation were left out.
        uncertainties: How far each root may lie from that of a fully converged run, in hartree.
    """

    energies: np.ndarray
    strengths: np.ndarray
    orbitals: np.ndarray
    mo_coeff: np.ndarray | None
    spins: np.ndarray
    reliable: np.ndarray
    threshold: float
    uncertainties: np.ndarray = field(default_factory=lambda: np.zeros(0))


def ekt(result: Any, *, threshold: float | None = None, active_only: bool = False) -> Ionisations:
    """Ionisation energies from the extended Koopmans theorem.

    Args:
        result: A `Result`, or a finished CASSCF or CASCI.
        threshold: The smallest occupation of a natural spin orbital that takes part. By default it follows
            the accuracy of the run.
        active_only: Whether to leave out the core of a CASSCF or CASCI. The frozen orbitals of a result
            cannot be ionised in any case.

    Returns:
        The energies, in hartree, with their Dyson orbitals and pole strengths.
    """
    check_flag("active_only", active_only)
    state = as_state(result, "ekt")
    is_chosen, threshold = threshold is not None, state.accuracy.threshold(threshold)
    twice_spin = state.twice_spin("ekt")
    state, level = single_state(state, "ekt")
    with_core = isinstance(state, CasState) and not active_only and len(state.embedding.occupied) > 0
    indices = [*(state.embedding.occupied if with_core else ()), *state.embedding.active]

    matrices = [_fock_and_metric(state, one, two, with_core) for one, two in _spin_parts(state, twice_spin)]
    channels = {twice_spin + 1: matrices[0]}
    if twice_spin:
        channels[twice_spin - 1] = matrices[1] - matrices[0] / (twice_spin + 1)
    admixture = np.pad(level.admixture_matrix(), (len(indices) - len(state.one), 0))
    noise = state.accuracy.noise + state.accuracy.relaxation(state.one)
    roots = []
    for spin, (fock, metric) in channels.items():
        values, vectors = removal_modes(fock, metric, threshold, admixture * (not is_chosen))
        weights = np.sum(vectors**2, axis=0)
        stray = noise * weights + LOW * np.sum(vectors * (admixture @ vectors), axis=0)
        roots.append((values, np.full(len(values), spin), weights, stray, metric @ vectors))
    unsorted = [np.concatenate(parts, axis=-1) for parts in zip(*roots, strict=True)]
    energies, spins, weights, stray, dyson = (part[..., np.argsort(unsorted[0])] for part in unsorted)

    orbitals = np.zeros((state.embedding.orbital_count, len(energies)))
    orbitals[indices] = dyson * np.sign(dyson[np.abs(dyson).argmax(axis=0), np.arange(len(energies))])
    strengths = np.sum(orbitals**2, axis=0)
    mo_coeff = None if state.mo_coeff is None else state.mo_coeff @ orbitals / np.sqrt(strengths)
    uncertainties, reliable = judged_roots(state, energies, weights, stray, "ekt")
    return Ionisations(energies, strengths, orbitals, mo_coeff, spins, reliable, threshold, uncertainties)


def _spin_parts(state: State, twice_spin: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """The RDMs of M_S = S with their first electron beta, and for an open shell also alpha."""
    if not twice_spin:
        return [(state.one / 2, state.two / 2)]
    rdms = state.spin_resolved()
    same_alpha, mixed, same_beta = rdms.two
    projection = round(np.trace(rdms.one[0] - rdms.one[1]))
    if not projection:
        raise UnsupportedError(
            f"ekt cannot treat the member M_S = 0 of a state with 2S = {twice_spin}. "
            f"Give nelecas {twice_spin} more alpha than beta electrons"
        )
    scale = twice_spin / projection
    one = scale * (rdms.one[0] - rdms.one[1])
    two = scale * (same_alpha + mixed - same_beta - mixed.transpose(2, 3, 0, 1))
    return [((state.one + sign * one) / 2, (state.two + sign * two) / 2) for sign in (-1, 1)]


def _active_fock(state: State, one: np.ndarray, two: np.ndarray) -> np.ndarray:
    """The commutator equals E − H only for an exact eigenstate. A one-electron ion can do without it."""
    h1, eri = state.hamiltonian.h1, state.hamiltonian.eri
    if sum(state.hamiltonian.nelec) != 2:
        return generalised_fock(h1, eri, one, two)
    return state.active_energy() * one - np.tensordot(two, h1)


def _fock_and_metric(state: State, one: np.ndarray, two: np.ndarray, with_core: bool) -> np.ndarray:
    """F and D of one spin, from its part of the active RDMs. The core comes first."""
    fock = _active_fock(state, one, two)
    if not with_core:
        return np.array([fock, one])
    assert isinstance(state, CasState)
    core, active = state.mo_coeff[:, state.embedding.occupied], state.mo_coeff[:, state.embedding.active]
    h1 = state.integrals.core_fock(core)
    potential = state.integrals.potential(active @ state.one @ active.T, active @ one @ active.T)
    eri = state.integrals.block(active, active, core, active).transpose(2, 3, 0, 1)
    # Unlike its transpose, this block is an element of H − E even where the orbitals are not optimised.
    mixed = generalised_fock(core.T @ h1 @ active, eri, one, two)
    metric = np.eye(core.shape[1] + len(one))
    metric[-len(one) :, -len(one) :] = one
    return np.array([np.block([[core.T @ (h1 + potential) @ core, mixed], [mixed.T, fock]]), metric])
