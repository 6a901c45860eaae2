"""The irrep that a user asks for. A 2-RDM cannot select one, so it is accepted if the lowest state has it."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import lib, symm
from pyscf.lib.exceptions import PointGroupSymmetryError

from ...model.errors import UnsupportedError
from ...model.hamiltonian import is_integer
from ...result import Result
from .identity import SmallFci
from .symmetry import ABELIAN_SUBGROUP, LINEAR, Symmetry, linear_irrep, momentum_of


@dataclass(frozen=True)
class Request:
    origin: str  # how it was asked for, for messages
    label: int  # in the Abelian subgroup
    momenta: frozenset[int] | None = None  # the values of Λ that fit, if it was named in a linear group

    @classmethod
    def of_wfnsym(cls, wfnsym: Any, group: str) -> "Request":
        """A linear molecule or an atom also takes the names of its Abelian subgroup."""
        subgroup = ABELIAN_SUBGROUP.get(group, group)
        for candidate in (group, subgroup):
            if (irrep := _irrep_number(wfnsym, candidate)) is not None:
                momenta = frozenset([momentum_of(irrep)]) if candidate in LINEAR else None
                return cls(f"wfnsym = {wfnsym!r}", irrep % 10, momenta)
        names = ", ".join(symm.param.IRREP_ID_TABLE[subgroup])
        raise ValueError(
            f"wfnsym = {wfnsym!r} is no irrep of the point group {group}. {subgroup} has {names}"
        )

    @classmethod
    def of_determinant(cls, electrons: dict[str, tuple[int, int]], group: str) -> "Request":
        """From the alpha and beta electrons in each irrep."""
        label = 0
        surplus: Counter[tuple[int, int, bool]] = Counter()  # of the x orbitals of a pair over the y orbitals
        for name, counts in electrons.items():
            irrep = int(symm.irrep_name2id(group, name))
            if sum(counts) % 2:
                label ^= irrep % 10
            if group in LINEAR:
                momentum = symm.basis.linearmole_irrep2momentum(irrep)
                is_ungerade = irrep % 10 >= 4
                for spin, count in enumerate(counts):
                    surplus[abs(momentum), spin, is_ungerade] += int(np.sign(momentum)) * count
        # An electron in one real orbital of a pair turns about the axis in both senses.
        totals = {0}
        for (momentum, _, _), count in surplus.items():
            for _ in range(abs(count)):
                totals = {total + sense * momentum for total in totals for sense in (1, -1)}
        if group not in LINEAR:
            name = symm.irrep_id2name(ABELIAN_SUBGROUP.get(group, group), label)
            return cls(f"irrep_nelec, which gives {name},", label)
        momenta = frozenset(map(abs, totals))
        names = " or ".join(symm.irrep_id2name(group, linear_irrep(label, each)) for each in sorted(momenta))
        return cls(f"irrep_nelec, which gives {names},", label, momenta)

    def confirm(self, result: Result, symmetry: Symmetry) -> None:
        """Raise unless the lowest state surely has this irrep."""
        advice = "For the lowest state of any irrep, leave wfnsym and irrep_nelec unset"
        if symmetry.group is None:
            raise UnsupportedError(
                f"{self.origin} cannot be confirmed: the orbitals or the integrals lack the point group, "
                f"so the lowest state has no irrep. {advice}"
            )
        density = result.active_rdms.spin_summed_one()
        max_memory = result.settings.get("max_memory") or lib.param.MAX_MEMORY
        small = SmallFci(result.hamiltonian, density, result.e_tot, symmetry, max_memory)
        found = " and ".join(small.names)
        if (doubt := small.doubt()) is not None:
            raise UnsupportedError(
                f"{self.origin} cannot be confirmed: the lowest state seems to have the irrep {found}, "
                f"but {doubt}. {advice}"
            )
        if not any(self._fits(irrep, symmetry) for irrep in small.irreps):
            raise UnsupportedError(
                f"{self.origin} asks for a state that v2RDM cannot select: it finds the lowest state of this "
                f"spin, which has the irrep {found} in {symmetry.group}. {advice}"
            )

    def _fits(self, irrep: int, symmetry: Symmetry) -> bool:
        if self.momenta is None or symmetry.group not in LINEAR:
            return irrep % 10 == self.label
        return irrep % 10 == self.label and momentum_of(irrep) in self.momenta


def _irrep_number(wfnsym: Any, group: str) -> int | None:
    try:
        if isinstance(wfnsym, str):
            return int(symm.irrep_name2id(group, wfnsym))
        if is_integer(wfnsym) and wfnsym >= 0:
            same = symm.irrep_name2id(group, symm.irrep_id2name(group, wfnsym)) == wfnsym
            return int(wfnsym) if same else None
    except (LookupError, ValueError, PointGroupSymmetryError):
        pass
    return None
