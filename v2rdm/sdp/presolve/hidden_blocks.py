"""Finding the blocks that a reordering of rows and columns would reveal.

Suppose the rows fall into groups, c has no entry between two groups, and each variable either has all its
entries inside the groups, or has none there and costs nothing. Deleting the entries between groups leaves
a positive semidefinite matrix so, and equals setting the second kind of variable to zero. The optimum is
therefore unchanged without them. A point group that the author of a problem did not use has this form.

The finest such grouping is a closure: keep the variables that cost something, join the rows that c and
the kept variables connect, keep every variable with an entry inside a group, and repeat. A constraint that
involves no kept variable and holds at y = 0 is left out, be it an equality or a lone diagonal entry.
"""

from dataclasses import dataclass

import numpy as np

from ..backend.components import connected
from ..cone import Cone
from ..problem import Equalities, FixedTrace, Problem


@dataclass(frozen=True)
class Split:
    """A problem in smaller blocks. Its y and X, padded with zeros, solve the original; S is A y + c.

    Attributes:
        problem: The smaller problem.
        positions: For each of its packed entries, the position in the original cone.
        variables: For each of its variables, the index in the original y.
    """

    problem: Problem
    positions: np.ndarray
    variables: np.ndarray


def _closure(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The group of each row (−1 if it is left out), and masks of the variables and equalities to keep."""
    cone = problem.cone
    position, variable = problem.sparse_a.nonzero()
    row, column = cone.coordinates(position)
    constant_row, constant_column = cone.coordinates(np.flatnonzero(problem.c))
    equation, unknown = problem.equalities.matrix.nonzero()
    kept = problem.b != 0
    needed = problem.equalities.rhs != 0
    live = problem.c[cone.diagonal] < 0
    for fixed in problem.fixed_traces:
        for block in fixed.blocks:
            live[cone.rows(block)] = True
    while True:
        joins = kept[variable]
        live[row[joins]] = True
        edge_rows = np.concatenate([constant_row, row[joins]])
        edge_columns = np.concatenate([constant_column, column[joins]])
        group = connected((edge_rows, edge_columns), cone.order)
        live |= np.bincount(group)[group] > 1
        count = np.count_nonzero(kept)
        needed[equation[kept[unknown]]] = True
        kept[unknown[needed[equation]]] = True
        kept[variable[live[row] & (group[row] == group[column])]] = True
        if np.count_nonzero(kept) == count:
            return np.where(live, group, -1), kept, needed


def split_blocks(problem: Problem) -> Split:
    """The problem in its finest blocks, or the problem itself if no block splits."""
    cone = problem.cone
    group, kept, needed = _closure(problem)
    splits = any(np.ptp(group[cone.rows(block)]) for block in range(len(cone.sizes)))
    if not splits or not kept.any():
        return Split(problem, np.arange(cone.length), np.arange(len(problem.b)))

    traced = {block for fixed in problem.fixed_traces for block in fixed.blocks}
    # The rows of each new block, the block that it comes from, and the rows that become scalars.
    blocks = []
    parents = []
    scalars = []
    for parent in range(len(cone.sizes)):
        span = cone.rows(parent)
        order = np.argsort(group[span], kind="stable")
        for rows in np.split(span.start + order, np.flatnonzero(np.diff(group[span][order])) + 1):
            if group[rows[0]] < 0:
                continue
            # A fixed trace can name blocks only.
            if len(rows) == 1 and parent not in traced:
                scalars.append(rows[0])
            else:
                blocks.append(rows)
                parents.append(parent)
    scalars.extend(row for row in range(cone.order - cone.scalars, cone.order) if group[row] >= 0)
    triangles = [cone.positions(*rows[np.array(np.tril_indices(len(rows)))]) for rows in blocks]
    positions = np.concatenate([*triangles, cone.diagonal[np.array(scalars, dtype=int)]])
    variables = np.flatnonzero(kept)
    equations = np.flatnonzero(needed)
    equalities = problem.equalities
    smaller = Problem(
        cone=Cone(tuple(len(rows) for rows in blocks), len(scalars)),
        a=problem.sparse_a[positions][:, variables],
        c=problem.c[positions],
        b=problem.b[variables],
        equalities=Equalities(equalities.matrix[equations][:, variables], equalities.rhs[equations]),
        offset=problem.offset,
        interior=None if problem.interior is None else problem.interior[variables],
        fixed_traces=tuple(
            FixedTrace(tuple(np.flatnonzero(np.isin(parents, fixed.blocks)).tolist()), fixed.trace)
            for fixed in problem.fixed_traces
        ),
    )
    return Split(smaller, positions, variables)
