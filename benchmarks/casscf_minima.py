"""Where CASSCF ends with v2RDM and with FCI, from the same start. FCI in v2RDM's orbitals is the judge."""

from functools import partial
from pathlib import Path

import numpy as np
from casscf_spaces import MAIN_GROUP, METALS, exact_casscf, fci_energy
from records import Figures, Records, Row

import v2rdm

SAME = 1e-5  # hartree
GROUPS = {"main group": MAIN_GROUP, "metals": METALS}


def measure(name: str) -> Figures:
    start = (MAIN_GROUP | METALS)[name].start()
    visited = {}
    mc = v2rdm.CASSCF(start.mf, start.ncas, start.nelecas)
    mc.kernel(start.mo_coeff, callback=lambda envs: visited.update({envs["imacro"]: envs["mo"]}))
    energies = [fci_energy(start, orbitals) for orbitals in visited.values()]
    return {
        "space": f"({start.nelecas},{start.ncas})",
        "converged": bool(mc.converged),
        "steps": len(energies) - 1,
        "rise": float(np.diff(energies).max(initial=0.0)),
        "v2rdm": float(mc.e_tot),
        "in its orbitals": energies[-1],
        "fci": float(exact_casscf(start).e_tot),
    }


def measured(name: str) -> Figures:
    return Records("casscf").measured(name, "minimum", partial(measure, name))


def row(group: str) -> Row:
    runs = [measured(name) for name in GROUPS[group]]
    heights = np.array([run["in its orbitals"] - run["fci"] for run in runs])
    return {
        "spaces": f"{len(runs)}, {group}",
        "converged": sum(run["converged"] for run in runs),
        "never rose": sum(run["rise"] < SAME for run in runs),
        "the same": int(np.sum(np.abs(heights) <= SAME)),
        "lower": int(np.sum(heights < -SAME)),
        "higher": int(np.sum(heights > SAME)),
    }


def table(_: Path) -> list[Row]:
    return [row(group) for group in GROUPS]
