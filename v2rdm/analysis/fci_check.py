"""A result beside full configuration interaction for the same Hamiltonian and spin."""

from dataclasses import dataclass, replace
from math import comb

import numpy as np
from pyscf import lib
from pyscf.fci import direct_spin1
from scipy.optimize import nnls

from ..model.hamiltonian import Hamiltonian
from ..orbitals.working import negligible_integral, working_orbitals
from ..plugin.fci.determinants import MAX_ORBITALS
from ..plugin.fci.small_space import fci_memory
from ..plugin.fci.states import lowest_states
from ..result import Result


@dataclass(frozen=True)
class FciComparison:
    """What `compare_fci` returns. A degenerate FCI level counts with its nearest mixture of states.

    Attributes:
        e_fci: The FCI energy, in hartree.
        error: `e_tot − e_fci`.
        rdm1_error: The Frobenius norm of the error of the spin-summed 1-RDM in the correlated orbitals.
        rdm2_error: The same for the 2-RDM.
    """

    e_fci: float
    error: float
    rdm1_error: float
    rdm2_error: float

    def __repr__(self) -> str:
        return (
            f"FciComparison(e_fci={self.e_fci:.8f}, error={self.error:.2e}, "
            f"rdm1_error={self.rdm1_error:.1e}, rdm2_error={self.rdm2_error:.1e})"
        )


def compare_fci(result: Result, max_memory: float | None = None) -> FciComparison:
    """Solve a result's Hamiltonian exactly, for the lowest state of its spin in any irrep.

    Args:
        result: From a run or from `load`.
        max_memory: In MB. The default is the limit of the result's run.

    Returns:
        The FCI energy, in hartree, and the result's distances from FCI.

    Raises:
        MemoryError: FCI would need more than `max_memory`.
    """
    if not isinstance(result, Result):
        raise TypeError(f"compare_fci takes a Result, such as V2RDM's .result, not {type(result).__name__}")
    nelec = result.hamiltonian.nelec
    hamiltonian = replace(result.hamiltonian, nelec=(max(nelec), min(nelec)))
    max_memory = max_memory or result.settings.get("max_memory") or lib.param.MAX_MEMORY
    check_fci_size(hamiltonian, max_memory)
    orbitals = working_orbitals(hamiltonian, negligible_integral(hamiltonian, conv_tol=1e-8))
    states = lowest_states(hamiltonian.rotated(orbitals.matrix, orbitals.orbsym), max_memory)
    exact = [direct_spin1.make_rdm12(vector, hamiltonian.norb, hamiltonian.nelec) for _, vector in states]
    one, two = (np.array([rdms[order].ravel() for rdms in exact]).T for order in (0, 1))
    ours = result.active_rdms.rotated(orbitals.matrix)
    our_one, our_two = ours.spin_summed_one().ravel(), ours.spin_summed_two().ravel()
    weights = nnls(np.vstack([one, two, np.ones(len(states))]), np.concatenate([our_one, our_two, [1.0]]))[0]
    weights /= weights.sum()
    return FciComparison(
        e_fci=states[0][0],
        error=result.e_tot - states[0][0],
        rdm1_error=float(np.linalg.norm(one @ weights - our_one)),
        rdm2_error=float(np.linalg.norm(two @ weights - our_two)),
    )


def check_fci_size(hamiltonian: Hamiltonian, max_memory: float) -> None:
    norb, (alpha, beta) = hamiltonian.norb, hamiltonian.nelec
    determinants = comb(norb, alpha) * comb(norb, beta)
    megabytes = fci_memory(determinants)
    if megabytes > max_memory:
        raise MemoryError(
            f"FCI for {alpha + beta} electrons in {norb} orbitals has {determinants:.2g} determinants and "
            f"needs about {megabytes:.3g} MB, more than max_memory = {max_memory:g} MB. "
            "Freeze orbitals or raise max_memory"
        )
    if norb > MAX_ORBITALS:
        raise MemoryError(f"FCI takes at most {MAX_ORBITALS} orbitals, not {norb}. Freeze some")
