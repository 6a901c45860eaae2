"""The extended random phase approximation: excitations by `Σ X_pq E_pq + Y_pq E_qp` over natural orbitals."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyscf.mcscf.mc1step import CASSCF

from ...model.errors import UnsupportedError
from ...model.hamiltonian import transform
from ...model.rdms import Embedding, Rdms
from ...plugin.system.frozen import frozen_indices
from ...sdp.settings import check_flag
from ..source.integrals import check_memory
from ..source.state import CasState, State, as_state
from .commutators import double_commutators, generalised_fock
from .modes import is_unstable, pair_modes
from .reliability import judged_roots
from .single_state import single_state

_UNCANCELLED = 0.02  # the errors of A, B and the metric share a source, and mostly cancel


@dataclass(frozen=True, eq=False)
class Excitations:
    """What `erpa` returns: each multiplet once, and a spatially degenerate one once for each of its states.

    Attributes:
        energies: In hartree, ascending.
        strengths: Oscillator strengths in the length gauge. Zero for triplets, and None without a molecule.
        dipoles: Transition dipoles in atomic units, one row a root, or None likewise.
        singlet: Whether the roots are singlets, or else triplets.
        reliable: Whether the root's uncertainty is at most 0.01 Eh.
        threshold: Pairs of natural spin orbitals with closer occupations were left out.
        uncertainties: How far each root may lie from that of a fully converged run, in hartree.
    """

    energies: np.ndarray
    strengths: np.ndarray | None
    dipoles: np.ndarray | None
    singlet: bool
    reliable: np.ndarray
    threshold: float
    uncertainties: np.ndarray = field(default_factory=lambda: np.zeros(0))


def erpa(
    result: Any, singlet: bool = True, *, threshold: float | None = None, active_only: bool = False
) -> Excitations:
    """Excitation energies of a singlet, from the extended random phase approximation.

    Args:
        result: A `Result`, or a finished CASSCF or CASCI.
        singlet: Whether the excited states are singlets, or else triplets.
        threshold: The smallest difference of two occupations that takes part. By default it follows the
            accuracy of the run.
        active_only: Whether to leave out the core and virtual orbitals that a CASSCF has optimised.

    Returns:
        The energies, in hartree, with their oscillator strengths and transition dipoles.
    """
    check_flag("singlet", singlet)
    check_flag("active_only", active_only)
    state = as_state(result, "erpa")
    is_chosen, threshold = threshold is not None, state.accuracy.threshold(threshold)
    if twice_spin := state.twice_spin("erpa"):
        raise UnsupportedError(f"erpa treats singlets only, and this is an open shell with 2S = {twice_spin}")
    core, virtual = ([], []) if active_only else _optimised_orbitals(state)
    state, level = single_state(state, "erpa")
    active_occupations, natural = level.occupations, level.orbitals
    occupations = np.concatenate([np.full(len(core), 2.0), active_occupations, np.zeros(len(virtual))])
    fock = generalised_fock(state.hamiltonian.h1, state.hamiltonian.eri, state.one, state.two)
    fock_diagonal = np.pad(np.diag(natural.T @ fock @ natural), (len(core), len(virtual)))
    resolved = state.accuracy.resolved_pairs(occupations, fock_diagonal, threshold)
    outer = len(core), len(virtual)
    p, q = (level.unscreened() if is_chosen else level).outward_pairs(resolved, outer, singlet)
    total, occupied = len(occupations), len(core) + len(natural)
    numbers = max(7 * (total * occupied) ** 2 + 6 * len(p) ** 2, 14 * len(p) ** 2)
    remedy = "Raise max_memory" + ", or set active_only=True" * (total > len(natural))
    check_memory(numbers, state.max_memory, f"erpa with {len(p)} pairs of orbitals", remedy)

    unit = np.eye(state.embedding.orbital_count)
    rotation = np.hstack([unit[:, core], unit[:, state.embedding.active] @ natural, unit[:, virtual]])
    rdms = _occupied_rdms(active_occupations, transform(state.two, natural), len(core))
    a, b = double_commutators(*_integrals(state, rotation, core, occupied), rdms, (p, q), singlet)
    metric = occupations[q] - occupations[p]
    modes = pair_modes(a, b, metric)
    if singlet:
        modes = modes.without_rotations(metric)
    if modes.unstable and is_unstable(a, b, state.accuracy.noise):
        kind = "singlet" if singlet else "triplet"
        raise UnsupportedError(
            f"erpa finds imaginary or negative roots: a {kind} lies below this state, or the state is "
            f"unstable towards one, so its {kind} excitations cannot be given. Solve for that state itself"
        )
    admixtures = np.pad(level.admixtures, outer)
    noise = state.accuracy.noise + np.maximum(admixtures[p], admixtures[q])
    squares = modes.difference**2 + modes.total**2
    stray = _UNCANCELLED * noise @ squares
    uncertainties, reliable = judged_roots(state, modes.energies, squares.sum(axis=0), stray, "erpa")

    strengths = dipoles = None
    if (mol := state.molecule()) is not None:
        orbitals = state.mo_coeff @ rotation
        positions = (orbitals.T @ mol.intor_symmetric("int1e_r") @ orbitals)[:, p, q]
        dipoles = (positions * metric @ modes.difference).T if singlet else np.zeros((len(reliable), 3))
        strengths = 2 / 3 * modes.energies * np.sum(dipoles**2, axis=1)
    return Excitations(modes.energies, strengths, dipoles, bool(singlet), reliable, threshold, uncertainties)


def _optimised_orbitals(state: State) -> tuple[list[int], list[int]]:
    """The core and virtual orbitals in which the energy is stationary, as the equations assume."""
    if not (isinstance(state, CasState) and isinstance(state.mc, CASSCF)):
        return [], []
    frozen, space = frozen_indices(state.mc.frozen, state.embedding.orbital_count), state.embedding
    if set(frozen) & set(space.active):
        return [], []
    return [i for i in space.occupied if i not in frozen], [a for a in space.empty if a not in frozen]


def _occupied_rdms(occupations: np.ndarray, two: np.ndarray, core: int) -> tuple[np.ndarray, np.ndarray]:
    """The spin-summed RDMs of the core and the active natural orbitals."""
    embedding, half = Embedding(core + len(occupations), range(core), ()), np.diag(occupations / 2)
    # Only the sum over spins is read, so any split of the 2-RDM serves.
    quarter = two / 4
    whole = embedding.spin_summed_two(Rdms((half, half), (quarter, quarter, quarter)))
    return embedding.one(2 * half, occupation=2), whole


def _integrals(
    state: State, rotation: np.ndarray, core: list[int], occupied: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """h_pq, (pq|xy) and (px|qy) in the rotated orbitals, where x and y are occupied."""
    if rotation.shape[1] == len(state.one):
        hamiltonian = state.hamiltonian.rotated(rotation[state.embedding.active])
        return hamiltonian.h1, hamiltonian.eri, hamiltonian.eri
    assert isinstance(state, CasState)
    orbitals, integrals = state.mo_coeff @ rotation, state.integrals
    filled, frozen = orbitals[:, :occupied], [i for i in state.embedding.occupied if i not in core]
    return (
        orbitals.T @ integrals.core_fock(state.mo_coeff[:, frozen]) @ orbitals,
        integrals.block(filled, filled, orbitals, orbitals).transpose(2, 3, 0, 1),
        integrals.block(orbitals, filled, orbitals, filled),
    )
