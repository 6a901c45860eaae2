"""Steps aside that make a first-order point feasible, on one side at a time.

X's infeasibility is the penalty times the drift of S, and y's is the drift of X over the penalty. So the
penalty falls, or rises, stage by stage. A single jump would freeze the errors that a slow change removes.
"""

from collections.abc import Callable, Generator

import numpy as np

from ..linalg.projection import project
from .first_order import FirstOrder
from .scaling import X_FLOOR

# The first multiple of the penalty, and the factor from stage to stage.
_FOR_X, _FALL, _PLUNGE = 1e-3, 0.5, 0.15
_FOR_Y, _RISE = 2e3, 2.5
# The lower bound charges every row alike, so the scale may not favour rows whose S is tiny.
_S_FLOOR = 1e-2
_LARGEST_MARGIN = 1e-3  # too large a margin has no solution


def restored_x(
    method: FirstOrder, stage: int, is_frozen: Callable[[], bool]
) -> Generator[np.ndarray, None, None]:
    """Ever more nearly feasible X ⪰ 0, one for each `stage` steps.

    The bound freezes while y crosses a nearly flat valley, and a much smaller penalty takes it across.
    """
    descent, iterate = method.descent, method.iterate()
    with method.aside():
        scaling = method.layout.balancing(iterate.x, iterate.s, X_FLOOR, _S_FLOOR, _FOR_X * method.sigma)
        method.splitting.release()
        descent.start(method.splitting_under(scaling, iterate.y), iterate.x, iterate.s)
        del iterate
        while True:
            for _ in range(stage - 1):
                descent.step()
            yield method.splitting.scaling.apply(descent.point.x) if descent.is_double else exact_x(method)
            descent.multiply_penalty(_PLUNGE if is_frozen() else _FALL)


def exact_x(method: FirstOrder) -> np.ndarray:
    """The latest X, without its scale, and semidefinite to double precision."""
    splitting = method.splitting
    return splitting.scaling.apply(project(splitting.problem.cone, method.point.z, splitting.workers)[0])


def restored_y(method: FirstOrder, stage: int, cost: float) -> Generator[np.ndarray, None, None]:
    """The same for y. The steps ask S for a margin that raises the objective by `cost`.

    They then need not converge to become feasible.
    """
    descent, problem = method.descent, method.splitting.problem
    (trace,) = problem.ranks.totals(method.point.x[problem.cone.diagonal].sum())
    margin, factor = min(cost / (trace + 1e-30), _LARGEST_MARGIN), _FOR_Y
    with method.aside():
        descent.splitting = descent.splitting.with_margin(margin)
        while True:
            descent.multiply_penalty(factor)
            for _ in range(stage - 1):
                descent.step()
            yield descent.point.y
            factor = _RISE
