"""The SDP of given orbitals, electrons and conditions. Only its objective depends on the integrals."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..model.hamiltonian import Hamiltonian
from ..sdp.problem import FixedTrace, Problem
from .algebra.basis import sector_spin
from .algebra.conditions import parse_conditions
from .blocks import Blocks
from .equalities import centre, state_equalities
from .null_spaces import complete_equalities, null_vectors, packed_projector
from .variables import Variables


class Structure:
    def __init__(
        self,
        orbsym: np.ndarray,
        nelec: tuple[int, int],
        conditions: str | Iterable[str],
        spin_adapt: bool = True,
    ) -> None:
        self.variables = Variables(orbsym, spin_adapted=spin_adapt and nelec[0] == nelec[1])
        self.blocks = Blocks(self.variables, orbsym, parse_conditions(conditions))
        cone, labels = self.blocks.cone, self.blocks.labels
        self.a, self.c = self.blocks.affine_map()
        self.centre = self.variables.from_rdms(centre(len(orbsym), nelec))
        vectors = null_vectors(cone, self.a @ self.centre + self.c)
        self.c += packed_projector(cone, vectors)
        families = [
            [block for block, label in enumerate(labels) if label.family == family]
            for family in self.blocks.families
        ]
        rows = state_equalities(self.variables, nelec)[:, :-1]
        self.equalities = complete_equalities(rows, self.centre, self.a, cone, vectors, families)
        self._fixed_traces = self._find_fixed_traces()
        self._row_groups = self.blocks.row_groups()
        self._cache: dict[object, Any] = {}

    @property
    def block_sizes(self) -> tuple[tuple[str, int], ...]:
        """The condition and the rows of each block."""
        families = (label.family for label in self.blocks.labels)
        return tuple(zip(families, self.blocks.cone.sizes, strict=True))

    def _find_fixed_traces(self) -> tuple[FixedTrace, ...]:
        """γ and P hold every variable, and the equalities fix the trace of each of their spin sectors."""
        groups = defaultdict(list)
        for block, label in enumerate(self.blocks.labels):
            if label.family in ("gamma", "P"):
                groups[label.family, sector_spin(label.sector)].append(block)
        cone = self.blocks.cone
        diagonal = self.a[cone.diagonal] @ self.centre + self.c[cone.diagonal]
        return tuple(
            FixedTrace(tuple(blocks), float(sum(diagonal[cone.rows(block)].sum() for block in blocks)))
            for blocks in groups.values()
        )

    def problem(self, hamiltonian: Hamiltonian) -> Problem:
        return Problem(
            cone=self.blocks.cone,
            a=self.a,
            c=self.c,
            b=self.variables.objective(hamiltonian),
            equalities=self.equalities,
            offset=hamiltonian.ecore,
            interior=self.centre,
            fixed_traces=self._fixed_traces,
            row_groups=self._row_groups,
            cores=self.blocks.cores,
            cache=self._cache,
        )


def build(hamiltonian: Hamiltonian, conditions: str | Iterable[str], spin_adapt: bool = True) -> Problem:
    """The SDP whose optimum is the v2RDM energy of the Hamiltonian."""
    return Structure(hamiltonian.orbsym, hamiltonian.nelec, conditions, spin_adapt).problem(hamiltonian)
