"""Least squares in y under the equalities:  G y + Eᵀ ν = f,  E y = g,  with G the Gram matrix of A's columns.

Symmetry splits this system into many small ones, most with a handful of variables. Each is inverted or
factorised by one of the processes.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..parallel.communicator import ALONE, Communicator
from ..parallel.workers import PASS_COST, Workers
from .components import Components, Congruence, connected
from .condensation import Border, Condensed, condense
from .saddle import SaddleSystem
from .tiles import Matrix, TiledMatrix

# From this width on a system is factorised, in half the memory. Inverses can be applied many to a call.
_WIDE = 160
# Up to this width, a call to BLAS for each system would take longer than its work.
_NARROW = 8
# The tiles whose Gram matrices are held at once.
_BATCH = 16

# A part H + Hᵀ of G, given as H. It is made when it is needed, since all parts together would be large.
# On the host it is a sparse matrix or a `Congruence`.
GramPart = Callable[[], Any]
_Solver = Callable[[np.ndarray], np.ndarray]


class _Stack(NamedTuple):
    """Systems of one width."""

    unknowns: np.ndarray  # A row for each system.
    matrices: np.ndarray


def coupled_variables(a: sparse.csr_array, links: Iterable[tuple[np.ndarray, np.ndarray]] = ()) -> np.ndarray:
    """Equal labels for the variables that AᵀA joins. `links` pairs rows of A that a scale may mix."""
    variables = a.shape[1]
    is_first = np.zeros(a.nnz + 1, dtype=bool)
    is_first[a.indptr] = True
    later = np.flatnonzero(~is_first)
    linked = np.concatenate([np.zeros((2, 0), dtype=int), *links], axis=1)
    # A row stands in the graph as its first variable. An empty one needs a node of its own, to pass links on.
    rows, row = np.unique(linked, return_inverse=True)
    nodes = variables + np.arange(len(rows))
    has_entries = a.indptr[rows] < a.indptr[rows + 1]
    nodes[has_entries] = a.indices[a.indptr[rows[has_entries]]]
    edges = [(a.indices[later - 1], a.indices[later]), nodes[row].reshape(linked.shape)]
    ends = tuple(np.concatenate(side, dtype=np.int32) for side in zip(*edges, strict=True))
    return connected(ends, variables + len(rows))[:variables]


class NormalEquations:
    """The layout of the small systems, from the labels of `coupled_variables` for each part of G.

    The tiles of `a` are a further part. Variables that belong to one tile are eliminated first.
    """

    _packed_from: float = _WIDE

    def __init__(
        self,
        couplings: Sequence[np.ndarray],
        equalities: sparse.csr_array,
        comm: Communicator = ALONE,
        a: Matrix | None = None,
    ) -> None:
        variables = a.shared if isinstance(a, TiledMatrix) else equalities.shape[1]
        self._variables = variables
        self._tiles = a.tiles if isinstance(a, TiledMatrix) else ()
        self._comm = comm
        self._equalities = equalities[:, :variables].tocoo()
        by_variable = equalities.T.tocsr()
        self._borders = [Border(tile, by_variable, variables) for tile in self._tiles]

        edges = [(self._equalities.col, variables + self._equalities.row)]
        for border in self._borders:
            edges.append((border.unknowns[:, 1:].ravel(), border.unknowns[:, :-1].ravel()))
        for of_process in comm.collect(couplings):
            for labels in of_process:
                _, leaders, component = np.unique(labels[:variables], return_index=True, return_inverse=True)
                edges.append((np.arange(variables), leaders[component]))
        ends = tuple(map(np.concatenate, zip(*edges, strict=True)))
        unknowns = variables + equalities.shape[0]
        self._components = Components(ends, unknowns, unknowns, self._packed_from)
        self.entries = self._components.entries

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
        flat = np.zeros(self._components.storage)
        self._add_parts(flat, gram_parts, workers)
        condensed = self._add_tiles(flat, factors, workers)
        flat = self._comm.sum(flat)
        self._add_ridge_and_equalities(flat, ridge)
        dealt = self._dealt([_Stack(*stack) for stack in self._components.stacks(flat)])
        stacks = [
            _Stack(unknowns[piece], matrices[piece])
            for unknowns, matrices in dealt
            if len(matrices)
            for piece in workers.pieces(len(matrices), PASS_COST * matrices.size)
        ]
        costs = [stack.matrices.size * (stack.unknowns.shape[1] + 200.0) for stack in stacks]
        solvers = workers.run(lambda index: _solver(stacks[index], self._variables, workers), costs)
        unknowns = [stack.unknowns for stack in stacks]
        return Factor(unknowns, solvers, condensed, self._variables, workers, self._comm)

    def _put(self, array: np.ndarray) -> np.ndarray:
        """To where the systems are."""
        return array

    def _add_parts(self, flat: np.ndarray, parts: Sequence[GramPart], workers: Workers) -> None:
        def make(part: GramPart) -> Callable[[], None]:
            half = part()
            if isinstance(half, Congruence):
                return partial(self._components.add_congruence, flat, half)
            return partial(np.add.at, flat, *self._components.located(half.row, half.col, half.data))

        workers.in_turn([partial(make, part) for part in parts], lambda add: add())

    def _add_tiles(self, flat: np.ndarray, factors: np.ndarray | None, workers: Workers) -> list[Condensed]:
        """The processes take the tiles in turn."""
        comm = self._comm
        all_condensed = []
        for first in range(0, len(self._tiles), _BATCH):
            batch = slice(first, first + _BATCH)
            grams = workers.each(lambda tile: tile.grams(factors), self._tiles[batch])
            pairs = list(zip(self._borders[batch], map(comm.sum, grams), strict=True))
            pairs = pairs[(comm.rank - first) % comm.size :: comm.size]
            found = workers.each(lambda pair: condense(*pair), pairs)
            for (border, _), (condensed, added) in zip(pairs, found, strict=True):
                rows, columns = np.tril_indices(added.shape[1])
                half = added[:, rows, columns] * np.where(rows == columns, 0.5, 1.0)
                unknowns = border.unknowns
                located = self._components.located(unknowns[:, rows], unknowns[:, columns], half)
                np.add.at(flat, *map(self._put, located))
                all_condensed.append(condensed)
        return all_condensed

    def _add_ridge_and_equalities(self, flat: np.ndarray, ridge: float) -> None:
        places = self._components.places
        variables = np.arange(self._variables)
        diagonal = self._put(places(variables, variables))
        flat[diagonal] = np.where(flat[diagonal] > 0, flat[diagonal] * (1 + ridge), 1.0)
        entries = self._equalities
        flat[self._put(places(self._variables + entries.row, entries.col))] += self._put(entries.data)

    def _dealt(self, stacks: list[_Stack]) -> list[_Stack]:
        """This process's systems. The widest come last, and are dealt first."""
        comm = self._comm
        if comm.size == 1:
            return stacks
        kept = []
        dealt = 0
        for unknowns, matrices in reversed(stacks):
            turns = slice((comm.rank - dealt) % comm.size, None, comm.size)
            kept.append(_Stack(unknowns[turns], matrices[turns].copy()))
            dealt += len(matrices)
        return kept


def _solver(stack: _Stack, variables: int, workers: Workers) -> _Solver:
    """For a right-hand side to each of the matrices, which are overwritten."""
    width = stack.unknowns.shape[1]
    if width < _WIDE:
        return _by_inverses(stack.matrices)
    systems = [
        SaddleSystem(packed, width, int(np.count_nonzero(unknowns < variables)), workers)
        for unknowns, packed in zip(*stack, strict=True)
    ]
    return lambda rhs: np.array([system.solve(row) for system, row in zip(systems, rhs, strict=True)])


def invert_in_place(triangles: np.ndarray) -> None:
    """Overwrite the lower triangle of a symmetric matrix, or a stack of them, with the whole inverse."""
    triangles += np.tril(triangles, -1).swapaxes(-1, -2)
    # Pivoting is reliable only between rows of similar size.
    norms = np.sqrt(np.maximum(triangles.max(axis=-1), -triangles.min(axis=-1)))
    _divide(triangles, norms)
    triangles[:] = np.linalg.inv(triangles)
    _divide(triangles, norms)


def _by_inverses(stack: np.ndarray) -> _Solver:
    invert_in_place(stack)
    if stack.shape[1] <= _NARROW:
        across = stack.transpose(1, 2, 0).copy()
        return lambda rhs: np.einsum("ijb,jb->bi", across, rhs.T.copy())
    return lambda rhs: (stack @ rhs[:, :, None])[:, :, 0]


def _divide(stack: np.ndarray, norms: np.ndarray) -> None:
    stack /= norms[..., :, None]
    stack /= norms[..., None, :]


class Factor:
    """This process's systems, in stacks, and its tiles. The first `shared` variables belong to no tile."""

    def __init__(
        self,
        unknowns: list[np.ndarray],
        solvers: list[_Solver],
        tiles: list[Condensed],
        shared: int,
        workers: Workers,
        comm: Communicator,
    ) -> None:
        self._unknowns = unknowns
        self._solvers = solvers
        self._tiles = tiles
        self._shared = shared
        self._workers = workers
        self._comm = comm
        self._system_costs = [0.6 * PASS_COST * stack.size * (stack.shape[1] + 20.0) for stack in unknowns]
        self._tile_costs = [PASS_COST * float(tile.size) for tile in tiles]
        self._tile_unknowns = np.concatenate([np.zeros(0, int), *(tile.unknowns.ravel() for tile in tiles)])

    def solve(self, f: np.ndarray, g: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """y and ν."""
        shared = self._shared
        rhs = np.concatenate([f[:shared], g])
        if shared == len(f):
            solution = self._solve_systems(rhs)
            return solution[:shared], solution[shared:]
        solution = self._solve_systems(rhs - self._pull_of_tiles(f, len(rhs)))
        y = np.zeros_like(f)
        self._workers.map(lambda index: self._tiles[index].complete(f, solution, y), self._tile_costs)
        y = self._comm.sum(y)
        y[:shared] = solution[:shared]
        return y, solution[shared:]

    def _solve_systems(self, rhs: np.ndarray) -> np.ndarray:
        solution = np.zeros_like(rhs)

        def solve(index: int) -> None:
            unknowns = self._unknowns[index]
            solution[unknowns] = self._solvers[index](rhs.take(unknowns))

        self._workers.map(solve, self._system_costs)
        return self._comm.sum(solution)

    def _pull_of_tiles(self, f: np.ndarray, length: int) -> np.ndarray:
        """What the elimination of the tiles' variables takes from the right-hand side."""
        pulls = self._workers.map(lambda index: self._tiles[index].pull(f).ravel(), self._tile_costs)
        total = np.bincount(self._tile_unknowns, np.concatenate([f[:0], *pulls]), length)
        return self._comm.sum(total.astype(float, copy=False))
