"""What FCI would give for a result's Hamiltonian."""

from dataclasses import dataclass
from math import inf, isfinite
from typing import Any

from pyscf.lib.logger import Logger

from ...result import Result
from ..source.solved import Progress, memory_limit, result_of
from .evidence import Survey, solver_error
from .rule import extrapolate

_FCI_ERROR = 1e-7  # hartree


@dataclass(frozen=True, repr=False)
class FciEstimate:
    """What `estimate_fci` returns. FCI is expected within `e_tot ± uncertainty`, which is no bound.

    Attributes:
        e_tot: The estimate of the FCI energy, in hartree. It is never below the result's `e_lower`.
        uncertainty: In hartree, with the solver's error. It is infinite if nothing can be said.
        reason: What sets the uncertainty, in words.
        exact: Whether FCI itself was run in all orbitals.
        orbitals: The number of natural orbitals in the largest FCI.
    """

    e_tot: float
    uncertainty: float
    reason: str
    exact: bool
    orbitals: int

    def __repr__(self) -> str:
        return (
            f"FciEstimate(e_tot={self.e_tot:.8f}, uncertainty={self.uncertainty:.1e}, reason={self.reason!r})"
        )


def estimate_fci(
    source: Any, *, max_memory: float | None = None, verbose: int | Logger | None = None
) -> FciEstimate:
    """Estimate the FCI energy of a result's Hamiltonian and spin, with an uncertainty.

    Where FCI takes seconds, it is the answer. Elsewhere the error of the conditions is measured by FCI in the
    leading natural orbitals, and extrapolated to all. A result with T2′ gives a far smaller uncertainty than
    one without T2.

    Args:
        source: A result, or a finished `V2RDM`. Or a finished CASSCF or CASCI with v2RDM as its solver, for
            FCI in its active orbitals as they are.
        max_memory: In MB. The default is the limit of the result's run.
        verbose: PySCF's print level. The default shows the progress.

    Returns:
        The estimate and its uncertainty, in hartree.

    Raises:
        MemoryError: One of the solves would need more than `max_memory`.
    """
    result = result_of(source, "estimate_fci")
    progress = Progress(source, verbose, "estimate_fci")
    estimate = _estimate(result, Survey(result, memory_limit(result, max_memory), progress))
    progress.say(f"E(FCI) = {estimate.e_tot:.7f} +/- {estimate.uncertainty:.1e}; {estimate.reason}")
    return estimate


def _estimate(result: Result, survey: Survey) -> FciEstimate:
    norb = result.hamiltonian.norb
    e_sdp = max(result.e_tot, result.e_lower)
    if (e_fci := survey.exact_energy()) is not None:
        return FciEstimate(max(e_fci, result.e_lower), _FCI_ERROR, "FCI was run in all orbitals", True, norb)
    if not isfinite(solver_error(result)):
        reason = "nothing can be said, since the solver stopped before it had bounded its error"
        return FciEstimate(e_sdp, inf, reason, False, 0)
    if sum(result.hamiltonian.nelec) <= 2:
        return FciEstimate(e_sdp, solver_error(result), "the SDP is exact for two electrons", False, 0)
    evidence = survey.evidence()
    found = extrapolate(evidence)
    advice = "; a result with T2' would narrow it" if evidence.step is None else ""
    return FciEstimate(
        found.e_tot, found.uncertainty, found.reason + advice, False, evidence.spaces[-1].orbitals
    )
