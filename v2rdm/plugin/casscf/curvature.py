"""Whether a stationary point is a minimum, and if not, the way down.

The steps keep whatever symmetry the first orbitals have, so they learn nothing of the directions that break
it. The RDMs' response can make such a direction unstable although H is positive. It is measured by solves
with slightly turned orbitals, whose directions are those of Lanczos's method for H⁻¹ Y Yᵀ: an eigenvalue
above 1 is an instability, and the largest ones are found first.
"""

from collections.abc import Iterator

import numpy as np

from ...run.session import Session
from ..level import mixed_level
from .integrals import Terms
from .newton import Rotation, Subspace
from .response import Change, response_factor
from .surface import Point, Surface, rdms_of

_PROBES = 6
_MOST_PROBED_ORBITALS = 12  # a probe has no symmetry, so in a larger space it would cost more than the run
_PROBE_ENERGY = 1e-3  # hartree, at fixed RDMs
_PROBE_ANGLE = 0.2  # radians
_PROBE_ERROR = 0.2  # of the force on the turned orbitals
_FLAT = 1e-4  # a curvature that is no more negative is lost in the errors of the RDMs


class CurvatureTest:
    def __init__(self, surface: Surface, point: Point, most_products: int, until: float) -> None:
        self._surface = surface
        self._point = point
        self._until = until
        self._size = len(point.expansion.gradient)
        self._subspace = Subspace(point.expansion, self._size, most_products)
        self._random = np.random.default_rng(0)
        self.changes: list[Change] = []  # what the probes have found
        self.is_complete = True  # unless the time has run out

    def descents(self, radius: float) -> Iterator[Rotation]:
        """Steps that promise to lower the energy, those that are cheapest to find first."""
        if not self._size:
            return
        self._subspace.add(self._point.expansion.scaled(self._random.standard_normal(self._size), -0.5))
        yield from self._negative_curvature(radius)
        yield from self._split_level(radius)
        if len(self._point.rdms.one) <= _MOST_PROBED_ORBITALS:
            self._probe()
            yield from self._negative_curvature(radius)

    def _negative_curvature(self, radius: float) -> Iterator[Rotation]:
        mode = self._subspace.lowest_mode(self._response())
        if mode.curvature < -_FLAT:
            slope = self._point.expansion.gradient @ mode.direction
            angles = -np.copysign(radius, slope) * mode.direction
            gain = -mode.curvature * radius**2
            yield Rotation(angles, gain, gain + float(angles @ self._subspace.times(angles)))

    def _split_level(self, radius: float) -> Iterator[Rotation]:
        """The mixture of a degenerate level lies on a ridge, which the orbitals of one state leave."""
        point = self._point
        towards = []
        for result in point.results:
            rdms = rdms_of(result)
            level = mixed_level(result.hamiltonian, rdms.one, rdms.two)
            towards.append(Terms(*level.way_to_state(rdms.one, rdms.two)) if level else rdms - rdms)
        force = point.expansion.forces([self._surface.average(towards)])[:, 0]
        if force.any():
            yield self._subspace.step(force, self._response(), radius)

    def _probe(self) -> None:
        point, subspace = self._point, self._subspace
        sessions = [Session() for _ in point.results]
        force = point.expansion.scaled(self._random.standard_normal(self._size), 0.5)
        probed: list[np.ndarray] = []
        for _ in range(min(_PROBES, self._size)):
            if self._surface.elapsed >= self._until:
                break
            force *= _PROBE_ENERGY / np.linalg.norm(force)
            angles = subspace.step(force, self._response(), 1.0).angles
            for earlier in probed:
                image = subspace.times(earlier)
                angles = angles - earlier * (angles @ image) / (earlier @ image)
            stiffness = angles @ subspace.times(angles)
            if not stiffness > 0:
                break
            angles = angles * min(np.sqrt(_PROBE_ENERGY / stiffness), _PROBE_ANGLE / np.linalg.norm(angles))
            probed.append(angles)

            change = point.expansion.coupling.change(point.expansion.generator(angles))
            turned = Terms(point.solved.one + change.one, point.solved.two + change.two)
            error = point.error_per_gradient * _PROBE_ERROR * float(np.linalg.norm(subspace.times(angles)))
            rdms = self._surface.probe(turned, sessions, min(error, _PROBE_ENERGY / 10), self._until)
            self.changes.append(Change(change, rdms - point.rdms))
            force = point.expansion.forces([self.changes[-1].rdms])[:, 0]
            if not force.any():
                break
        self.is_complete = self._surface.elapsed < self._until

    def _response(self) -> np.ndarray:
        return response_factor(self.changes, self._point.expansion)
