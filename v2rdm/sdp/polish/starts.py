"""Where the polish starts: near a first-order iterate, at the problem's centre, or from cold."""

import numpy as np

from ..backend.projection import eigen_costs, spectrum
from ..cone import Cone, pack
from ..parallel.workers import Workers
from .free_variables import FreeVariables, InteriorPoint
from .panels import Panels

# The starting X·S over ‖F‖ ‖Z‖. With less, the first steps jam at the boundary of the cone.
_GAP_PER_RESIDUAL = 0.6
# The same after a warm start, whose Z is nearer the solution than its residual suggests.
_WARM_GAP_PER_RESIDUAL = 0.2
# The least ‖F‖ over ‖Z‖ that is believed, so that the point stays clear of rounding errors.
_LEAST_RESIDUAL = 2e-11
# The starting X·S at the centre, over the norm of the objective along the free variables.
_CENTRAL_GAP = 2.0
# The least multiple of the identity in a cold start, as in SDPT3.
_LEAST_COLD_START = 10.0


def smoothed_pair(
    cone: Cone, z: np.ndarray, residual_norm: float, warm: bool, workers: Workers
) -> tuple[np.ndarray, np.ndarray]:
    """Definite X and σS on the central path, whose difference is a first-order method's Z.

    Each eigenvalue of Z becomes x − s with x s = τ, and τ follows the norm of the method's residual F,
    which is in the units of Z.
    """
    z_norm = float(np.linalg.norm(z))
    share = _WARM_GAP_PER_RESIDUAL if warm else _GAP_PER_RESIDUAL
    gap = share * max(residual_norm, _LEAST_RESIDUAL * z_norm) * z_norm
    tau = max(gap, np.finfo(float).eps ** 2) / cone.order

    def split(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        larger = (np.abs(values) + np.sqrt(values**2 + 4 * tau)) / 2
        smaller = tau / larger
        return np.where(values > 0, larger, smaller), np.where(values > 0, smaller, larger)

    def split_block(block: int) -> tuple[np.ndarray, np.ndarray]:
        eigen = spectrum(z[cone.span(block)], cone.sizes[block])
        x_values, s_values = split(eigen.values)
        vectors = eigen.vectors
        return pack(vectors.T * x_values @ vectors), pack(vectors.T * s_values @ vectors)

    pairs = workers.map(split_block, eigen_costs(cone))
    pairs.append(split(z[cone.scalar_span]))
    return np.concatenate([x for x, _ in pairs]), np.concatenate([s for _, s in pairs])


def fresh_start(free: FreeVariables) -> InteriorPoint:
    return _central_start(free) or _cold_start(free)


def _central_start(free: FreeVariables) -> InteriorPoint | None:
    """The problem's interior point, with a multiple of S⁻¹ for X. None if there is no such point."""
    problem = free.problem
    if problem.interior is None:
        return None
    s = problem.sparse_a @ problem.interior + problem.c
    panels = Panels(problem.cone)
    if not panels.is_inside(s, Workers()):
        return None
    slope = float(np.linalg.norm(free.x_residual(np.zeros_like(s))))
    gap = _CENTRAL_GAP * slope or 1.0
    return InteriorPoint(problem.interior, gap / problem.cone.order * panels.inverse(s), s)


def _cold_start(free: FreeVariables) -> InteriorPoint:
    """Multiples of the identity, large enough to dominate the data, as infeasible starts need."""
    problem = free.problem
    column_norms = np.sqrt(problem.sparse_a.power(2).sum(axis=0))
    largest_block = max(problem.cone.sizes, default=1)
    x_size = largest_block * np.max((1 + np.abs(problem.b)) / (1 + column_norms), initial=0.0)
    s_size = max(column_norms.max(initial=0.0), float(np.linalg.norm(problem.c)))
    x = max(x_size, _LEAST_COLD_START) * problem.cone.identity()
    s = max(s_size, _LEAST_COLD_START) * problem.cone.identity()
    return InteriorPoint(free.space.origin, x, s)
