"""The lowest state of a small FCI in the leading natural orbitals, which names the state of a result."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from pyscf import symm

from ...model.hamiltonian import Hamiltonian
from .small_space import NaturalOrbitals, Window, is_cheap, largest_window, spare_memory, window_hamiltonian
from .states import Root, Search
from .symmetry import LINEAR, Symmetry, linear_irrep

# Davidson's residual, and the splitting up to which states count as one level, in hartree. Natural orbitals
# carry the solver's error, which splits a level in a window but not in all orbitals.
_RESIDUAL = 3e-4
_WHOLE_RESIDUAL = 1e-5
_SPLITTING = 3e-5
_WHOLE_SPLITTING = 1e-6
# The correlation outside the window may differ between two states by this share of itself.
_DIFFERENTIAL_CORRELATION = 0.25
_SMALLEST_WEIGHT = 0.01
_MOST_CONFIGURATIONS = 20


@dataclass(frozen=True, eq=False, repr=False)
class Identity:
    """What `identify` returns. Energies are in hartree, and `print` shows a summary.

    Attributes:
        irrep: PySCF's name, such as "B1g". None without a point group.
        irreps: The names of all states of a degenerate level, with `irrep` first.
        point_group: The group of these names, or None.
        configurations: Pairs of a weight and the occupations of the correlated natural orbitals, from the
            largest weight down to 0.01. A weight covers all couplings of the spins.
        gap: From this level to the next state of its spin in the small space. Infinite if there is none.
        doubt: Why the irrep may be another one, or None if it is sure.
        space: The electrons and the orbitals of the small space.
        occupations: Of the result's correlated natural orbitals, the fullest first.
        orbitals: Those orbitals as columns, in the correlated orbitals of the result.
        orbital_irreps: Their irreps in D2h or its subgroup, or None.
    """

    irrep: str | None
    irreps: tuple[str, ...]
    point_group: str | None
    configurations: tuple[tuple[float, tuple[int, ...]], ...]
    gap: float
    doubt: str | None
    space: tuple[int, int]
    occupations: np.ndarray
    orbitals: np.ndarray
    orbital_irreps: tuple[str, ...] | None

    @property
    def certain(self) -> bool:
        """Whether every state of another irrep lies clearly higher."""
        return self.doubt is None

    def __repr__(self) -> str:
        return f"Identity(irrep={self.irrep!r}, gap={self.gap:.4f}, certain={self.certain})"

    def __str__(self) -> str:
        name = f"{' and '.join(self.irreps)} in {self.point_group}" if self.irreps else "no point group"
        electrons, orbitals = self.space
        lines = [
            f"{name}; the next state lies {1000 * self.gap:.1f} mEh higher in ({electrons}e,{orbitals}o)"
        ]
        if self.doubt:
            lines.append(f"uncertain: {self.doubt}")
        length = max(len(np.trim_zeros(occupations, "b")) for _, occupations in self.configurations)
        for weight, occupations in self.configurations:
            lines.append(f"{weight:.2f}  {''.join(map(str, occupations[:length]))}")
        return "\n".join(lines)


class SmallFci:
    """The lowest states of each irrep, in all orbitals if that is cheap, or else in a window.

    `density` and `energy` are those of a v2RDM solution, and `max_memory` is in MB.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        density: np.ndarray,
        energy: float,
        symmetry: Symmetry,
        max_memory: float,
        on_product: Callable[[], None] = lambda: None,
    ) -> None:
        nelec = max(hamiltonian.nelec), min(hamiltonian.nelec)
        self._symmetry = symmetry
        self._natural = symmetry.natural_orbitals(density)
        max_memory = spare_memory(hamiltonian.norb, max_memory)
        self._window = Window(0, hamiltonian.norb, nelec)
        if not is_cheap(self._window, self._natural, max_memory):
            self._window = largest_window(self._natural, nelec, max_memory)
        is_whole = self._window.norb == hamiltonian.norb
        small = window_hamiltonian(replace(hamiltonian, nelec=nelec), self._natural, self._window)
        self._search = Search(small, max_memory, _WHOLE_RESIDUAL if is_whole else _RESIDUAL, on_product)
        self._roots = self._search.lowest_of_each_irrep()
        self._lowest = self._roots[0].energy
        self._splitting = _WHOLE_SPLITTING if is_whole else _SPLITTING
        self._margin = 0.0 if is_whole else _DIFFERENTIAL_CORRELATION * abs(self._lowest - energy)

    @property
    def level(self) -> list[Root]:
        """The totally symmetric part comes last, since a Δ state shares it with Σ."""
        roots = [root for root in self._roots if root.energy <= self._lowest + self._splitting]
        return sorted(roots, key=lambda root: (root.irrep == 0, root.irrep))

    @property
    def irreps(self) -> list[int]:
        """PySCF's numbers for the states of the level."""
        return [self._irrep(root) for root in self.level]

    @property
    def names(self) -> tuple[str, ...]:
        return () if self._symmetry.group is None else tuple(map(self._symmetry.name, self.irreps))

    def doubt(self, next_states: list[Root] | None = None) -> str | None:
        """Why the lowest state of all orbitals may have another irrep."""
        if self._symmetry.group is None or not self._margin:
            return None
        if next_states is None:
            # Only in a linear group can the next state of a label have another name.
            next_states = self._next_states() if self._symmetry.group in LINEAR else []
        for root in sorted([*self._roots, *next_states], key=lambda root: root.energy):
            height = root.energy - self._lowest
            if height < self._margin and self._irrep(root) not in self.irreps:
                return (
                    f"a state of {self._symmetry.name(self._irrep(root))} lies only {1000 * height:.1f} mEh "
                    f"higher in {self._window.norb} natural orbitals, and the other orbitals may move it "
                    f"by {1000 * self._margin:.1f} mEh"
                )
        return None

    def identity(self) -> Identity:
        next_states = self._next_states()
        heights = [root.energy - self._lowest for root in (*self._roots, *next_states)]
        names = self.names
        return Identity(
            irrep=names[0] if names else None,
            irreps=names,
            point_group=self._symmetry.group,
            configurations=_configurations(self._search, self.level[0], self._natural, self._window),
            gap=min((height for height in heights if height > self._splitting), default=np.inf),
            doubt=self.doubt(next_states),
            space=(sum(self._window.nelec), self._window.norb),
            occupations=self._natural.occupations,
            orbitals=self._natural.matrix,
            orbital_irreps=self._orbital_irreps(),
        )

    def _next_states(self) -> list[Root]:
        """For each label of the level, its further roots up to the first above the level."""
        found: list[Root] = []
        for first in self.level:
            for count in (2, 4, 8, 16):
                roots = self._search.roots(first.irrep, count, self._lowest)
                if len(roots) < count or roots[-1].energy > self._lowest + self._splitting:
                    break
            found += roots[1:]
        return found

    def _irrep(self, root: Root) -> int:
        if self._symmetry.group not in LINEAR:
            return root.irrep
        orbitals = self._natural.matrix[:, self._window.orbitals]
        about_axis = orbitals.T @ self._symmetry.generators[0] @ orbitals
        turned = self._search.space.one_body_product(about_axis, self._search.ci_matrix(root))
        return linear_irrep(root.irrep, float(np.linalg.norm(turned)))

    def _orbital_irreps(self) -> tuple[str, ...] | None:
        if (group := self._symmetry.abelian_group) is None:
            return None
        return tuple(symm.irrep_id2name(group, label) for label in self._natural.labels)


def _configurations(
    search: Search, root: Root, natural: NaturalOrbitals, window: Window
) -> tuple[tuple[float, tuple[int, ...]], ...]:
    weights = search.ci_matrix(root) ** 2
    rows, columns = np.nonzero(weights > 1e-6 / weights.size)
    alpha = search.space.alpha.bits[rows]
    beta = search.space.beta.bits[columns]
    # A configuration is known by its doubly and its singly occupied orbitals.
    doubly = np.unique(alpha & beta, return_inverse=True)[1]
    singly = np.unique(alpha ^ beta, return_inverse=True)[1]
    _, examples, members = np.unique(doubly * len(singly) + singly, return_index=True, return_inverse=True)
    totals = np.bincount(members, weights[rows, columns])
    leading = np.argsort(-totals, kind="stable")[:_MOST_CONFIGURATIONS]
    configurations = []
    for index in leading[: max(1, np.count_nonzero(totals >= _SMALLEST_WEIGHT))]:
        occupations = np.zeros(len(natural.occupations), dtype=int)
        occupations[: window.start] = 2
        occupations[window.orbitals] = search.space.alpha.occupations[rows[examples[index]]]
        occupations[window.orbitals] += search.space.beta.occupations[columns[examples[index]]]
        configurations.append((float(totals[index]), tuple(occupations.tolist())))
    return tuple(configurations)
