"""AC0: the adiabatic connection from Dyall's Hamiltonian to the true one, to first order in the coupling.

Pastorczak and Pernal, J. Chem. Theory Comput. 14 (2018) 3493. At zero coupling the extended RPA falls into
small blocks: core → virtual, active → virtual, core → active and active → active. To first order, the change
in the sum of their transition densities' products comes from the matrix B alone, so

    E = −½ Σ_μν V_μν B_μν / (ω_μ + ω_ν),

over all pairs of excitations but those of two active ones. Without an active space this is MP2.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf.lib import logger
from pyscf.mcscf.casci import CASBase

from ...model.errors import UnsupportedError
from ...model.hamiltonian import is_integer, transform
from ..response.commutators import contract, double_commutators, generalised_fock
from ..response.degeneracy import Level
from ..response.modes import is_unstable, pair_modes
from ..response.single_state import single_state
from ..source.integrals import check_memory
from ..source.state import CasState, as_state
from .channels import ActiveModes
from .couplings import Couplings

_INTRUDER = 0.05  # hartree: a smaller denominator is suspect
_INTRUDER_ENERGY = 1e-3  # hartree: what the suspect terms may add up to


@dataclass(frozen=True)
class Ac0Energy:
    """What `ac0` returns, in hartree.

    Attributes:
        e_corr: The dynamic correlation energy.
        e_tot: That of the CASSCF or CASCI, plus `e_corr`.
    """

    e_corr: float
    e_tot: float


def ac0(mc: Any, *, frozen: int = 0, threshold: float | None = None) -> Ac0Energy:
    """The dynamic correlation energy from the adiabatic connection, AC0.

    Args:
        mc: A finished CASSCF or CASCI, whatever its solver.
        frozen: How many of the lowest core orbitals stay uncorrelated.
        threshold: The smallest spin-orbital occupation, or difference of two, to divide by. By default it
            follows the accuracy of the run.

    Returns:
        The correction and the total energy, in hartree.
    """
    _check_supported(mc, frozen)
    state = as_state(mc, "ac0")
    assert isinstance(state, CasState)
    is_chosen, threshold = threshold is not None, state.accuracy.threshold(threshold)
    _check_size(state, frozen)
    e_corr = 0.0
    suspect = 0.0
    lowest = np.inf
    if mc.ncore - frozen + len(state.embedding.empty):
        state, level = single_state(state, "ac0")
        assert isinstance(state, CasState)
        level = level.unscreened() if is_chosen else level
        modes, admixture = _active_modes(state, level, threshold), level.admixture_matrix()
        for products, costs in Couplings(state, modes, frozen, threshold, admixture):
            coupled = np.abs(products) > 1e-14
            terms = products[coupled] / costs[coupled]
            e_corr -= float(terms.sum())
            suspect += float(np.abs(terms[costs[coupled] < _INTRUDER]).sum())
            lowest = costs[coupled].min(initial=lowest)
    if not suspect <= _INTRUDER_ENERGY:
        raise UnsupportedError(
            f"ac0 has an intruder state: an excitation out of the active space costs only {lowest:.4f} Eh, "
            f"and such terms add up to {suspect:.1e} Eh. Choose other active orbitals, or optimise them"
        )
    energy = Ac0Energy(e_corr, float(mc.e_tot) + e_corr)
    logger.note(mc, "E(AC0) = %.10f  E_corr = %.10f", energy.e_tot, energy.e_corr)
    return energy


def _check_supported(mc: Any, frozen: Any) -> None:
    if not isinstance(mc, CASBase):
        raise TypeError(
            f"ac0 takes a finished CASSCF or CASCI, not {type(mc).__name__}: it needs the integrals of the "
            "orbitals outside the active space"
        )
    if hasattr(mc, "otfnal"):
        raise UnsupportedError("ac0 cannot follow MC-PDFT, whose energy holds dynamic correlation already")
    if getattr(mc, "with_solvent", None) is not None:
        raise UnsupportedError("ac0 does not support a solvent, whose field is no part of the integrals")
    if np.ndim(mc.ncore) == 0 and not (is_integer(frozen) and 0 <= frozen <= mc.ncore):
        raise ValueError(f"frozen must be a number of core orbitals from 0 to {mc.ncore}, not {frozen!r}")


def _check_size(state: CasState, frozen: int) -> None:
    size, core, virtual = len(state.one), len(state.embedding.occupied) - frozen, len(state.embedding.empty)
    numbers = size**2 * (core**2 + 6 * virtual**2 + size * (core + virtual) + 16 * size**2)
    slabs = state.integrals.slab_storage(core + size, size + virtual)
    check_memory(numbers + slabs, state.max_memory, "ac0", "Raise mc.max_memory, or freeze core orbitals")


def _active_modes(state: CasState, level: Level, threshold: float) -> ActiveModes:
    occupations, natural = level.occupations, level.orbitals
    hamiltonian = state.hamiltonian.rotated(natural)
    rdms = (np.diag(occupations), transform(state.two, natural))
    fock = generalised_fock(hamiltonian.h1, hamiltonian.eri, *rdms)
    p, q = level.outward_pairs(state.accuracy.resolved_pairs(occupations, np.diag(fock), threshold))
    a, b = double_commutators(hamiltonian.h1, hamiltonian.eri, hamiltonian.eri, rdms, (p, q))
    metric = occupations[q] - occupations[p]
    modes = pair_modes(a, b, metric).without_rotations(metric)
    if modes.unstable and is_unstable(a, b, state.accuracy.noise):
        raise UnsupportedError(
            "ac0 cannot treat an excited state: rotating the active orbitals lowers this state's energy, "
            "so it is not the lowest of its spin"
        )
    amplitudes = np.zeros((len(natural), len(natural), len(modes.energies)))
    amplitudes[p, q] = (modes.total + modes.difference) / 2
    amplitudes[q, p] = (modes.total - modes.difference) / 2
    densities = np.subtract.outer(occupations, occupations)[:, :, None] * amplitudes.swapaxes(0, 1)
    rotated = (contract("tp,uq,pqm->tum", natural, natural, part) for part in (amplitudes, densities))
    return ActiveModes(modes.energies, *rotated)
