"""Orbital steps between stretches of one SDP run. Only the last stretch proves its bounds."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyscf.lib import logger

from ...io.checkpoint import OrbitalRun
from ...run.orbital_step import OrbitalStep
from ...run.resume import saved_orbitals
from ..ci_vector import solvers_of
from ..orbital_steps import is_cheap
from .newton import Hessian, Rotation, newton_step, stretched
from .response import Response, Solved

_FIRST_ERROR = 2e-2  # of the energy, at which the first stretch pauses
# A later one pauses at this share of the orbital gradient. The estimate runs higher on stored blocks.
_ERROR_PER_GRADIENT, _LOW_RANK_ERROR_PER_GRADIENT = 0.15, 0.03
_LEAST_ERROR = 0.1  # of the gradient's threshold
_TOO_ROUGH = 5.0  # a stretch goes on if the gradient that it gives calls for this much less error
_FIRST_RADIUS = 0.5  # of `max_stepsize`
# Exact RDMs give no gradient within the active space. What they do give is about the error of the nuclear
# gradient, so the last stretch goes on until it is this share of the threshold.
_INNER_GRADIENT = 0.3
_KICK = 1e-3  # radians. Small spaces start off their symmetry, which could hold them on a saddle point.
_ABOVE_NOISE = 3.0  # thresholds, from which a gradient can judge the last step
_MOST_SOLVES = 8  # in the same orbitals


@dataclass(frozen=True)
class _Point:
    e_tot: float
    e_cas: float
    ci: Any
    rdm1: np.ndarray
    gradient: np.ndarray
    hessian: Hessian
    inner_gradient: float  # the norm for rotations within the active space
    field_change: float  # of a solvent's potential in the active space, in answer to this solve

    @property
    def norm(self) -> float:
        return float(np.linalg.norm(self.gradient))


@contextmanager
def _taking(mc: Any, step: OrbitalStep) -> Iterator[None]:
    """PySCF's calls pass no keywords on, so the solvers are told of the step beforehand."""
    for solver in solvers_of(mc):
        solver._macro_history.step = step
    try:
        yield
    finally:
        for solver in solvers_of(mc):
            solver._macro_history.step = None


def optimise(
    mc: Any,
    mo_coeff: np.ndarray,
    tol: float,
    conv_tol_grad: float | None,
    ci0: Any,
    callback: Callable | None,
    verbose: int,
) -> tuple:
    """With the arguments and returns of `pyscf.mcscf.mc1step.kernel`."""
    log, threshold = logger.new_logger(mc, verbose), conv_tol_grad or (tol / 10) ** 0.5
    path = solvers_of(mc)[0].chkfile
    run = None if path is None else OrbitalRun(mo_coeff, mc._scf.get_hcore(), mc.ncore)
    if run and (saved := saved_orbitals(path, run, mc.max_memory)) is not None:
        mo_coeff = mc.mo_coeff = mc._adopted_orbitals(saved)
    elif ci0 is None and is_cheap(mc.ncas, solvers_of(mc)[0].conditions):
        angles = np.random.default_rng(0).standard_normal(len(mc.pack_uniq_var(np.eye(mo_coeff.shape[1]))))
        mo_coeff = mc.rotate_mo(mo_coeff, mc.update_rotate_matrix(_KICK * angles))
    step = OrbitalStep(tol=tol, gradient_tol=threshold, run=run)
    optimiser, point = _Optimiser(mc, step, ci0, log), None
    for cycle in range(mc.max_cycle_macro + 1):
        mo_coeff = optimiser.rotated(mo_coeff) if point else mo_coeff
        point = optimiser.settle(mo_coeff, is_last=cycle == mc.max_cycle_macro)
        log.note("orbital step %d  E = %.10f  |g| = %.1e", cycle, point.e_tot, point.norm)
        seen = {"imacro": cycle, "mo": mo_coeff, "e_tot": point.e_tot, "e_cas": point.e_cas}
        seen |= {"fcivec": point.ci, "casdm1": point.rdm1, "g_orb": point.gradient, "norm_gorb": point.norm}
        mc.dump_chk(seen)
        if callable(callback):
            callback(seen | {"casscf": mc})
        if optimiser.is_stationary:
            break
    assert point is not None
    ci, mo_energy = point.ci, None
    if mc.canonicalization:
        mo_coeff, ci, mo_energy = mc.canonicalize(
            mo_coeff, ci, optimiser.eris, mc.sorting_mo_energy, mc.natorb, point.rdm1, log
        )
        rdm1 = mc.fcisolver.make_rdm1(ci, mc.ncas, mc.nelecas)
        mc.dump_chk(seen | {"mo": mo_coeff, "mo_energy": mo_energy, "fcivec": ci, "casdm1": rdm1})
    elif mc.natorb:
        log.warn("natorb acts only with canonicalization. Call mc.cas_natorb_() for natural orbitals")
    if not optimiser.is_stationary:
        log.warn("the orbitals did not converge in %d steps: |g| = %.1e", mc.max_cycle_macro, point.norm)
    return optimiser.is_stationary, point.e_tot, point.e_cas, ci, mo_coeff, mo_energy


class _Optimiser:
    def __init__(self, mc: Any, step: OrbitalStep, ci: Any, log: logger.Logger) -> None:
        self._mc, self._step, self._ci, self._log = mc, step, ci, log
        self._threshold, self._response = step.gradient_tol or 0.0, Response()
        self._radius, self._pause_at = _FIRST_RADIUS * mc.max_stepsize, _FIRST_ERROR
        self._proposal: tuple[np.ndarray, Rotation] | None = None  # a gradient, and the step from there
        self.is_stationary, self.eris = False, None

    def rotated(self, mo_coeff: np.ndarray) -> np.ndarray:
        assert self._proposal is not None
        return self._mc.rotate_mo(
            mo_coeff, self._mc.update_rotate_matrix(self._proposal[1].angles), self._log
        )

    def settle(self, mo_coeff: np.ndarray, is_last: bool) -> _Point:
        """Solve as exactly as the gradient here calls for, and with proofs if the run ends here."""
        mc, radius, last_step = self._mc, self._radius, self._proposal
        self.eris = None  # the new integrals need their memory
        self.eris, proves = mc.ao2mo(mo_coeff), is_last
        for attempt in range(_MOST_SOLVES):
            reached = self._pause_at
            point = self._solve(mo_coeff, None if proves else reached, repeats=attempt > 0)
            is_final = proves or all(solver.converged for solver in solvers_of(mc))
            may_go_on, self._pause_at = not is_final and attempt < _MOST_SOLVES - 2, self._wanted_error(point)
            if may_go_on and reached > _TOO_ROUGH * self._pause_at:
                continue
            self._radius = radius if last_step is None else self._next_radius(radius, *last_step, point)
            rotation = newton_step(point.gradient, point.hessian, self._radius, mc.ah_max_cycle)
            if last_step and point.norm > _ABOVE_NOISE * self._threshold:
                rotation = stretched(rotation, point.gradient, *last_step, self._radius)
            self._proposal = point.gradient, rotation
            is_flat = rotation.gain <= max(mc.conv_tol, self._resolution())
            is_near = is_flat and max(point.norm, point.field_change) <= self._threshold
            self.is_stationary = is_near and is_final
            if is_final or not is_near:
                break
            excess = point.inner_gradient / (_INNER_GRADIENT * self._threshold)
            proves = excess <= 1 or not may_go_on
            self._pause_at = reached / float(np.clip(1.5 * excess, 1.5, 10))
        return point

    def _wanted_error(self, point: _Point) -> float:
        low_rank = any(solver.result.settings["low_rank"] for solver in solvers_of(self._mc))
        share = _LOW_RANK_ERROR_PER_GRADIENT if low_rank else _ERROR_PER_GRADIENT
        return float(
            np.clip(share * point.norm, min(_LEAST_ERROR * self._threshold, _FIRST_ERROR), _FIRST_ERROR)
        )

    def _resolution(self) -> float:
        """A smaller gain of the energy is lost in the error of the RDMs."""
        return _LEAST_ERROR**2 * self._threshold

    def _next_radius(self, radius: float, gradient: np.ndarray, rotation: Rotation, point: _Point) -> float:
        """The gain is judged by the gradients at both ends, since unconverged energies are too noisy."""
        gain, length = -rotation.angles @ (gradient + point.gradient), float(np.linalg.norm(rotation.angles))
        if rotation.gain > self._resolution() and gain < 0.25 * rotation.gain:
            return length / 2
        return min(max(radius, 2 * length), self._mc.max_stepsize) if gain > 0.7 * rotation.gain else radius

    def _solve(self, mo_coeff: np.ndarray, pause_at: float | None, repeats: bool) -> _Point:
        mc, eris, step = self._mc, self.eris, self._step
        assert eris is not None
        active = slice(mc.ncore, mc.ncore + mc.ncas)

        def core_fock() -> np.ndarray:
            return mo_coeff.T @ mc.get_hcore() @ mo_coeff + eris.vhf_c

        h1, run = core_fock()[active, active], step.run and replace(step.run, mo_coeff=np.asarray(mo_coeff))
        with _taking(mc, replace(step, pause_at=pause_at, run=run)):
            e_tot, e_cas, self._ci = mc.casci(mo_coeff, self._ci, eris, self._log, {})
        self._step, fock = replace(step, is_first=False), core_fock()
        rdm1, rdm2 = mc.fcisolver.make_rdm12(self._ci, mc.ncas, mc.nelecas)
        solved = Solved(h1, np.array(eris.ppaa[active, active]), rdm1, rdm2)
        self._response.record(solved, repeats)
        gradient, _, times, diagonal = mc.gen_g_hop(mo_coeff, 1, rdm1, rdm2, eris)
        hessian = Hessian(times, diagonal, self._response.factor(mc, eris, fock, len(gradient)))
        field_change = float(np.linalg.norm(fock[active, active] - h1))
        return _Point(e_tot, e_cas, self._ci, rdm1, gradient, hessian, solved.inner_gradient(), field_change)
