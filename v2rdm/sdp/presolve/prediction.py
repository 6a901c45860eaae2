"""Starting points for a sequence of problems that differ in b alone."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..solution import Iterate

# So many solutions are combined. Three follow a curved path.
_MEMORY = 3
# A larger weight would magnify the errors of the old solutions.
_LARGEST_WEIGHT = 4.0


class Predictor:
    """Writes a new b as an affine combination of the last few, and combines their solutions likewise."""

    def __init__(self) -> None:
        self._solved: deque[tuple[np.ndarray, Iterate]] = deque(maxlen=_MEMORY)

    def remember(self, b: np.ndarray, iterate: Iterate) -> None:
        self._solved.append((b, replace(iterate, interior=False)))

    def start(self, b: np.ndarray) -> Iterate | None:
        if not self._solved:
            return None
        *earlier, (last_b, last) = self._solved
        while earlier:
            changes = np.transpose([old_b - last_b for old_b, _ in earlier])
            weights = np.linalg.lstsq(changes, b - last_b, rcond=None)[0]
            if np.abs(weights).max() <= _LARGEST_WEIGHT:
                return _combined([*(old for _, old in earlier), last], [*weights, 1 - weights.sum()])
            del earlier[0]
        return last


def _combined(iterates: Sequence[Iterate], shares: Sequence[float]) -> Iterate:
    by_block = zip(*(iterate.factors for iterate in iterates), strict=True)
    return replace(
        iterates[-1],
        y=np.dot(shares, [iterate.y for iterate in iterates]),
        x=np.dot(shares, [iterate.x for iterate in iterates]),
        s=np.dot(shares, [iterate.s for iterate in iterates]),
        factors=tuple(_mixed(factors, shares) for factors in by_block),
    )


def _mixed(factors: Sequence[np.ndarray], shares: Sequence[float]) -> np.ndarray:
    """A factor for the leading positive part of Σ share · R Rᵀ."""
    ranks = [factor.shape[1] for factor in factors]
    if not any(ranks):
        return factors[-1]
    basis, triangle = np.linalg.qr(np.hstack(factors))
    values, vectors = np.linalg.eigh(triangle * np.repeat(shares, ranks) @ triangle.T)
    kept = np.flatnonzero(values > 0)[-max(ranks) :]
    return basis @ (vectors[:, kept] * np.sqrt(values[kept]))
