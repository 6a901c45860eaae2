"""Preconditioned conjugate gradients. The caller decides when they have gone far enough."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np


class Approximation(NamedTuple):
    solution: np.ndarray
    residual: np.ndarray
    overlap: Any  # The residual's squared norm under the preconditioner.
    direction: np.ndarray  # Of the last step.
    curvature: Any  # Of that direction. All are positive if the matrix is definite.


def conjugate_gradients(
    product: Callable[[np.ndarray, np.ndarray], np.ndarray],
    precondition: Callable[[np.ndarray], np.ndarray],
    rhs: np.ndarray,
    dot: Callable[[np.ndarray, np.ndarray], Any] = np.vdot,
) -> Iterator[Approximation]:
    """Ever better solutions, from zero on. A `dot` for each column solves for each on its own.

    `product` gets a direction p, and also the vector that `precondition` would turn into p.
    """
    solution = np.zeros_like(rhs)
    search = np.zeros_like(rhs)
    source = np.zeros_like(rhs)
    residual = rhs
    last_overlap = np.inf
    curvature = np.inf
    while np.all(curvature != 0):
        preconditioned = precondition(residual)
        overlap = dot(residual, preconditioned)
        yield Approximation(solution, residual, overlap, search, curvature)
        if not np.all(overlap > 0):
            return
        beta = overlap / last_overlap
        last_overlap = overlap
        search = preconditioned + beta * search
        source = residual + beta * source
        image = product(search, source)
        curvature = dot(search, image)
        length = overlap / np.where(curvature == 0, np.inf, curvature)
        solution = solution + length * search
        residual = residual - length * image
