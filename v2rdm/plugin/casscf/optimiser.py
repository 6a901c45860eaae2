"""A trust-region method for the orbitals, between stretches of one SDP run.

Only the last stretch proves its bounds. The others pause once their error is small beside the gradient.
"""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyscf.lib.logger import Logger

from ...sdp.solution import Status
from .curvature import CurvatureTest
from .newton import Rotation, Subspace
from .response import Change, response_factor
from .surface import LEAST_ERROR, Point, Surface

_FIRST_ERROR = 2e-2  # of the energy, at which the first stretch pauses
_TOO_ROUGH = 5.0  # a stretch goes on if the gradient that it gives calls for this much less error
# Exact RDMs give no gradient within the active space. What they do give is about the error of the nuclear
# gradient, so the last stretch goes on until it is this share of the threshold.
_INNER_GRADIENT = 0.3
_LEAST_PAUSE = 0.25  # of the least error that a step needs: that stretch goes no further
_MOST_SOLVES = 8  # in the same orbitals
_MEMORY = 10  # pairs of solves from which the response is learnt

_FIRST_RADIUS = 0.5  # of `max_stepsize`
_LEAST_RADIUS = 1e-7
_POOR, _GOOD = 0.25, 0.7  # shares of the predicted gain, at which the radius shrinks and grows
_ESCAPES = (1.0, -0.5, 0.25, -0.1)  # the multiples of a step off a saddle point that are tried
_PROOF_SHARE = 0.15  # of `max_time`, which is kept for the last solve


def energy_change(old: Point, new: Point) -> float:
    """The difference of two optima, which two paused solves give only roughly.

    The optimum is concave in the integrals. So the change lies between those at the old and at the new RDMs,
    and their mean is exact to second order. Unlike the error of the energies, its own shrinks with the step.
    """
    at_old_rdms = new.energy.of(old.rdms) - old.e_tot
    at_new_rdms = new.e_tot - old.energy.of(new.rdms)
    difference = new.e_tot - old.e_tot
    error = old.error + new.error
    return float(np.clip((at_old_rdms + at_new_rdms) / 2, difference - error, difference + error))


class Optimiser:
    """`point` is always the best one so far."""

    point: Point

    def __init__(self, mc: Any, surface: Surface, threshold: float, log: Logger) -> None:
        self._mc = mc
        self._surface = surface
        self._threshold = threshold
        self._least_error = LEAST_ERROR**2 * threshold  # that a step needs
        self._log = log
        self.radius = _FIRST_RADIUS * mc.max_stepsize
        self._until = (1 - _PROOF_SHARE) * surface.max_time
        self._pause_at = _FIRST_ERROR  # of the last solve
        self._changes: deque[Change] = deque(maxlen=_MEMORY)
        self._previous: tuple[Any, Any] | None = None  # the integrals and RDMs before the last step
        self._has_proof = False  # whether the last solve of `point` has sought its bounds
        self._is_tested = False  # whether the curvature was found positive, here or a negligible step away
        self._ceiling = np.inf  # the least upper estimate of the energy, from this solve or an earlier one
        self.steps = 0  # accepted ones
        self.rotation = np.zeros(0)  # the last accepted one
        self.obstacle: str | None = "the run has not ended"  # None at a minimum

    def run(self, mo_coeff: np.ndarray) -> Iterator[Point]:
        """The start, the point after each accepted step, and the last one again once the run has ended."""
        surface = self._surface
        orbitals = surface.orbitals(mo_coeff)
        energy = surface.energy(orbitals, surface.first_density(mo_coeff))
        self._move_to(surface.solve(orbitals, energy, self._pause_at, self._until))
        while True:
            self._sharpen()
            yield self.point
            if not self._advance(may_step=self.steps < self._mc.max_cycle_macro):
                break
            self.steps += 1
        if not self._has_proof:
            self._solve_again(None)
        yield self.point

    @property
    def energy(self) -> float:
        """That of `point`. A paused solve scatters around it, so it is then estimated from above."""
        if self._has_proof:
            return self.point.e_tot
        return self._ceiling if np.isfinite(self._ceiling) else self.point.e_tot

    @property
    def _is_late(self) -> bool:
        return self._surface.elapsed >= self._until

    @property
    def _resolution(self) -> float:
        """A smaller gain of the energy is lost in the error of the RDMs."""
        return max(self._mc.conv_tol, self._least_error)

    def _advance(self, may_step: bool) -> bool:
        """Take one step that lowers the energy. If there is none, `obstacle` says why."""
        solves = 0
        while not self._is_late:
            point = self.point
            rotation = self._subspace.step(point.expansion.gradient, self._response(), self.radius)
            if rotation.gain > self._resolution or point.gradient_norm > self._threshold:
                if not may_step:
                    return self._stop("max_cycle_macro was reached")
                if self.radius < _LEAST_RADIUS:
                    return self._stop("no step lowers the energy")
                if self._try_step(rotation):
                    return True
                continue

            solves += 1
            excess = point.inner_gradient / (_INNER_GRADIENT * self._threshold)
            least_pause = _LEAST_PAUSE * self._least_error
            if point.field_change > self._threshold:
                if solves > 10 * _MOST_SOLVES:
                    return self._stop("the solvent has not settled")
                self._solve_again(self._pause_at)
            elif excess > 1 and not self._has_proof and self._pause_at > least_pause:
                self._solve_again(max(self._pause_at / min(1.5 * excess, 10), least_pause))
            elif not self._is_tested:
                test = CurvatureTest(self._surface, point, self._mc.ah_max_cycle, self._until)
                if lower := self._way_down(test):
                    if not may_step:
                        return self._stop("max_cycle_macro was reached on a saddle point")
                    self._changes.extend(test.changes)
                    self._accept(*lower)
                    return True
                self._is_tested = test.is_complete and not self._is_late
            elif not self._has_proof:
                self._solve_again(None)
                if self._is_late:
                    is_flat = self.point.gradient_norm <= self._threshold
                    return self._stop(None if is_flat else "max_time was reached")
            else:
                return self._stop(None)
        return self._stop("max_time was reached")

    def _stop(self, obstacle: str | None) -> bool:
        self.obstacle = obstacle
        return False

    def _try_step(self, rotation: Rotation) -> bool:
        """Whether the step was accepted. The radius follows the share of its promise that it kept."""
        point, surface = self.point, self._surface
        orbitals = surface.turned(point, rotation.angles)
        energy = surface.energy(orbitals, point.rdms.one)
        at_old_rdms = energy.of(point.rdms) - point.e_tot
        if at_old_rdms > 2 * rotation.relaxation + self._mc.conv_tol / 100:  # not worth a solve
            return self._reject(rotation, at_old_rdms - rotation.relaxation)

        # Near a degeneracy a rough solve gives a false gradient, so only a large gain loosens the next one.
        self._pause_at = min(self._wanted_error(), max(self._pause_at, rotation.gain))
        trial = surface.solve(orbitals, energy, self._pause_at, self._until)
        excess = trial.e_tot - trial.energy.of(point.rdms)
        if excess > max(point.error / 2, trial.error / 2, LEAST_ERROR * self._threshold):
            # The old RDMs are better, so the solver is still on its way to another state.
            self._pause_at = min(self._pause_at, excess) / _TOO_ROUGH
            trial = surface.solve_again(trial, self._pause_at, self._until)
        change = energy_change(point, trial)
        if any(result.status is Status.MAX_TIME for result in trial.results):
            change = max(change, at_old_rdms, trial.e_tot + trial.error - point.e_tot - point.error)
        if not change < 0:
            self._changes.append(Change(trial.solved - point.solved, trial.rdms - point.rdms))
            if at_old_rdms < 0 and not self._has_proof and not self._is_late:  # the old RDMs were too rough
                self._solve_again(self._pause_at / _TOO_ROUGH)
            return self._reject(rotation, change)

        if -change > _GOOD * rotation.gain:
            self.radius = min(max(self.radius, 2 * rotation.length), self._mc.max_stepsize)
        elif -change < _POOR * rotation.gain and rotation.gain > self._resolution:
            self.radius = rotation.length / 2
        if -change > self._resolution:
            self._is_tested = False
        if rotation.gain < self._resolution and trial.gradient_norm > point.gradient_norm:  # it is noise
            self._pause_at = max(self._pause_at / _TOO_ROUGH, self._least_error)
        self._accept(trial, rotation.angles)
        return True

    def _reject(self, rotation: Rotation, change: float) -> bool:
        """The model's error grows at least as the cube of the step."""
        kept_share = rotation.gain / (rotation.gain + max(change, 0.0)) if rotation.gain > 0 else 0.0
        shrinkage = (kept_share / 4) ** (1 / 3)
        self.radius = rotation.length * float(np.clip(shrinkage, 0.1, 0.5))
        self._log.info("a step of length %.1e is rejected: it would add %.1e Eh", rotation.length, change)
        return False

    def _way_down(self, test: CurvatureTest) -> tuple[Point, np.ndarray] | None:
        """A point that is clearly lower than the stationary one, with the angles that lead there."""
        point, surface = self.point, self._surface
        for rotation in test.descents(_FIRST_RADIUS * self._mc.max_stepsize):
            for multiple in _ESCAPES:
                gain = multiple**2 * rotation.gain
                if gain < self._resolution or self._is_late:
                    break
                orbitals = surface.turned(point, multiple * rotation.angles)
                energy = surface.energy(orbitals, point.rdms.one)
                pause_at = min(gain / 10, _FIRST_ERROR)
                trial = surface.solve(orbitals, energy, pause_at, self._until)
                change = max(energy_change(point, trial), trial.e_tot + trial.error - point.e_tot)
                self._log.info("a step off the stationary point changes the energy by %.1e Eh", change)
                if change < -self._resolution:
                    self._pause_at = pause_at
                    self.radius = abs(multiple) * _FIRST_RADIUS * self._mc.max_stepsize
                    return trial, multiple * rotation.angles
        return None

    def _accept(self, point: Point, angles: np.ndarray) -> None:
        if self._previous:
            self._changes.append(self._last_change())
        self._previous = self.point.solved, self.point.rdms
        self.rotation = self.point.expansion.rotation(angles)
        self._move_to(point)

    def _move_to(self, point: Point) -> None:
        self.point = point
        self._ceiling = min(self._ceiling, point.e_tot + point.error)
        self._has_proof = self._surface.is_cheap
        self._subspace = Subspace(point.expansion, len(point.expansion.gradient), self._mc.ah_max_cycle)

    def _last_change(self) -> Change:
        assert self._previous is not None
        integrals, rdms = self._previous
        return Change(self.point.solved - integrals, self.point.rdms - rdms)

    def _response(self) -> np.ndarray:
        changes = [*self._changes, self._last_change()] if self._previous else self._changes
        return response_factor(changes, self.point.expansion)

    def _wanted_error(self) -> float:
        wanted = self.point.error_per_gradient * self.point.gradient_norm
        return min(max(wanted, LEAST_ERROR * self._threshold), _FIRST_ERROR)

    def _sharpen(self) -> None:
        """Solve as exactly as the gradient here calls for."""
        for _ in range(_MOST_SOLVES):
            if self._has_proof or self._is_late or self._pause_at <= _TOO_ROUGH * self._wanted_error():
                return
            self._solve_again(self._wanted_error())

    def _solve_again(self, pause_at: float | None) -> None:
        """In the same orbitals. Without `pause_at` it seeks the bounds, in all the time that is left."""
        point = self.point
        until = self._surface.max_time if pause_at is None else self._until
        self._move_to(self._surface.solve_again(point, pause_at, until))
        if pause_at is None:
            self._has_proof = True
        else:
            self._pause_at = pause_at
