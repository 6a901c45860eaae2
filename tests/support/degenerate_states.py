"""Degenerate first-row atoms and diatomics, with v2RDM and with FCI in the same orbitals."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from pyscf import gto, mcscf

import v2rdm


class Level(NamedTuple):
    atoms: str
    spin: int  # 2S
    states: int
    orbitals: int
    electrons: int
    ion: tuple[int, int]  # the charge and 2S of a relative that is not degenerate


# No ¹D level: its five states are not alike, so two solvers need not agree on its values.
LEVELS = {
    "B 2P": Level("B", 1, 3, 4, 3, (1, 0)),
    "C 3P": Level("C", 2, 3, 4, 4, (-1, 3)),
    "N 2D": Level("N", 1, 5, 3, 3, (0, 3)),
    "O 3P": Level("O", 2, 3, 3, 4, (1, 3)),
    "F 2P": Level("F", 1, 3, 3, 5, (-1, 0)),
    "BH 3Pi": Level("B 0 0 0; H 0 0 1.20", 2, 2, 3, 2, (0, 0)),
    "CH 2Pi": Level("C 0 0 0; H 0 0 1.12", 1, 2, 5, 5, (1, 0)),
    "OH 2Pi": Level("O 0 0 0; H 0 0 0.97", 1, 2, 4, 5, (-1, 0)),
    "LiO 2Pi": Level("Li 0 0 0; O 0 0 1.69", 1, 2, 2, 3, (-1, 0)),
    "CF 2Pi": Level("C 0 0 0; F 0 0 1.27", 1, 2, 2, 1, (1, 0)),
    "NO 2Pi": Level("N 0 0 0; O 0 0 1.15", 1, 2, 2, 1, (1, 0)),
    "NH 1Delta": Level("N 0 0 0; H 0 0 1.04", 0, 2, 4, 4, (0, 2)),
    "NF 1Delta": Level("N 0 0 0; F 0 0 1.31", 0, 2, 2, 2, (0, 2)),
    "O2 1Delta": Level("O 0 0 0; O 0 0 1.21", 0, 2, 2, 2, (0, 2)),
}


def with_solver(kind: Any, mf: Any, level: Level, exact: bool) -> Any:
    mc = kind(mf, level.orbitals, level.electrons)
    if exact:
        return mc.fix_spin_(ss=level.spin * (level.spin + 2) / 4)
    mc.fcisolver = v2rdm.FCISolver(mf.mol)
    return mc


def calculations(level: Level) -> Iterator[tuple[str, Any, Any]]:
    """For each kind of orbitals, the finished calculations with FCI and with v2RDM."""
    mol = gto.M(atom=level.atoms, basis="6-31g", spin=level.spin, verbose=0)
    mf = mol.RHF().run()
    ion = gto.M(atom=level.atoms, basis="6-31g", charge=level.ion[0], spin=level.ion[1], verbose=0)
    of_ion = ion.RHF().run().mo_coeff
    average = with_solver(mcscf.CASSCF, mf, level, True).state_average_([1 / level.states] * level.states)
    averaged = average.run(of_ion).mo_coeff
    kinds = {
        "state-specific": (mcscf.CASSCF, averaged),
        "averaged": (mcscf.CASCI, averaged),
        "ion": (mcscf.CASCI, of_ion),
    }
    for name, (kind, orbitals) in kinds.items():
        ours = with_solver(kind, mf, level, False).run(orbitals)
        # An empty or a full active orbital is arbitrary, so both solvers must have the same.
        yield name, with_solver(kind, mf, level, True).run(ours.mo_coeff), ours


def lowest(roots: Any) -> float:
    return float(roots.energies[roots.reliable].min(initial=np.inf))
