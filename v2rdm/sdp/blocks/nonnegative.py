"""Scalars that must not be negative."""

import numpy as np

from ..backend.projector import Operator, PositivePart
from ..cone import Cone
from ..device import Device
from ..problem import Problem
from .interface import StepSettings
from .packed import PackedKind


class NonnegativeKind(PackedKind):
    def __init__(self, problem: Problem, device: Device) -> None:
        whole = problem.cone
        rows = slice(whole.order - whole.scalars, whole.order)
        super().__init__(problem, Cone((), whole.scalars), whole.scalar_span, rows, device)

    def positive_part(self, z: np.ndarray, step: StepSettings, followed: None) -> PositivePart:
        return PositivePart(np.maximum(z, 0.0), ranks=[], cost=0.0)

    def derivative(self, z: np.ndarray, step: StepSettings, mu: float) -> tuple[Operator, float]:
        return lambda h: np.where(z > 0, h, 0.0), 0.0
