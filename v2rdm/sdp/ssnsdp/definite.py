"""Proofs that the operator blocks are positive definite. A Ritz value is none, since it errs upward."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.linalg import solve_triangular

from ..blocks.operator import OperatorKind
from ..certify.bounds import ROUNDING
from ..footprint import factorisation_memory
from ..linalg import lapack
from ..linalg.conjugate_gradients import conjugate_gradients
from ..linalg.davidson import Product, orthonormal, overlaps
from ..matrix_free.products import OperatorBlock
from ..matrix_free.stack import Stack
from ..parallel.communicator import Communicator
from ..run import Run

# Of one test. Ten thousand tests, which no run comes near, stay below 1e-10 together.
FAILURE_PROBABILITY = 1e-14
_COLUMNS, _ROUND, _MOST_PRODUCTS = 4, 50, 3000
_ESTIMATE_STEPS = 4
_DIVERGED = 1e20  # rounding errors would then exceed the residual that is sought


def are_definite(kind: OperatorKind, y: np.ndarray, run: Run) -> bool:
    """If not, the stacks follow the directions that have made the test fail.

    Their tests advance in rounds, since most failures show early.
    """
    cores, seed, comm = kind.operators.cores(y), len(run.history.steps), kind.comm
    estimates = kind.each(lambda _, own: own.lowest_eigenvalue(cores, _ESTIMATE_STEPS))
    if comm.largest(min(estimates, default=np.inf) <= 0):
        return False
    widths = [own.vectors.shape[2] for own in kind.stacks for _ in own.blocks]
    spare = run.spare_memory(widths) / run.workers.count
    tests = [_test(own, cores, run, spare, [seed, index]) for index, own in enumerate(kind.stacks)]
    verdicts: list[bool | None] = [None] * len(tests)

    def advance(index: int, stack: Stack) -> None:
        for _ in range(_ROUND):
            if verdicts[index] is None:
                stops = stack.comm.largest(run.workers.interrupted or run.limits.seconds_left <= 0)
                verdicts[index] = False if stops else next(tests[index])

    while comm.largest(None in verdicts) and not comm.largest(False in verdicts):
        kind.each(advance)
    return not comm.largest(False in verdicts)


def _test(stack: Stack, cores: np.ndarray, run: Run, spare: float, seed: list[int]) -> Iterator[bool | None]:
    """None after each product, and then the verdict. `spare` is the memory at hand, in MB."""
    comm = stack.comm
    fits = not comm.largest(factorisation_memory(stack.size) / comm.size > spare)
    factorises = fits and stack.size <= run.parameters.certifier.largest_cholesky
    random = np.random.default_rng(seed).standard_normal((len(stack.blocks), stack.size, _COLUMNS))
    change, product = _balanced(stack, cores)
    steps = by_random_vectors(product, random[:, stack.own], comm)
    (proven, direction), products = next(steps), 1
    # Before a factorisation, a round of products is the cheaper way to a failure.
    while proven is None and not (factorises and products > _ROUND):
        yield None
        (proven, direction), products = next(steps), products + 1
    if factorises and proven is not False:
        proven = all(by_factorisation(block, cores) for block in stack.blocks)
        if not proven:
            direction = next((last for verdict, last in steps if verdict is not None), direction)
    if not proven:
        stack.follow(change(direction))
    yield bool(proven)


def by_factorisation(block: OperatorBlock, cores: np.ndarray, height: int = 256) -> bool:
    """Whether Cholesky's method succeeds on a diagonal that is lowered by its worst rounding error.

    Only the lower triangle is held, in bands of rows that are dealt to the block's processes in turn.
    """
    size, comm = block.size, block.comm
    bands = [slice(start, min(start + height, size)) for start in range(0, size, height)]
    own = range(comm.rank, len(bands), comm.size)
    rows = dict(zip(own, block.lower_bands(cores, [bands[index] for index in own]), strict=True))
    for index, band in rows.items():
        diagonal = np.einsum("ii->i", band[:, bands[index]])
        diagonal *= 1 - ROUNDING * (size + 1) ** 2 / 8
        diagonal -= ROUNDING * size**0.5 * np.abs(cores).max()
    for index, span in enumerate(bands):
        finished = comm.sum(
            rows.pop(index) if index in rows else np.zeros((span.stop - span.start, span.stop))
        )
        before = finished[:, : span.start]
        pivot = finished[:, span] - before @ before.T
        if comm.largest(not lapack.cholesky_in_place(pivot)):
            return False
        for band in rows.values():
            reduced = band[:, span] - band[:, : span.start] @ before.T
            band[:, span] = solve_triangular(pivot, reduced.T, lower=True, check_finite=False).T
    return True


def by_random_vectors(
    times: Product, gaussian: np.ndarray, comm: Communicator
) -> Iterator[tuple[bool | None, np.ndarray]]:
    """Whether conjugate gradients reduce Gaussian vectors to almost nothing, under positive curvature.

    Their polynomial then has only positive roots, so it shortens no component along an eigenvector whose
    eigenvalue is not positive. If there is one, every vector was nearly orthogonal to it by chance.
    Each product gives None until the verdict, and its directions, which lean toward the lowest eigenvectors.
    """
    # A standard normal number is below t with a probability of at most t √(2/π). Half covers rounding.
    unlikely = FAILURE_PROBABILITY ** (1 / gaussian.shape[2]) * math.sqrt(math.pi / 2) / 2

    def dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return comm.sum(np.einsum("bij,bij->bj", left, right))[:, None]

    steps = conjugate_gradients(lambda columns, _: times(columns), lambda columns: columns, gaussian, dot)
    for found in islice(steps, _MOST_PRODUCTS):
        if not np.all((found.curvature > 0) & (found.overlap < _DIVERGED)):
            break
        if np.all(found.overlap < unlikely**2):
            yield True, found.direction
            return
        yield None, found.direction
    yield False, found.direction


def _balanced(stack: Stack, cores: np.ndarray) -> tuple[Product, Product]:
    """C and Cᵀ M C, for a C that gives M a unit diagonal and then lifts its lowest eigenvalues.

    C only hastens the test: if the product is definite, then so is M.
    """
    comm, roots = stack.comm, stack.diagonal**-0.5

    def scaled(columns: np.ndarray) -> np.ndarray:
        return roots * stack.times(cores, roots * columns, 1.0)

    basis = orthonormal(stack.whole(stack.vectors / roots).reshape(len(stack.blocks), stack.size, -1))[
        :, stack.own
    ]
    reduced = overlaps(basis, scaled(basis), comm)
    values, vectors = comm.on_first(lambda: tuple(np.linalg.eigh(reduced)))
    basis, lifts = basis @ vectors, np.clip(values, 1e-8, 1.0)[:, :, None] ** -0.5 - 1

    def lifted(columns: np.ndarray) -> np.ndarray:
        return columns + basis @ (lifts * overlaps(basis, columns, comm))

    return lambda columns: roots * lifted(columns), lambda columns: lifted(scaled(lifted(columns)))
