"""The scale D that makes D⁻¹ (X + floor) D⁻¹ equal D (S + floor) D."""

import numpy as np


def balancing_factors(x: np.ndarray, s: np.ndarray, x_floor: float, s_floor: float) -> np.ndarray:
    """For the diagonal entries of X and S."""
    return ((np.abs(x) + x_floor) / (np.abs(s) + s_floor)) ** 0.25


def balancing_matrices(x: np.ndarray, s: np.ndarray, x_floor: float, s_floor: float) -> np.ndarray:
    """For symmetric matrices, or stacks of them. D² is the geometric mean of X and S⁻¹."""
    root = _power(s, 0.5, s_floor)
    middle = _power(root @ _power(x, 1.0, x_floor) @ root, 0.5)
    return _power(np.linalg.solve(root, np.linalg.solve(root, middle).swapaxes(-1, -2)), 0.5)


def _power(matrix: np.ndarray, exponent: float, floor: float = 0.0) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * ((np.abs(values) + floor) ** exponent)[..., None, :] @ vectors.swapaxes(-1, -2)
