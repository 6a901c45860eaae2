"""AC0, EKT and ERPA of degenerate first-row atoms and diatomics, with v2RDM beside FCI and NEVPT2.

python benchmarks/degenerate_states.py [NAME ...]
"""

import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from pyscf import gto, mcscf, mrpt

import v2rdm
from v2rdm.analysis import ekt, erpa


class Level(NamedTuple):
    atoms: str
    spin: int  # 2S
    states: int
    orbitals: int
    electrons: int
    ion: tuple[int, int]  # the charge and 2S of a relative that is not degenerate


LEVELS = {
    "B 2P": Level("B", 1, 3, 4, 3, (1, 0)),
    "C 3P": Level("C", 2, 3, 4, 4, (-1, 3)),
    "C 1D": Level("C", 0, 5, 3, 2, (-1, 3)),
    "N 2D": Level("N", 1, 5, 3, 3, (0, 3)),
    "O 3P": Level("O", 2, 3, 3, 4, (1, 3)),
    "O 1D": Level("O", 0, 5, 3, 4, (1, 3)),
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
AGREEMENT = 1e-3  # hartree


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


def outcome(analysis: Callable[[Any], float], mc: Any) -> tuple[float, str]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return analysis(mc), "warned" if caught else ""
        except ValueError:
            return np.nan, "refused"


def compare(label: str, exact: Any, ours: Any, tally: Counter) -> None:
    analyses = {"ac0": lambda mc: v2rdm.ac0(mc).e_corr, "ekt": lambda mc: lowest(ekt(mc))}
    if not exact.mol.spin:
        analyses["erpa"] = lambda mc: lowest(erpa(mc))
    line = f"{label:25} NEVPT2 {mrpt.NEVPT(exact).kernel():8.5f}"
    for name, analysis in analyses.items():
        (expected, exact_flag), (found, flag) = outcome(analysis, exact), outcome(analysis, ours)
        if np.isinf(found) and np.isinf(expected):
            continue  # the active space has no excitation
        agrees = abs(found - expected) < AGREEMENT
        tally[name, "agrees" if agrees else "differs", flag or exact_flag or "silent"] += 1
        line += f" | {name} FCI {expected:8.5f} {exact_flag} v2RDM {found:8.5f} {flag}"
    print(line, flush=True)


def main(names: list[str]) -> None:
    tally: Counter = Counter()
    for name in names or LEVELS:
        for orbitals, exact, ours in calculations(LEVELS[name]):
            compare(f"{name} {orbitals}", exact, ours, tally)
    for key, count in sorted(tally.items()):
        print(*key, count)


if __name__ == "__main__":
    main(sys.argv[1:])
