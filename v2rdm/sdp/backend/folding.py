"""Short sketches of long vectors."""

import numpy as np

from .arrays import Arrays

_SKETCH_LENGTH = 8191


class Folding:
    """For vectors of this length. Random signs nearly keep the inner products among a few of them."""

    def __init__(self, length: int, arrays: Arrays) -> None:
        folds = length // _SKETCH_LENGTH if length > 3 * _SKETCH_LENGTH else 0
        bits = np.random.default_rng(0).integers(0, 2, (folds, _SKETCH_LENGTH), dtype=np.int8)
        self._signs = arrays.put(2 * bits - 1)
        self._arrays = arrays

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        if not self._signs.size:
            return vector
        folds = vector[: self._signs.size].reshape(self._signs.shape)
        return np.concatenate([self._arrays.folded(folds, self._signs), vector[self._signs.size :]])
