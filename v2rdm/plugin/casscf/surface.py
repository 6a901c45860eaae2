"""The energy as a function of the orbitals: their integrals, the solves in them, and a solvent's field."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from pyscf.lib.logger import Logger

from ...model.hamiltonian import Hamiltonian
from ...result import Result
from ...run.certificate import Certificate
from ...run.coordinator import coordinator_of
from ...run.heartbeat import Heartbeat
from ...run.options import Options
from ...run.orbital_step import OrbitalStep
from ...run.plan import make_plan
from ...run.session import Session
from ...sdp.solution import Status
from ..ci_vector import solvers_of
from ..orbital_steps import is_cheap
from .expansion import Expansion
from .integrals import Coupling, Terms, transformed
from .restart import Restart

LEAST_ERROR = 0.1  # of the gradient's threshold: the error at which a solve is exact enough for any step
# A solve pauses at this share of the orbital gradient. The error estimate runs higher on stored blocks.
_ERROR_PER_GRADIENT = 0.15
_LOW_RANK_ERROR_PER_GRADIENT = 0.03
_LOW_RANK_PATIENCE = 500  # steps; a healthy solve takes a fraction of these


@dataclass(frozen=True)
class Orbitals:
    mo_coeff: np.ndarray
    eris: Any


@dataclass(frozen=True)
class Energy:
    """The energy as a linear function of the RDMs. A solvent makes it the tangent at one density."""

    integrals: Terms
    constant: float

    def of(self, rdms: Terms) -> float:
        return self.constant + self.integrals.energy(rdms)


@dataclass(frozen=True)
class Point:
    """Orbitals with a solve in them."""

    orbitals: Orbitals
    results: list[Result]  # one for each spin of an average
    rdms: Terms  # their weighted sum
    solved: Terms  # the integrals that the solver had
    energy: Energy  # in the solvent's answer to these RDMs
    expansion: Expansion

    @cached_property
    def e_tot(self) -> float:
        return self.energy.of(self.rdms)

    @property
    def error(self) -> float:
        return max(result.error_estimate for result in self.results)

    @property
    def gradient_norm(self) -> float:
        return float(np.linalg.norm(self.expansion.gradient))

    @property
    def inner_gradient(self) -> float:
        """The norm for rotations within the active space, which is zero for exact RDMs."""
        fock = self.solved.fock(self.rdms)
        return float(np.linalg.norm(np.tril(fock - fock.T)))

    @property
    def field_change(self) -> float:
        """How far a solvent's potential in the active space has moved in answer to the solve."""
        return float(np.linalg.norm(self.energy.integrals.one - self.solved.one))

    @property
    def error_per_gradient(self) -> float:
        is_low_rank = any(result.settings["low_rank"] for result in self.results)
        return _LOW_RANK_ERROR_PER_GRADIENT if is_low_rank else _ERROR_PER_GRADIENT


def rdms_of(result: Result) -> Terms:
    return Terms(result.active_rdms.spin_summed_one(), result.active_rdms.spin_summed_two())


def _polish_could_take_over(result: Result, options: Options) -> bool:
    is_left_to_us = options.low_rank is None and options.max_cycle is None
    if not (is_left_to_us and result.settings["low_rank"] and isinstance(result._certificate, Certificate)):
        return False
    labels = result._certificate.orbitals.orbsym
    return make_plan(labels, result.hamiltonian.nelec, replace(options, low_rank=False)).polishes


class Surface:
    def __init__(
        self, mc: Any, threshold: float, restart: Restart | None, log: Logger, heartbeat: Heartbeat
    ) -> None:
        self._mc = mc
        self._log = log
        self._heartbeat = heartbeat
        self._restart = restart
        self._step = OrbitalStep(tol=mc.conv_tol, gradient_tol=threshold)
        self._sufficient_error = LEAST_ERROR * threshold
        self._core = slice(0, mc.ncore)
        self._active = slice(mc.ncore, mc.ncore + mc.ncas)
        self._solvent = getattr(mc, "with_solvent", None)
        self._solvers = solvers_of(mc)
        self._weights = getattr(mc.fcisolver, "weights", [1.0])
        self._options = [self._options_of(solver) for solver in self._solvers]
        self._has_changed_path = [False for _ in self._solvers]
        self._may_change_path = [False for _ in self._solvers]
        self.is_cheap = all(is_cheap(mc.ncas, options.conditions) for options in self._options)
        self.max_time = min(options.max_time or np.inf for options in self._options)

    def _options_of(self, solver: Any) -> Options:
        options = coordinator_of(solver.comm).limited(solver._options())
        return replace(
            options,
            chkfile=self._restart.path if self._restart else None,
            max_memory=options.max_memory if solver._has_own_memory else self._mc.max_memory,
        )

    @property
    def elapsed(self) -> float:
        return self._heartbeat.elapsed

    def orbitals(self, mo_coeff: np.ndarray) -> Orbitals:
        self._heartbeat.activity = "transforming the integrals"
        return Orbitals(mo_coeff, transformed(self._mc, mo_coeff))

    def turned(self, point: Point, angles: np.ndarray) -> Orbitals:
        rotation = point.expansion.rotation(angles)
        return self.orbitals(self._mc.rotate_mo(point.orbitals.mo_coeff, rotation, self._log))

    def first_density(self, mo_coeff: np.ndarray) -> np.ndarray:
        """A guess of the active 1-RDM, for a solvent: the mean field's, or else an even filling."""
        mc = self._mc
        electrons = sum(mc.nelecas)
        if self._solvent is not None and mc._scf.mo_coeff is not None:
            projector = mc._scf.get_ovlp() @ mo_coeff[:, self._active]
            density = np.reshape(mc._scf.make_rdm1(), (-1, len(mo_coeff), len(mo_coeff))).sum(axis=0)
            rdm1 = projector.T @ density @ projector
            if abs(np.trace(rdm1) - electrons) < 0.5:
                return rdm1
        return np.eye(mc.ncas) * electrons / mc.ncas

    def energy(self, orbitals: Orbitals, rdm1: np.ndarray) -> Energy:
        """A solvent is first brought to equilibrium with these orbitals and this active density."""
        mc = self._mc
        eris = orbitals.eris
        solvent = self._solvent
        core = orbitals.mo_coeff[:, self._core]
        active = orbitals.mo_coeff[:, self._active]
        constant = mc.energy_nuc()
        if solvent is not None:
            density = 2 * core @ core.T + active @ rdm1 @ active.T
            if not solvent.frozen:
                solvent.e, solvent.v = solvent.kernel(density)
            if solvent.e is not None:  # its free energy takes the place of the energy in its field
                constant += solvent.e - np.vdot(solvent.v, density)
        hcore = mc.get_hcore()
        constant += 2 * np.vdot(core, hcore @ core) + np.trace(eris.vhf_c[self._core, self._core])
        h1 = active.T @ hcore @ active + eris.vhf_c[self._active, self._active]
        return Energy(Terms(h1, np.array(eris.ppaa[self._active, self._active])), float(constant))

    def solve(self, orbitals: Orbitals, energy: Energy, pause_at: float | None, until: float) -> Point:
        """Go on to an estimated error of `pause_at`, or else to the proof, but not past `until` seconds."""
        results = self._results(orbitals, energy, pause_at, until)
        return self.point(orbitals, energy.integrals, results)

    def solve_again(self, point: Point, pause_at: float | None, until: float) -> Point:
        """The same orbitals. A solve that is cut short may have left them, and then adds only its bound."""
        energy = self.energy(point.orbitals, point.rdms.one)
        results = self._results(point.orbitals, energy, pause_at, until)
        for index, (old, new) in enumerate(zip(point.results, results, strict=True)):
            if new.status is Status.MAX_TIME and old.error_estimate < new.error_estimate:
                results[index] = replace(
                    new,
                    e_tot=old.active_rdms.energy(new.hamiltonian),
                    error_estimate=old.error_estimate,
                    active_rdms=old.active_rdms,
                    _three_rdm=old._three_rdm,
                )
        return self.point(point.orbitals, energy.integrals, results)

    def _results(
        self, orbitals: Orbitals, energy: Energy, pause_at: float | None, until: float
    ) -> list[Result]:
        self._heartbeat.activity = "solving the active space" if pause_at else "proving the bounds"
        run = self._restart.at(orbitals.mo_coeff) if self._restart else None
        step = replace(self._step, pause_at=None if self.is_cheap else pause_at, run=run)
        active = self._hamiltonian(energy)
        results = [self._solve_state(index, active, step, until) for index in range(len(self._solvers))]
        self._step = replace(self._step, is_first=False)
        return results

    def _solve_state(self, index: int, active: Hamiltonian, step: OrbitalStep, until: float) -> Result:
        """The low-rank path is the faster until it crawls, as it can where a spin has few holes or electrons.

        If the polish fits, the run then takes stored blocks, which can hand over to it.
        """
        solver = self._solvers[index]
        options = replace(self._options[index], max_time=self._seconds(until, len(self._solvers) - index))
        if self._has_changed_path[index]:
            options = replace(options, low_rank=False)
        with warnings.catch_warnings():
            if self._may_change_path[index]:
                options = replace(options, max_cycle=_LOW_RANK_PATIENCE)
                warnings.filterwarnings("ignore", r"v2RDM did not converge \(max_cycle")
            result = solver._solve(solver._top_member(active, {}), options, step, self._log)
        self._log.info(
            "v2RDM  E = %.10f  error %.0e  %d steps", result.e_tot, result.error_estimate, len(result.history)
        )
        will_do = result.error_estimate <= self._sufficient_error if step.pause_at else result.converged
        has_crawled = not will_do and len(result.history) >= _LOW_RANK_PATIENCE
        if self._may_change_path[index] and has_crawled:
            self._log.note("the low-rank path is slow here, so the run goes on with stored blocks")
            self._has_changed_path[index] = True
            self._may_change_path[index] = False
            return self._solve_state(index, active, step, until)
        self._may_change_path[index] = _polish_could_take_over(result, self._options[index])
        return result

    def point(self, orbitals: Orbitals, solved: Terms, results: list[Result]) -> Point:
        self._heartbeat.activity = "finding the next orbital step"
        mc = self._mc
        rdms = self.average([rdms_of(result) for result in results])
        answered = self.energy(orbitals, rdms.one)
        core_fock = orbitals.mo_coeff.T @ mc.get_hcore() @ orbitals.mo_coeff + orbitals.eris.vhf_c
        coupling = Coupling(orbitals.eris, core_fock, self._core, self._active)
        expansion = Expansion(mc, orbitals.mo_coeff, coupling, answered.integrals, rdms)
        return Point(orbitals, results, rdms, solved, answered, expansion)

    def probe(self, integrals: Terms, sessions: list[Session], pause_at: float, until: float) -> Terms:
        """The RDMs for other integrals. Their own sessions leave the run its symmetry and its state."""
        self._heartbeat.activity = "testing the curvature"
        active = self._hamiltonian(Energy(integrals, 0.0))
        step = replace(self._step, pause_at=pause_at)
        results = []
        for solver, options, session in zip(self._solvers, self._options, sessions, strict=True):
            symmetry = options.symmetry and solver.orbsym is not None  # PySCF confines the orbitals to it
            options = replace(options, max_time=self._seconds(until, 1), chkfile=None, symmetry=symmetry)
            results.append(solver._solve(solver._top_member(active, {}), options, step, self._log, session))
        return self.average([rdms_of(result) for result in results])

    def average(self, states: list[Terms]) -> Terms:
        one = np.tensordot(self._weights, [rdms.one for rdms in states], 1)
        two = np.tensordot(self._weights, [rdms.two for rdms in states], 1)
        return Terms(one, two)

    def _hamiltonian(self, energy: Energy) -> Hamiltonian:
        integrals = energy.integrals
        return Hamiltonian.from_arrays(integrals.one, integrals.two, self._mc.nelecas, energy.constant)

    def _seconds(self, until: float, solves: int) -> float | None:
        return max((until - self.elapsed) / solves, 1e-3) if np.isfinite(until) else None
