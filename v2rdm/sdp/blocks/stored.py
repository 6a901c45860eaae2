"""Semidefinite blocks that are stored."""

from dataclasses import replace

import numpy as np

from ..backend.projector import Operator, PositivePart
from ..backend.tracking import Tracks
from ..cone import Cone
from ..device import Device
from ..parameters import TileParameters
from ..problem import Problem
from .interface import Pace, Projection, StepSettings
from .packed import PackedKind


class StoredKind(PackedKind):
    def __init__(self, problem: Problem, device: Device) -> None:
        cone = Cone(problem.cone.sizes)
        super().__init__(problem, cone, slice(cone.length), slice(cone.order), device)
        self._projector = device.projector(cone)

    def positive_part(self, z: np.ndarray, step: StepSettings, followed: Tracks | None) -> PositivePart:
        return self._projector.positive_part(z, step.precision, step.allowance, followed)

    def stretched(self, projection: Projection, z: np.ndarray, factor: float) -> Projection:
        tracks = projection.followed
        return replace(projection, z=z, followed=tracks and tracks.stretched(factor))

    def definite_part(self, projection: Projection, step: StepSettings) -> np.ndarray:
        return self._projector.definite_part(projection.z, step.precision, projection.followed)

    def derivative(self, z: np.ndarray, step: StepSettings, mu: float) -> tuple[Operator, float]:
        return self._projector.derivative(z, step.precision, mu)


class TiledKind(StoredKind):
    """Stored blocks whose A is made of tiles. They have very many entries, and each step is dear."""

    def __init__(self, problem: Problem, parameters: TileParameters, device: Device) -> None:
        super().__init__(problem, device)
        self.pace = Pace(
            memory=parameters.memory, usual_penalty=parameters.penalty, last_share=parameters.last_share
        )
