"""Whether a CASSCF or CASCI is still as its run left it: do its integrals and RDMs give its energy?"""

from typing import Any

import numpy as np
from pyscf.fci.direct_spin1 import FCIBase

from ...plugin.system.mean_field import are_orthonormal

_ENERGY_MISMATCH = 1e-5  # hartree


def inconsistency(mc: Any, energy: float, noise: float) -> str | None:
    """What shows a change, if anything. `energy` comes from the object's present integrals and RDMs."""
    name = "e_mcscf" if hasattr(mc, "otfnal") else "e_tot"  # MC-PDFT's own is no expectation value
    recorded = getattr(mc, name)
    energy += _solvent_correction(mc)
    tolerance = max(_ENERGY_MISMATCH, 10 * noise)
    if abs(energy - recorded) > tolerance and abs(energy + _spin_penalty(mc) - recorded) > tolerance:
        return f"the orbitals and RDMs give the energy {energy:.6f}, but mc.{name} is {recorded:.6f}"
    # The energy depends neither on the virtual orbitals, nor on `mc.mol` where the SCF has its own.
    if not are_orthonormal(mc.mo_coeff, mc._scf.get_ovlp()):
        return "the orbitals are not orthonormal"
    ours, its = mc.mol.atom_coords(), mc._scf.mol.atom_coords()
    if ours.shape != its.shape or not np.allclose(ours, its, rtol=0, atol=1e-8):
        return "mc.mol is not the molecule of the mean field"
    return None


def _solvent_correction(mc: Any) -> float:
    """`get_hcore` holds the whole reaction field, and `e_tot` the solvent's free energy in its place."""
    solvent = getattr(mc, "with_solvent", None)
    if solvent is None or solvent.e is None:
        return 0.0
    return float(solvent.e - np.vdot(solvent.v, mc.make_rdm1()))


def _spin_penalty(mc: Any) -> float:
    """What `fix_spin_` adds to the energy of an FCI state that has escaped it."""
    solver = mc.fcisolver
    if not (isinstance(solver, FCIBase) and hasattr(solver, "ss_penalty")):
        return 0.0
    image = solver.contract_2e(np.zeros((mc.ncas,) * 4), mc.ci, mc.ncas, mc.nelecas)
    return float(np.vdot(mc.ci, image))
