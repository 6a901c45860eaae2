"""Newton's step within a trust region, and the lowest curvature, for the Hessian H − Y Yᵀ.

H is the Hessian at fixed RDMs, and Y Yᵀ their response. As in PySCF, the energy changes by 2 g·x + x·H x.
A product with H costs a Fock matrix, so all questions about one point share one growing subspace.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg
from scipy.optimize import brentq

_RESIDUAL = 0.05  # the share of the gradient that the step may leave
_LEAST_SHIFT = 0.1  # times the gradient's norm; keeps its noise from turning orbitals that cost nothing
# The response is learnt from inexact RDMs, so in a step it may cancel no more than this share of a curvature.
_LARGEST_RESPONSE = 0.97
_MODE_RESIDUAL = 0.25  # of the lowest eigenvalue, which then has the right sign
# A random direction looks like a converged mode, until the products have brought out the few low ones.
_LEAST_DIRECTIONS = 10


class Hessian(Protocol):
    def times(self, angles: np.ndarray) -> np.ndarray: ...

    def scaled(self, vector: np.ndarray, power: float, shift: float = 0.0) -> np.ndarray: ...


class Rotation(NamedTuple):
    angles: np.ndarray
    gain: float  # the predicted fall of the energy
    relaxation: float  # the part of it that needs the RDMs to respond

    @property
    def length(self) -> float:
        return float(np.linalg.norm(self.angles))


class Mode(NamedTuple):
    direction: np.ndarray  # of unit length
    curvature: float


class Subspace:
    """Orthonormal directions, as rows, with their products with H. It grows by Davidson's method."""

    def __init__(self, hessian: Hessian, size: int, most_products: int) -> None:
        self._hessian = hessian
        self._most_products = most_products  # for each question
        self._basis = np.zeros((0, size))
        self._images = np.zeros((0, size))

    def add(self, direction: np.ndarray) -> bool:
        """Whether the direction was new."""
        length = np.linalg.norm(direction)
        for _ in range(2):
            direction = direction - self._basis @ direction @ self._basis
        if not np.linalg.norm(direction) > 1e-8 * length:
            return False
        direction = direction / np.linalg.norm(direction)
        self._basis = np.vstack([self._basis, direction])
        self._images = np.vstack([self._images, self._hessian.times(direction)])
        return True

    def times(self, angles: np.ndarray) -> np.ndarray:
        """H x, for an x within the subspace."""
        return self._basis @ angles @ self._images

    def step(self, gradient: np.ndarray, response: np.ndarray, radius: float) -> Rotation:
        """The lowest point of the model within the radius."""
        norm = float(np.linalg.norm(gradient))
        rotation, residual, shift = self._best_step(gradient, response, radius)
        for _ in range(self._most_products):
            if np.linalg.norm(residual) <= _RESIDUAL * norm:
                break
            if not self.add(self._hessian.scaled(residual, -1, shift)):
                break
            rotation, residual, shift = self._best_step(gradient, response, radius)
        return rotation

    def lowest_mode(self, response: np.ndarray) -> Mode:
        """The lowest eigenvector of H − Y Yᵀ relative to the preconditioner, which keeps the signs.

        The search goes on from the directions that are there, so one of them should be random.
        """
        for column in response.T:
            self.add(self._hessian.scaled(column, -1))
        for remaining in range(self._most_products, -1, -1):
            relaxed = self._images - self._basis @ response @ response.T
            weighted = np.array([self._hessian.scaled(direction, 1) for direction in self._basis])
            values, vectors = linalg.eigh(self._basis @ relaxed.T, self._basis @ weighted.T)
            residual = vectors[:, 0] @ (relaxed - values[0] * weighted)
            correction = self._hessian.scaled(residual, -1)
            is_found = residual @ correction <= (_MODE_RESIDUAL * values[0]) ** 2
            is_early = values[0] > 0 and len(self._basis) < _LEAST_DIRECTIONS
            if (is_found and not is_early) or not remaining or not self.add(correction):
                break
        length = np.linalg.norm(vectors[:, 0])
        return Mode(vectors[:, 0] @ self._basis / length, float(values[0] / length**2))

    def _best_step(
        self, gradient: np.ndarray, response: np.ndarray, radius: float
    ) -> tuple[Rotation, np.ndarray, float]:
        """The step within the subspace, the gradient that it leaves, and its level shift."""
        norm = float(np.linalg.norm(gradient))
        if not len(self._basis) or not norm:
            return Rotation(np.zeros_like(gradient), 0.0, 0.0), gradient, _LEAST_SHIFT * norm
        fixed = self._basis @ self._images.T
        fixed = (fixed + fixed.T) / 2
        response = _limited(response, self._basis, fixed)
        projected = self._basis @ response
        curvature = fixed - projected @ projected.T
        slope = self._basis @ gradient
        weights, shift = _within_radius(slope, curvature, radius, _LEAST_SHIFT * norm)

        angles = weights @ self._basis
        responding = weights @ projected
        gain = -float(weights @ (2 * slope + curvature @ weights))
        residual = gradient + weights @ self._images - response @ responding + shift * angles
        return Rotation(angles, gain, float(responding @ responding)), residual, shift


def _limited(response: np.ndarray, basis: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(fixed)
    whitened = vectors.T @ basis @ response / np.sqrt(np.abs(values) + 1e-14)[:, None]
    shares, modes = np.linalg.eigh(whitened.T @ whitened)
    return response @ modes * np.sqrt(_LARGEST_RESPONSE / np.maximum(shares, _LARGEST_RESPONSE))


def _within_radius(
    slope: np.ndarray, curvature: np.ndarray, radius: float, least_shift: float
) -> tuple[np.ndarray, float]:
    """The minimum of the quadratic model in a ball, and the level shift that gives it."""
    values, vectors = np.linalg.eigh(curvature)
    forces = -slope @ vectors

    def excess(shift: float) -> float:
        return float(np.linalg.norm(forces / (values + shift))) - radius

    shift = max(-values[0], 0.0) + max(least_shift, 1e-10)
    if excess(shift) > 0:
        shift = brentq(excess, shift, shift + 2 * np.linalg.norm(forces) / radius, xtol=1e-14)
    return vectors @ (forces / (values + shift)), shift
