"""A result whose bounds allow for the rounding errors of its integrals."""

from dataclasses import replace

from pyscf.lib.logger import Logger

from ..result import Result
from ..sdp.solution import Status


def allowing_for_rounding(result: Result, log: Logger) -> Result:
    """The errors' energy depends on the RDMs, so it is known only after the solve."""
    hamiltonian = result.hamiltonian
    if hamiltonian.rounding is None:
        return result
    rdms = result.active_rdms
    allowance = hamiltonian.rounding.energy(rdms.spin_summed_one(), rdms.spin_summed_two())
    widened = replace(
        result,
        e_lower=result.e_lower - allowance,
        error_estimate=result.error_estimate + allowance,
        hamiltonian=replace(hamiltonian, error_bound=hamiltonian.error_bound + allowance, rounding=None),
    )
    conv_tol = result.settings["conv_tol"]
    distance = max(widened.e_tot - widened.e_lower, allowance)
    if not result.converged or distance <= conv_tol:
        return widened
    log.warn(
        "conv_tol is out of reach: the basis is so nearly dependent that rounding leaves %.1e Eh uncertain",
        allowance,
    )
    return replace(widened, status=Status.STALLED)
