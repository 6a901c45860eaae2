"""Proofs that an operator block is positive definite. A Ritz value is none, since it errs upward."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaincinv

from ..blocks.krylov import Product, orthonormal, ritz_pairs
from ..blocks.low_rank import LowRankBlock, operator_cost
from ..blocks.operators import OperatorBlock
from ..footprint import factorisation_memory
from ..linalg import lapack
from ..monitor import Monitor
from ..parallel.ranks import Ranks
from ..parallel.workers import Workers
from ..problem import Problem
from ..proof.bound import ROUNDING

# Of one test. Ten thousand tests, which no run comes near, stay below 1e-10 together.
FAILURE_PROBABILITY = 1e-14
_COLUMNS, _BAND = 16, 256
_ESTIMATE_STEPS, _THREADED_FROM = 5, 500


class DefinitenessTest:
    """`spare_memory` gives the MB that a factorisation may take."""

    def __init__(self, monitor: Monitor, workers: Workers, spare_memory: Callable[[], float]) -> None:
        self._monitor, self._workers, self._spare_memory, self._tests = monitor, workers, spare_memory, 0

    def __call__(self, problem: Problem, blocks: Sequence[LowRankBlock], y: np.ndarray) -> bool:
        """Whether all operator blocks are proven positive definite at y."""
        assert problem.operators is not None
        cores = problem.operators.cores(y)
        estimates = self._workers.run(
            [partial(block.lowest_eigenvalue, cores, _ESTIMATE_STEPS) for block in blocks],
            [operator_cost(block.block.size) for block in blocks],
            [block.is_shared for block in blocks],
        )
        if problem.ranks.largest(-min(estimates, default=1.0)) >= 0:
            return False
        proven = True
        for block, estimate in zip(blocks, estimates, strict=True):
            if (proven or block.is_shared) and not self._proves(block, cores, estimate):
                block.lowest_eigenvalue(
                    cores, 2 * _ESTIMATE_STEPS, search=True
                )  # the steps missed a direction
                proven = False
        return not problem.ranks.largest(not proven)

    def _proves(self, block: LowRankBlock, cores: np.ndarray, estimate: float) -> bool:
        size, ranks = block.block.size, block.block.ranks

        def give_up() -> bool:
            return bool(ranks.largest(self._monitor.seconds_left <= 0))

        if give_up():
            return False
        with self._workers.threaded_blas(size >= _THREADED_FROM):
            if not ranks.largest(factorisation_memory(size) / ranks.size > self._spare_memory()):
                return by_factorisation(block.block, cores)
            self._tests += 1
            seed = ranks.on_first(lambda: self._tests)
            return by_random_vectors(partial(block.times, cores), size, estimate, ranks, give_up, seed)


def by_factorisation(block: OperatorBlock, cores: np.ndarray) -> bool:
    """Whether Cholesky's method succeeds on a diagonal that is lowered by its worst rounding error.

    Only the lower triangle is held, in bands of rows that are dealt to the block's ranks in turn.
    """
    size, ranks = block.size, block.ranks
    bands = [slice(start, min(start + _BAND, size)) for start in range(0, size, _BAND)]
    own = range(ranks.rank, len(bands), ranks.size)
    rows = dict(zip(own, block.lower_bands(cores, [bands[index] for index in own]), strict=True))
    for index, band in rows.items():
        diagonal = np.einsum("ii->i", band[:, bands[index]])
        diagonal *= 1 - ROUNDING * (size + 1) ** 2 / 8
        diagonal -= ROUNDING * size**0.5 * np.abs(cores).max()
    for index, span in enumerate(bands):
        finished = ranks.sum(
            rows.pop(index) if index in rows else np.zeros((span.stop - span.start, span.stop))
        )
        before = finished[:, : span.start]
        pivot = finished[:, span] - before @ before.T
        if ranks.largest(not lapack.cholesky_in_place(pivot)):
            return False
        for band in rows.values():
            reduced = band[:, span] - band[:, : span.start] @ before.T
            band[:, span] = solve_triangular(pivot, reduced.T, lower=True, check_finite=False).T
    return True


def by_random_vectors(
    times: Product, size: int, lowest: float, ranks: Ranks, give_up: Callable[[], bool], seed: int
) -> bool:
    """Randomised Lanczos, in the form of the Chebyshev polynomial on which its error bound rests.

    The polynomial stays within ±1 from just below the estimate `lowest` to above the largest eigenvalue, and
    exceeds `growth` at any eigenvalue ≤ 0. If it leaves Gaussian vectors short, then there is no such
    eigenvalue, or all of them are nearly orthogonal to its eigenvector, which has a known probability. Wrong
    estimates can only make the test fail.
    """
    random, own = np.random.default_rng(seed), ranks.share(size)
    start = orthonormal(random.standard_normal((size, 2)))[own]
    top = 1.1 * float(ritz_pairs(start, times(start), times, 30, size, ranks)[0][0])
    centre, radius = (top + 0.8 * lowest) / 2, (top - 0.8 * lowest) / 2
    unlikely = math.sqrt(2 * gammaincinv(_COLUMNS / 2, FAILURE_PROBABILITY))  # a quantile of χ
    allowed = 2 * math.sqrt(size * _COLUMNS)
    growth = 2 * allowed / unlikely  # the factor of 2 covers rounding
    earlier = random.standard_normal((size, _COLUMNS))[own]
    latest = (times(earlier) - centre * earlier) / radius
    for degree in range(2, math.ceil(math.acosh(growth) / math.acosh(centre / radius)) + 2):
        earlier, latest = latest, (times(latest) - centre * latest) * (2 / radius) - earlier
        if degree % 20 == 0 and (ranks.norm(latest) > allowed or give_up()):
            return False
    return ranks.norm(latest) <= allowed
