"""Proofs that operator blocks are positive definite. A Ritz value is none, since it errs upward."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ...parallel.communicator import Communicator
from .. import lapack
from ..columns import ColumnProducts
from ..conjugate_gradients import conjugate_gradients
from ..davidson import Product, lowest_eigenvectors
from ..projection import ROUNDING, cholesky_rounding
from .leading import Followed, lowest_eigenvalue
from .products import OperatorBlock
from .stack import ScaledStack, Stacks

# Of one test. Ten thousand tests, which no run comes near, stay below 1e-10 together.
FAILURE_PROBABILITY = 1e-14
# Blocks of more rows take the randomised test.
LARGEST_CHOLESKY = 3000
# The random vectors of that test.
_COLUMNS = 4
# All tests advance by this many products at a time, since most failures show early.
_ROUND = 50
_MOST_PRODUCTS = 3000
# Davidson's steps that look for a negative eigenvalue before any test, and between restarts after a failure.
_ESTIMATE_STEPS = 4
# Beyond this squared residual, rounding errors would exceed the residual that is sought.
_DIVERGED = 1e20
# It keeps the weight of a residual of zero finite.
_NEGLIGIBLE = 1e-100


def factorisation_memory(size: int) -> float:
    """The MB of a proof by Cholesky's method."""
    return 4e-6 * size * (size + 1000)


def prove_definite(
    stacks: Stacks,
    scaled: Sequence[ScaledStack],
    followed: Sequence[Followed],
    cores: np.ndarray,
    *,
    spare_memory: float,
    seed: int,
    gives_up: Callable[[], bool],
    comm: Communicator,
) -> tuple[bool, tuple[Followed, ...]]:
    """The verdict on all blocks, and vectors that include the directions which have made a test fail."""
    costs = [stack.cost(_ESTIMATE_STEPS * known.width) for stack, known in zip(stacks, followed, strict=True)]

    def estimate(index: int) -> tuple[float, Followed]:
        return lowest_eigenvalue(scaled[index], followed[index], cores, _ESTIMATE_STEPS)

    estimates = stacks.each(estimate, costs)
    if comm.largest(any(value <= 0 for value, _ in estimates)):
        return False, tuple(vectors for _, vectors in estimates)
    workers = stacks.arrays.host_workers
    tests = [
        _Test(scaled[index], vectors, cores, spare_memory / workers.count, [seed, index])
        for index, (_, vectors) in enumerate(estimates)
    ]

    def stops() -> bool:
        return workers.interrupted or gives_up()

    verdicts: list[bool | None] = [None] * len(tests)
    while comm.largest(None in verdicts) and not comm.largest(False in verdicts):
        verdicts = stacks.each(lambda index: tests[index].advance(stops), costs)
    taught = stacks.each(lambda index: tests[index].end(stops), costs)
    return not comm.largest(False in verdicts), tuple(taught)


class Evidence(NamedTuple):
    verdict: bool | None  # None while the test goes on.
    direction: np.ndarray  # It leans toward the lowest eigenvectors.


class _Failure(NamedTuple):
    change: Product  # C.
    product: Product  # Cᵀ M C.
    directions: np.ndarray


class _Test:
    """That of one stack. Even before a factorisation, a round of products is the cheaper way to a failure."""

    def __init__(
        self, scaled: ScaledStack, followed: Followed, cores: np.ndarray, spare_memory: float, seed: list[int]
    ) -> None:
        self._followed = followed
        self._scaled = scaled
        self._cores = cores
        self._spare_memory = spare_memory
        self._seed = seed
        self._verdict: bool | None = None
        self._failure: _Failure | None = None
        self._rounds = 0
        self._products = self._run()

    def advance(self, stops: Callable[[], bool]) -> bool | None:
        """The verdict after one more round."""
        self._rounds += 1
        for _ in range(_ROUND):
            if self._verdict is not None:
                break
            self._verdict = False if self._scaled.stack.comm.largest(stops()) else next(self._products)
        return self._verdict

    def end(self, stops: Callable[[], bool]) -> Followed:
        """The vectors, with the directions that have made the test fail.

        At the first negative curvature those are half made of harmless eigenvectors, and a repair along them
        would fall short. So they are refined, for as many products again.
        """
        self._products.close()  # It refers to this object, which would wait for the garbage collector.
        if self._failure is None:
            return self._followed
        stack = self._scaled.stack
        change, product, directions = self._failure
        directions = stack.orthonormal(directions)
        refined = lowest_eigenvectors(product, directions, stack.products, _ESTIMATE_STEPS)
        for _ in range(self._rounds * _ROUND // (_ESTIMATE_STEPS + 1)):
            if stack.comm.largest(stops()):
                break
            directions = next(refined)
        return self._followed.widened(stack, change(directions))

    def _run(self) -> Generator[bool | None, None, None]:
        """None after each product, and then the verdict."""
        stack = self._scaled.stack
        needed = factorisation_memory(stack.size) / stack.comm.size
        lacks_memory = stack.comm.largest(needed > self._spare_memory)
        factorises = stack.size <= LARGEST_CHOLESKY and not lacks_memory
        change, product = self._balanced()
        random = stack.placed(stack.gaussian(_COLUMNS, self._seed)[:, stack.local_rows])
        steps = by_random_vectors(product, random, stack.products)
        for evidence in islice(steps, _ROUND if factorises else None):
            if evidence.verdict is not None:
                break
            yield None
        is_definite = bool(evidence.verdict)
        if factorises and evidence.verdict is not False:
            cores = stack.arrays.get(self._cores)
            workers = stack.arrays.host_workers
            is_definite = all(workers.each(lambda block: by_factorisation(block, cores), stack.blocks))
            if not is_definite:
                evidence = next((later for later in steps if later.verdict is not None), evidence)
        if not is_definite:
            self._failure = _Failure(change, product, evidence.direction)
        yield is_definite

    def _balanced(self) -> tuple[Product, Product]:
        """C and Cᵀ M C, for a C that gives M a unit diagonal and then raises its lowest eigenvalues.

        C only hastens the test: if the product is definite, then so is M.
        """
        scaled = self._scaled
        cores = self._cores
        stack = scaled.stack
        roots = scaled.diagonal**-0.5

        def equilibrated(columns: np.ndarray) -> np.ndarray:
            return roots * scaled.times(cores, roots * columns, 1.0)

        basis = stack.orthonormal(self._followed.vectors / roots)
        reduced = stack.products.overlaps(basis, equilibrated(basis))
        values, vectors = stack.comm.on_first(lambda: tuple(np.linalg.eigh(reduced)))
        basis = stack.products.combined(basis, vectors)
        gains = np.clip(values, 1e-8, 1.0)[:, :, None] ** -0.5 - 1

        def deflated(columns: np.ndarray) -> np.ndarray:
            return columns + stack.products.combined(basis, gains * stack.products.overlaps(basis, columns))

        return lambda columns: roots * deflated(columns), lambda v: deflated(equilibrated(deflated(v)))


def by_factorisation(block: OperatorBlock, cores: np.ndarray, height: int = 256) -> bool:
    """Whether Cholesky's method succeeds on a diagonal that is lowered by its worst rounding error.

    Only the lower triangle is held, in bands of rows that are dealt to the block's processes in turn.
    """
    size = block.size
    comm = block.comm
    spans = [slice(start, min(start + height, size)) for start in range(0, size, height)]
    dealt = range(comm.rank, len(spans), comm.size)
    bands = dict(zip(dealt, block.lower_bands(cores, [spans[index] for index in dealt]), strict=True))
    largest_entry = np.abs(cores).max()
    for index, band in bands.items():
        diagonal = np.einsum("ii->i", band[:, spans[index]])
        diagonal *= 1 - cholesky_rounding(size)
        diagonal -= ROUNDING * size**0.5 * largest_entry
    for index, span in enumerate(spans):
        finished = bands.pop(index) if index in bands else np.zeros((span.stop - span.start, span.stop))
        finished = comm.sum(finished)
        before = finished[:, : span.start]
        pivot = finished[:, span] - before @ before.T
        if comm.largest(not lapack.cholesky_in_place(pivot)):
            return False
        for band in bands.values():
            reduced = band[:, span] - band[:, : span.start] @ before.T
            band[:, span] = solve_triangular(pivot, reduced.T, lower=True, check_finite=False).T
    return True


def by_random_vectors(times: Product, gaussian: np.ndarray, products: ColumnProducts) -> Iterator[Evidence]:
    """Whether conjugate gradients reduce Gaussian vectors to almost nothing, under positive curvature.

    Their polynomial then has only positive roots, so it shortens no component along an eigenvector whose
    eigenvalue is not positive. Nor does a weighted mean of their residuals. If there is such an eigenvector,
    and the mean is short, every vector was nearly orthogonal to it by chance.
    """
    # A standard normal number is below t with a probability of at most t √(2/π). Half covers rounding.
    unlikely = FAILURE_PROBABILITY ** (1 / gaussian.shape[2]) * math.sqrt(math.pi / 2) / 2

    steps = conjugate_gradients(
        lambda columns, _: times(columns), lambda columns: columns, gaussian, products.dots
    )
    mean = np.zeros_like(gaussian)
    total_weight = 0.0
    for found in islice(steps, _MOST_PRODUCTS):
        if not np.all((found.curvature > 0) & (found.overlap < _DIVERGED)):
            break
        # The residuals are orthogonal, so these weights give their shortest mean.
        weight = 1 / (found.overlap + _NEGLIGIBLE)
        total_weight = total_weight + weight
        mean += weight / total_weight * (found.residual - mean)
        if np.all(total_weight > unlikely**-2) and np.all(products.dots(mean, mean) < unlikely**2):
            yield Evidence(True, found.direction)
            return
        yield Evidence(None, found.direction)
    yield Evidence(False, found.direction)
