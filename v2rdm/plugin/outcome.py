"""The end of a CASCI or CASSCF: a result that belongs to its orbitals and its energy."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..result import Result
from ..run.certificate import Certificate
from .ci_vector import RdmAccess, solvers_of
from .state import confirm_irrep


def conclude(mc: Any) -> None:
    """Called at the end of `mc.kernel`. A calculation with other solvers stays as it is."""
    solvers = _finished_solvers(mc)
    if not solvers:
        return
    mc.converged = bool(np.all(mc.converged)) and all(solver.converged for solver in solvers)
    solvent = getattr(mc, "with_solvent", None)
    if solvent is not None:
        shift = float(mc.e_tot - (mc.e_average if _is_mix(mc) else solvers[0].result.e_tot))
        for solver in solvers:
            solver.result = _in_solvent(solver.result, shift, responds=not solvent.frozen)
            solver.eci = np.float64(solver.result.e_tot)
        if _is_mix(mc):
            mc.fcisolver.e_states = np.asarray(mc.fcisolver.e_states) + shift
    follow_orbitals(mc)


def confirm_irrep_nelec(mc: Any) -> None:
    """A solver never sees the SCF object, so what that asks for is tested once the run has ended."""
    for solver in _finished_solvers(mc):
        if solver._wfnsym is None:
            confirm_irrep(None, mc._scf, solver.result.mo_coeff, solver.result)


def follow_orbitals(mc: Any) -> None:
    """Give each result the active orbitals of `mc`, which may have turned since the solve."""
    active = np.array(mc.mo_coeff[:, mc.ncore : mc.ncore + mc.ncas])
    for solver in _finished_solvers(mc):
        solver._follow_rotation(mc.ci if _is_mix(mc) else [mc.ci])
        solver.result = replace(solver.result, mo_coeff=active)
    if _is_mix(mc) and isinstance(mc.fcisolver, RdmAccess):
        mix: Any = mc.fcisolver
        mix.result = [getattr(solver, "result", None) for solver in mix.fcisolvers]


def _finished_solvers(mc: Any) -> list[Any]:
    return [solver for solver in solvers_of(mc) if isinstance(solver, RdmAccess) and vars(solver)["result"]]


def _is_mix(mc: Any) -> bool:
    return hasattr(mc.fcisolver, "fcisolvers")


def rotated(result: Result, rotation: np.ndarray) -> Result:
    """The same solve, in the orbitals that are the columns of `rotation`."""
    certificate = result._certificate
    if isinstance(certificate, Certificate):
        certificate = replace(
            certificate,
            hamiltonian=certificate.hamiltonian.rotated(rotation),
            orbitals=replace(certificate.orbitals, matrix=rotation.T @ certificate.orbitals.matrix),
        )
    return replace(
        result,
        hamiltonian=result.hamiltonian.rotated(rotation),
        active_rdms=result.active_rdms.rotated(rotation),
        _three_rdm=result._three_rdm and result._three_rdm.rotated(rotation),
        _certificate=certificate,
    )


def _in_solvent(result: Result, shift: float, responds: bool) -> Result:
    """The shift puts the solvent's free energy in place of the energy in its field.

    A solvent that responds would lower any other state further than this field does, so no bound holds.
    """
    hamiltonian = replace(result.hamiltonian, ecore=result.hamiltonian.ecore + shift)
    shifted = replace(result, hamiltonian=hamiltonian, e_tot=result.e_tot + shift)
    if responds:
        return replace(shifted, e_lower=-np.inf, _certificate=None)
    return replace(shifted, e_lower=result.e_lower + shift)
