"""Starting points for a sequence of problems that differ in b alone."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..solution import Iterate

_LARGEST_WEIGHT = 4.0


class Predictor:
    """Writes a new b as an affine combination of the last few, and combines their solutions likewise."""

    def __init__(self) -> None:
        self._solved: deque[tuple[np.ndarray, Iterate]] = deque(maxlen=3)

    def remember(self, b: np.ndarray, iterate: Iterate) -> None:
        self._solved.append((b, replace(iterate, interior=False)))

    def start(self, b: np.ndarray) -> Iterate | None:
        if not self._solved:
            return None
        *earlier, (last_b, last) = self._solved
        while earlier:
            changes = np.transpose([old_b - last_b for old_b, _ in earlier])
            weights = np.linalg.lstsq(changes, b - last_b, rcond=None)[0]
            # Large weights would magnify the errors of the old solutions.
            if np.abs(weights).max() <= _LARGEST_WEIGHT:
                iterates, shares = [*(old for _, old in earlier), last], [*weights, 1 - weights.sum()]
                y, x, s = (np.dot(shares, [getattr(old, name) for old in iterates]) for name in "yxs")
                by_block = zip(*(old.factors for old in iterates), strict=True)
                return replace(last, y=y, x=x, s=s, factors=tuple(_mixed(rs, shares) for rs in by_block))
            del earlier[0]
        return last


def _mixed(factors: Sequence[np.ndarray], shares: Sequence[float]) -> np.ndarray:
    """A factor for the leading positive part of Σ share · R Rᵀ."""
    ranks = [factor.shape[1] for factor in factors]
    if not any(ranks):
        return factors[-1]
    basis, triangle = np.linalg.qr(np.hstack(factors))
    values, vectors = np.linalg.eigh(triangle * np.repeat(shares, ranks) @ triangle.T)
    kept = np.flatnonzero(values > 0)[-max(ranks) :]
    return basis @ (vectors[:, kept] * np.sqrt(values[kept]))
