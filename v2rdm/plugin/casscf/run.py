"""One whole run of the optimiser, as PySCF's CASSCF calls it: its log, its callbacks and its returns."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyscf.lib import logger

from ...run.heartbeat import Heartbeat
from ..ci_vector import solvers_of
from .optimiser import Optimiser
from .restart import restart_of
from .surface import Point, Surface


def optimise(
    mc: Any,
    mo_coeff: np.ndarray,
    tol: float,
    conv_tol_grad: float | None,
    ci0: Any,
    callback: Callable | None,
    verbose: int,
) -> tuple:
    """With the arguments and returns of `pyscf.mcscf.mc1step.kernel`. The solver has its own `ci0`."""
    log = logger.new_logger(mc, verbose)
    threshold = conv_tol_grad or (tol / 10) ** 0.5
    with Heartbeat(log, "starting the CASSCF") as heartbeat:
        restart = restart_of(mc, mo_coeff)
        if restart is not None:
            mo_coeff = mc.mo_coeff = mc._adopted_orbitals(restart.run.mo_coeff)
        surface = Surface(mc, threshold, restart, log, heartbeat)
        optimiser = Optimiser(mc, surface, threshold, log)
        envs = {"casscf": mc, "log": log, "tol": tol, "conv_tol_grad": threshold}
        for point in optimiser.run(mo_coeff):
            _adopt(mc, point)  # an interrupted run leaves its best point too
            envs = _with_pyscfs_names(envs, mc, optimiser)
            log.note(
                "orbital step %d  E = %.10f  |g| = %.1e", envs["imacro"], envs["e_tot"], envs["norm_gorb"]
            )
            mc.dump_chk(envs)
            if callable(callback):
                callback(envs)
        heartbeat.activity = "finishing the CASSCF"
        surface.energy(point.orbitals, point.rdms.one)  # a solvent may still answer a rejected step
        mo_coeff, ci, mo_energy = _final_orbitals(mc, point, log)
    casdm1 = mc.fcisolver.make_rdm1(ci, mc.ncas, mc.nelecas)
    mc.dump_chk(envs | {"mo": mo_coeff, "mo_energy": mo_energy, "fcivec": ci, "casdm1": casdm1})
    if restart is not None:
        mc.fcisolver._used_chkfile = restart.path
    if optimiser.obstacle:
        log.warn("the orbitals did not converge: %s, at |g| = %.1e", optimiser.obstacle, point.gradient_norm)
    return optimiser.obstacle is None, mc.e_tot, mc.e_cas, ci, mo_coeff, mo_energy


def _adopt(mc: Any, point: Point) -> None:
    solvers = solvers_of(mc)
    states = [solver._keep(result, mc.nelecas) for solver, result in zip(solvers, point.results, strict=True)]
    energies, cis = zip(*states, strict=True)
    if hasattr(mc.fcisolver, "fcisolvers"):
        mc.fcisolver.e_states = np.array(energies)
        mc.ci = list(cis)
        mc.e_tot = np.dot(mc.fcisolver.weights, energies)
    else:
        mc.ci = cis[0]
        mc.e_tot = energies[0]
    if getattr(mc, "with_solvent", None) is not None:
        mc.e_tot = np.float64(point.e_tot)
    mc.e_cas = mc.e_tot - point.energy.constant
    mc.mo_coeff = point.orbitals.mo_coeff


def _with_pyscfs_names(last: dict[str, Any], mc: Any, optimiser: Optimiser) -> dict[str, Any]:
    """What the locals of PySCF's macro iteration tell a callback. There are no micro-iterations."""
    point = optimiser.point
    nmo = mc.mo_coeff.shape[1]
    e_tot = mc.e_tot + (optimiser.energy - point.e_tot)
    elast = last.get("e_tot", e_tot)
    casdm1_last = last.get("casdm1", point.rdms.one)
    rotation = optimiser.rotation if optimiser.steps else np.eye(nmo)
    return last | {
        "imacro": optimiser.steps,
        "conv": optimiser.obstacle is None,
        "e_tot": e_tot,
        "e_cas": e_tot - point.energy.constant,
        "e_error": point.error,
        "elast": elast,
        "de": e_tot - elast,
        "mo": mc.mo_coeff,
        "mo_coeff": last.get("mo_coeff", mc.mo_coeff),
        "eris": point.orbitals.eris,
        "fcivec": mc.ci,
        "casdm1": point.rdms.one,
        "casdm2": point.rdms.two,
        "casdm1_last": casdm1_last,
        "norm_ddm": float(np.linalg.norm(point.rdms.one - casdm1_last)),
        "g_orb": point.expansion.gradient,
        "norm_gorb": point.gradient_norm,
        "norm_gorb0": last.get("norm_gorb", point.gradient_norm),
        "norm_gci": None,
        "u": rotation,
        "norm_t": float(np.linalg.norm(rotation - np.eye(nmo))),
        "max_offdiag_u": float(np.abs(np.triu(rotation, 1)).max()),
        "max_stepsize": optimiser.radius,
        "ncore": mc.ncore,
        "ncas": mc.ncas,
        "nocc": mc.ncore + mc.ncas,
        "nmo": nmo,
        **dict.fromkeys(("imicro", "totmicro", "njk", "totinner"), 0),
    }


def _final_orbitals(mc: Any, point: Point, log: logger.Logger) -> tuple[np.ndarray, Any, np.ndarray | None]:
    """The orbitals, the `ci` in them, and their energies."""
    arguments = mc.mo_coeff, mc.ci, point.orbitals.eris, mc.sorting_mo_energy
    if mc.canonicalization:
        return mc.canonicalize(*arguments, mc.natorb, point.rdms.one, log)
    if mc.natorb:
        mo_coeff, ci, mc.mo_occ = mc.cas_natorb(*arguments, point.rdms.one, log)
        return mo_coeff, ci, None
    return mc.mo_coeff, mc.ci, None
