"""Where CASSCF ends with v2RDM and with FCI, from the same start, in spaces where the relaxation is exact.

Three electrons in five orbitals get PQGT1T2', and the other spaces PQG.
"""

from collections import Counter
from functools import partial
from pathlib import Path

from pyscf import gto, mcscf
from records import Figures, Records, Row

import v2rdm

SAME = 1e-5  # hartree
WATER = "O 0 0 0; H 0 0.757 0.586; H 0 -0.757 0.586"
AMIDOGEN = "N 0 0 0; H 0 0.80 0.63; H 0 -0.80 0.63"
# name: atoms, 2S, symmetry, active orbitals, active electrons
SPACES = {
    "OH-a": ("O 0 0 0; H 0 0 0.97", 1, False, 5, 3),
    "OH-b": ("O 0 0 0; H 0 0 0.97", 1, True, 5, 7),
    "OH-c": ("O 0 0 0; H 0 0 0.97", 1, False, 4, 5),
    "CH-a": ("C 0 0 0; H 0 0 1.12", 1, "C2v", 4, 3),
    "CH-b": ("C 0 0 0; H 0 0 1.12", 1, False, 5, 3),
    "NO": ("N 0 0 0; O 0 0 1.15", 1, "C2v", 4, 5),
    "B": ("B 0 0 0", 1, False, 4, 3),
    "F": ("F 0 0 0", 1, False, 4, 5),
    "C-triplet": ("C 0 0 0", 2, False, 4, 2),
    "O-triplet": ("O 0 0 0", 2, "D2h", 4, 6),
    "NH-singlet": ("N 0 0 0; H 0 0 1.04", 0, False, 4, 2),
    "O2-singlet": ("O 0 0 0; O 0 0 1.21", 0, "D2h", 4, 6),
    "O2-triplet": ("O 0 0 0; O 0 0 1.21", 2, False, 4, 6),
    "LiH": ("Li 0 0 0; H 0 0 1.6", 0, False, 5, 2),
    "Be": ("Be 0 0 0", 0, False, 4, 2),
    "HF": ("F 0 0 0; H 0 0 0.92", 0, False, 4, 6),
    "N2": ("N 0 0 0; N 0 0 1.1", 0, False, 4, 2),
    "H2O-a": (WATER, 0, False, 4, 2),
    "H2O-b": (WATER, 0, True, 4, 6),
    "NH2": (AMIDOGEN, 1, False, 5, 3),
}


def measure(name: str) -> Figures:
    atoms, spin, symmetry, ncas, nelec = SPACES[name]
    mf = gto.M(atom=atoms, basis="6-31g", spin=spin, symmetry=symmetry, verbose=0).RHF().run()
    exact = mcscf.CASSCF(mf, ncas, nelec).fix_spin_(ss=spin * (spin + 2) / 4).run()
    ours = v2rdm.CASSCF(mf, ncas, nelec, "PQGT1T2'" if (nelec, ncas) == (3, 5) else "PQG").run()
    return {"fci": exact.e_tot, "v2rdm": ours.e_tot, "converged": bool(ours.converged)}


def table(_: Path) -> list[Row]:
    runs = [Records("casscf").measured(name, "minimum", partial(measure, name)) for name in SPACES]
    signs = Counter((run["v2rdm"] > run["fci"] + SAME) - (run["v2rdm"] < run["fci"] - SAME) for run in runs)
    counts = {"spaces": len(runs), "converged": sum(run["converged"] for run in runs)}
    return [counts | {"the same to 1e-5 Eh": signs[0], "v2rdm lower": signs[-1], "v2rdm higher": signs[1]}]
