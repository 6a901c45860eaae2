"""Least squares in y under the equalities:  G y + Eᵀ ν = f,  E y = g,  with G the Gram matrix of A's columns.

Symmetry splits this system into many small ones, most with a handful of variables. Each is inverted or
factorised by one of the ranks.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np
from scipy import sparse

from ..parallel.communicator import ALONE, Communicator
from ..parallel.workers import PASS_COST, Workers
from . import lapack
from .components import Components, connected
from .condensation import Border, Condensed, condense
from .tiles import Matrix, TiledMatrix

# From this width on a system is factorised, at a quarter of the cost. Inverses can be applied many to a call.
_WIDE = 256
_THREADED = 3e9  # operations from which a system that outweighs the others gets all threads
_BATCH = 16  # tiles whose Gram matrices are held at once
_NARROW = 8  # up to this width, a call to BLAS for each system would take longer than its work

# A part of G, made when it is needed, since all of them together would be large.
GramPart = Callable[[], sparse.csr_array]
_Solver = Callable[[np.ndarray], np.ndarray]
_Systems = tuple[np.ndarray, _Solver]  # of one width: their unknowns, and what solves them


def coupled_variables(a: sparse.csr_array, links: Iterable[tuple[np.ndarray, np.ndarray]] = ()) -> np.ndarray:
    """Equal labels for the variables that AᵀA joins. `links` pairs rows of A that a scale may mix."""
    entries, count = a.tocoo(), a.shape[1]
    edges = [
        (entries.col, count + entries.row),
        *((count + first, count + second) for first, second in links),
    ]
    ends = tuple(np.concatenate(side, dtype=np.int32) for side in zip(*edges, strict=True))
    return connected(ends, count + a.shape[0])[:count]


class NormalEquations:
    """The layout of the small systems, from the labels of `coupled_variables` for each part of G.

    The tiles of `a` are a further part. Their own variables are eliminated first, each tile's by one rank.
    """

    def __init__(
        self,
        couplings: Sequence[np.ndarray],
        equalities: sparse.csr_array,
        comm: Communicator = ALONE,
        a: Matrix | None = None,
    ) -> None:
        self._tiles, self._comm = a.tiles if isinstance(a, TiledMatrix) else (), comm
        self._variables = variables = a.shared if isinstance(a, TiledMatrix) else equalities.shape[1]
        self._equalities, by_variable = equalities[:, :variables].tocoo(), equalities.T.tocsr()
        self._borders = [Border(tile, by_variable, variables) for tile in self._tiles]
        edges = [(self._equalities.col, variables + self._equalities.row)]
        edges += [(own.unknowns[:, 1:].ravel(), own.unknowns[:, :-1].ravel()) for own in self._borders]
        for labels in (labels[:variables] for own in comm.collect(couplings) for labels in own):
            _, leaders, component = np.unique(labels, return_index=True, return_inverse=True)
            edges.append((np.arange(variables), leaders[component]))
        unknowns = variables + equalities.shape[0]
        self._components = Components(
            tuple(map(np.concatenate, zip(*edges, strict=True))), unknowns, unknowns
        )
        self.storage = self._components.storage

    def _condense(self, flat: np.ndarray, factors: np.ndarray | None, workers: Workers) -> list[Condensed]:
        """Add the tiles' share of the small systems."""
        tiles, comm, condensed = self._tiles, self._comm, []
        for first in range(0, len(tiles), _BATCH):
            numbers = range(first, min(first + _BATCH, len(tiles)))
            grams = workers.each(lambda i: tiles[i].grams(factors), numbers)
            pairs = [(self._borders[i], comm.sum(own)) for i, own in zip(numbers, grams, strict=True)]
            pairs = pairs[(comm.rank - first) % comm.size :: comm.size]
            found = workers.each(lambda pair: condense(*pair), pairs)
            for (border, _), (own, added) in zip(pairs, found, strict=True):
                places = self._components.places(border.unknowns[:, :, None], border.unknowns[:, None])
                np.add.at(flat, places.ravel(), added.ravel())
                condensed.append(own)
        return condensed

    def factor(
        self,
        gram_parts: Sequence[GramPart],
        workers: Workers,
        ridge: float = 1e-14,
        factors: np.ndarray | None = None,
    ) -> "Factor":
        """The ridge keeps G regular where constraint matrices depend on each other.

        `factors` are those of the scale on the rows of the tiles.
        """
        components, rows, comm = self._components, self._equalities, self._comm
        flat = np.zeros(self.storage)
        for first in range(0, len(gram_parts), workers.count):
            made = workers.each(lambda make: make(), gram_parts[first : first + workers.count])
            while made:
                components.add(flat, made.pop()[: self._variables] if self._tiles else made.pop())
        condensed = self._condense(flat, factors, workers)
        flat = comm.sum(flat)
        diagonal = components.places(*[np.arange(self._variables)] * 2)
        flat[diagonal] = np.where(flat[diagonal] > 0, flat[diagonal] * (1 + ridge), 1.0)
        flat[components.places(self._variables + rows.row, rows.col)] += rows.data
        flat[components.places(rows.col, self._variables + rows.row)] += rows.data
        whole = list(components.stacks(flat))
        if comm.size > 1:  # the widest come last, and are dealt first
            dealt = np.cumsum([0, *(len(stack) for _, stack in whole[::-1])])
            own = (slice((comm.rank - first) % comm.size, None, comm.size) for first in dealt)
            whole = [
                (members[i], stack[i].copy()) for (members, stack), i in zip(whole[::-1], own, strict=False)
            ]
        stacks = [
            (members[piece], stack[piece])
            for members, stack in whole
            if len(stack)
            for piece in workers.pieces(len(stack), PASS_COST * stack.size)
        ]
        costs = [stack.size * (3.0 * stack.shape[1] + 200) for _, stack in stacks]
        is_first = [cost > max(sum(costs) / workers.count, _THREADED) for cost in costs]

        def factorised(index: int) -> _Solver:
            with workers.threaded_blas(is_first[index]):
                return _solver(stacks[index][1])

        solvers = workers.run([partial(factorised, index) for index in range(len(stacks))], costs, is_first)
        systems = [(members, solver) for (members, _), solver in zip(stacks, solvers, strict=True)]
        return Factor(systems, condensed, self._variables, workers, comm)


def _solver(stack: np.ndarray) -> _Solver:
    """For a right-hand side to each of the matrices, which are overwritten."""
    # Pivoting is reliable only between rows of similar size.
    norms = np.sqrt(np.maximum(stack.max(axis=2), -stack.min(axis=2)))
    _divide(stack, norms)
    if stack.shape[1] >= _WIDE:
        systems = [lapack.SymmetricSystem(matrix) for matrix in stack]
        return lambda rhs: (
            np.array([own.solve(part) for own, part in zip(systems, rhs / norms, strict=True)]) / norms
        )
    stack[:] = np.linalg.inv(stack)
    _divide(stack, norms)
    if stack.shape[1] <= _NARROW:
        across = stack.transpose(1, 2, 0).copy()
        return lambda rhs: np.einsum("ijb,jb->bi", across, rhs.T.copy())
    return lambda rhs: (stack @ rhs[:, :, None])[:, :, 0]


def _divide(stack: np.ndarray, norms: np.ndarray) -> None:
    stack /= norms[:, :, None]
    stack /= norms[:, None, :]


class Factor:
    def __init__(
        self,
        systems: list[_Systems],
        tiles: list[Condensed],
        shared: int,
        workers: Workers,
        comm: Communicator,
    ) -> None:
        self._systems, self._tiles, self._shared = systems, tiles, shared
        self._workers, self._comm, self._costs = workers, comm, [PASS_COST * float(own.size) for own in tiles]
        self._system_costs = [0.6 * PASS_COST * own.size * (own.shape[1] + 20.0) for own, _ in systems]
        self._unknowns = np.concatenate([np.zeros(0, int), *(own.unknowns.ravel() for own in tiles)])

    def _solve_systems(self, vector: np.ndarray) -> np.ndarray:
        solution = np.zeros_like(vector)

        def solve(index: int) -> None:
            members, solver = self._systems[index]
            solution[members] = solver(vector.take(members))

        self._workers.map(solve, self._system_costs)
        return self._comm.sum(solution)

    def solve(self, f: np.ndarray, g: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """y and ν."""
        tiles, shared, vector = self._tiles, self._shared, np.concatenate([f[: self._shared], g])
        if shared == len(f):
            solution = self._solve_systems(vector)
            return solution[:shared], solution[shared:]
        pulls = np.concatenate([f[:0], *self._workers.map(lambda i: tiles[i].pull(f).ravel(), self._costs)])
        pull = np.bincount(self._unknowns, pulls, len(vector)).astype(float, copy=False)
        solution, y = self._solve_systems(vector - self._comm.sum(pull)), np.zeros_like(f)
        self._workers.map(lambda i: tiles[i].complete(f, solution, y), self._costs)
        y = self._comm.sum(y)
        y[:shared] = solution[:shared]
        return y, solution[shared:]
