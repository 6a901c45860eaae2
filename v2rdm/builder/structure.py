"""The SDP of given orbitals, electrons and conditions. Only its objective depends on the integrals."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..model.hamiltonian import Hamiltonian
from ..sdp.parallel.communicator import ALONE, Communicator
from ..sdp.parallel.workers import thread_pool
from ..sdp.problem import FixedTrace, Problem
from .algebra.basis import sector_spin
from .algebra.conditions import ALWAYS_IMPOSED, is_three_body, parse_conditions
from .blocks import Blocks
from .division import Division
from .equalities import central_point, determinant, state_equalities
from .expansion import BlockLabel, Expansion
from .null_spaces import (
    add_projector,
    complete_equalities,
    missing_for_operators,
    missing_for_stored,
    null_vectors,
    sparse_matrix,
)
from .operator_blocks import operator_blocks
from .three_body.lifting import Factors, lifted
from .three_body.variables import ThreeBodyVariables
from .variables import Variables

# The first-order steps start from the mean-field state, moved this far toward the centre.
_CENTRE_IN_GUESS = 0.1
# The eigenvalue that a three-body block's null vectors get. Its scale is diagonal, and sees only the diagonal
# of S, whose small entries a larger one would hide.
_THREE_BODY_LIFT = 1e-3


def make_variables(orbsym: np.ndarray, spin_adapted: bool, three_body: bool) -> Variables:
    return ThreeBodyVariables(orbsym, spin_adapted) if three_body else Variables(orbsym, spin_adapted)


class Structure:
    def __init__(
        self,
        orbsym: np.ndarray,
        nelec: tuple[int, int],
        conditions: str | Iterable[str],
        spin_adapt: bool = True,
        low_rank: bool = False,
        comm: Communicator = ALONE,
        threads: int = 1,
    ) -> None:
        """With `low_rank`, the blocks of cubic operators become operators instead of matrices.

        Each process of `comm` builds its share of the blocks, with so many threads.
        """
        conditions = parse_conditions(conditions)
        three_body = [family for family in conditions if is_three_body(family)]
        self.variables = make_variables(orbsym, spin_adapt and nelec[0] == nelec[1], bool(three_body))
        rows = state_equalities(self.variables, nelec)
        self.centre = central_point(self.variables, nelec, rows)
        self.nelec = nelec
        with thread_pool(threads) as workers:
            expansion = Expansion(self.variables, orbsym, workers)
            sizes = expansion.block_sizes((*ALWAYS_IMPOSED, *conditions))
            self.block_sizes = tuple((label.family, size) for label, size in sizes.items())
            division = Division(sizes, low_rank, comm)
            self.division = division
            self.blocks = Blocks(expansion, division.stored, three_body)
            self.a, self.c = self.blocks.affine_map()
            self.operators = operator_blocks(expansion, division, self.centre) if division.implicit else None
        expansion.forget(bases=low_rank)
        cone = self.blocks.cone
        vectors = null_vectors(sparse_matrix(cone, self.a @ self.centre + self.c))
        self._null_vectors = vectors
        weights = [_THREE_BODY_LIFT if is_three_body(label.family) else 1.0 for label in self.blocks.labels]
        add_projector(self.c, cone, vectors, np.repeat(weights, cone.sizes))
        families = [
            [block for block, label in enumerate(self.blocks.labels) if label.family == family]
            for family in dict.fromkeys(label.family for label in sizes if label not in division.implicit)
        ]
        checks = [partial(missing_for_stored, self.a, cone, vectors, blocks) for blocks in families]
        if self.operators is not None:
            checks.append(partial(missing_for_operators, self.operators))
        self.equalities = complete_equalities(rows[:, :-1], self.centre, checks, comm, bool(three_body))
        self._fixed_traces = self._find_fixed_traces(sizes, ("gamma", "P", *three_body[:1]))
        self._row_groups = self.blocks.row_groups()
        self._cache: dict[object, Any] = {"rank": len(self.equalities.rhs)}

    def _find_fixed_traces(
        self, labels: Iterable[BlockLabel], families: tuple[str, ...]
    ) -> tuple[FixedTrace, ...]:
        """These families hold every variable. The equalities fix the trace of each spin sector."""
        cone = self.blocks.cone
        held = self.blocks.labels
        groups = defaultdict[tuple, list[int]](list)
        for label in (label for label in labels if label.family in families):
            # Every rank has each group, even if it holds none of its blocks.
            group = groups[label.family, sector_spin(label.sector)]
            if label in held:
                group.append(held.index(label))
        diagonal = (self.a @ self.centre)[cone.diagonal] + self.c[cone.diagonal]
        traces = [sum(diagonal[cone.rows(block)].sum() for block in blocks) for blocks in groups.values()]
        return tuple(map(FixedTrace, map(tuple, groups.values()), self.division.comm.totals(*traces)))

    def mean_field(self, mixing: np.ndarray | None = None) -> np.ndarray:
        """The y of a determinant. `mixing` holds the orbitals in the canonical ones, as columns."""
        mixing = np.eye(self.variables.norb) if mixing is None else mixing
        return self.variables.from_rdms(determinant(mixing, self.nelec))

    def guess(self, mixing: np.ndarray | None = None) -> np.ndarray:
        """An interior y near that one."""
        mean_field = self.mean_field(mixing)
        return mean_field + _CENTRE_IN_GUESS * (self.centre - mean_field)

    def lifted(self, weaker: Factors) -> np.ndarray:
        """The X of this rank's stored blocks, from that of conditions which these imply."""
        blocks = self.blocks
        return lifted(
            blocks.expansion, blocks.labels, blocks.cone, self._null_vectors, sum(self.nelec), weaker
        )

    def problem(self, hamiltonian: Hamiltonian) -> Problem:
        return self.problem_for(self.variables.objective(hamiltonian), hamiltonian.ecore)

    def problem_for(self, b: np.ndarray, offset: float) -> Problem:
        return Problem(
            cone=self.blocks.cone,
            a=self.a,
            c=self.c,
            b=b,
            equalities=self.equalities,
            offset=offset,
            null_vectors=self._null_vectors,
            interior=self.centre,
            fixed_traces=self._fixed_traces,
            row_groups=self._row_groups,
            cores=self.blocks.cores,
            cache=self._cache,
            operators=self.operators,
            ranks=self.division.comm,
        )


def build(hamiltonian: Hamiltonian, conditions: str | Iterable[str], spin_adapt: bool = True) -> Problem:
    """The SDP whose optimum is the v2RDM energy of the Hamiltonian."""
    structure = Structure(hamiltonian.orbsym, hamiltonian.nelec, conditions, spin_adapt)
    return replace(structure.problem(hamiltonian), a=structure.a.tocsr(), guess=structure.guess())
