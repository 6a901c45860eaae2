"""The orbital step: Newton's, within a trust region, for the Hessian H − Y Yᵀ.

H is the Hessian at fixed RDMs, and Y Yᵀ their response. As in PySCF, the energy changes by 2 g·x + x·H x.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

_RESIDUAL = 0.05  # the share of the gradient that the step may leave
_LEAST_CURVATURE = 1e-3  # in the preconditioner
# The response is learnt from inexact RDMs, so it may cancel no more than this share of any curvature.
_LARGEST_RESPONSE = 0.97


class Hessian(NamedTuple):
    times: Callable[[np.ndarray], np.ndarray]
    diagonal: np.ndarray
    response: np.ndarray  # Y


class Rotation(NamedTuple):
    angles: np.ndarray
    gain: float  # the predicted fall of the energy


def newton_step(gradient: np.ndarray, hessian: Hessian, radius: float, most_products: int) -> Rotation:
    """The best step in a subspace, which grows by Davidson's method."""
    basis = images = np.zeros((0, len(gradient)))
    step, residual, shift = Rotation(np.zeros_like(gradient), 0.0), gradient, 0.0
    for _ in range(min(most_products, len(gradient))):
        direction = residual / np.maximum(np.abs(hessian.diagonal + shift), _LEAST_CURVATURE)
        length = np.linalg.norm(direction)
        for _ in range(2):
            direction -= basis @ direction @ basis
        if not np.linalg.norm(direction) > 1e-8 * length:
            break
        basis = np.vstack([basis, direction / np.linalg.norm(direction)])
        images = np.vstack([images, hessian.times(basis[-1])])
        fixed = (basis @ images.T + images @ basis.T) / 2
        response = _limited(hessian.response, basis, fixed)
        relaxed = images - basis @ response @ response.T
        curvature, slope = fixed - (own := basis @ response) @ own.T, basis @ gradient
        weights, shift = _within_radius(slope, curvature, radius)
        step = Rotation(weights @ basis, -float(weights @ (2 * slope + curvature @ weights)))
        residual = gradient + weights @ relaxed + shift * step.angles
        if np.linalg.norm(residual) <= _RESIDUAL * np.linalg.norm(gradient):
            break
    return step


def stretched(
    step: Rotation, gradient: np.ndarray, last_gradient: np.ndarray, last: Rotation, radius: float
) -> Rotation:
    """In a curved valley Newton's steps fall short. If the last one did, the next is made longer."""
    length, slope = np.linalg.norm(step.angles), last_gradient @ last.angles
    if not (slope < 0 and length > 0):
        return step
    left = np.clip(gradient @ last.angles / slope, 0.0, 0.5)  # the share of the slope that remains
    cosine = max(step.angles @ last.angles, 0.0) / (length * np.linalg.norm(last.angles))
    return step._replace(angles=step.angles * min(1 + cosine**2 * left / (1 - left), radius / length))


def _limited(response: np.ndarray, basis: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(fixed)
    whitened = vectors.T @ basis @ response / np.sqrt(np.abs(values) + 1e-14)[:, None]
    shares, modes = np.linalg.eigh(whitened.T @ whitened)
    return response @ modes * np.sqrt(_LARGEST_RESPONSE / np.maximum(shares, _LARGEST_RESPONSE))


def _within_radius(slope: np.ndarray, curvature: np.ndarray, radius: float) -> tuple[np.ndarray, float]:
    """The minimum of the quadratic model in a ball, and the level shift that gives it."""
    values, vectors = np.linalg.eigh(curvature)
    forces = -slope @ vectors

    def excess(shift: float) -> float:
        return float(np.linalg.norm(forces / (values + shift))) - radius

    shift = max(-values[0], 0.0) + 1e-10
    if excess(shift) > 0:
        shift = brentq(excess, shift, shift + 2 * np.linalg.norm(forces) / radius, xtol=1e-14)
    return vectors @ (forces / (values + shift)), shift
