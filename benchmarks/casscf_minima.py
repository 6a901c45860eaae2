"""Where CASSCF ends with v2RDM and with FCI, from the same start, in spaces where the relaxation is exact.

    python benchmarks/casscf_minima.py [--pyscf-optimiser] [NAME ...]

Three electrons in five orbitals get PQGT1T2', and the other spaces PQG. FCI in v2RDM's final orbitals shows
how exact that is.
"""

import argparse
import time
from collections import Counter

from pyscf import fci, gto, mcscf
from records import markdown_table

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


def compare(name: str, pyscf_optimiser: bool) -> tuple[str, list[str]]:
    """The verdict, and the table's row."""
    atoms, spin, symmetry, ncas, nelec = SPACES[name]
    mf = gto.M(atom=atoms, basis="6-31g", spin=spin, symmetry=symmetry, verbose=0).RHF().run()
    exact = mcscf.CASSCF(mf, ncas, nelec)
    ours = (mcscf if pyscf_optimiser else v2rdm).CASSCF(mf, ncas, nelec)
    exact.fix_spin_(ss=spin * (spin + 2) / 4)
    ours.fcisolver = v2rdm.FCISolver(mf.mol, conditions="PQGT1T2'" if (nelec, ncas) == (3, 5) else "PQG")
    steps = []
    for mc in (exact, ours):
        started, seen = time.process_time(), set()
        mc.kernel(callback=lambda step, seen=seen: seen.add(step["imacro"]))
        steps.append(f"{len(seen)}" + ("" if mc.converged else ", not converged"))
    seconds = time.process_time() - started
    h1, ecore = ours.get_h1eff()
    solver = fci.addons.fix_spin(fci.direct_spin1.FCI(), ss=spin * (spin + 2) / 4)
    check = solver.kernel(h1, ours.get_h2eff(), ncas, ours.nelecas, ecore=ecore, nroots=4)[0][0]
    difference = ours.e_tot - exact.e_tot
    verdict = "same" if abs(difference) < SAME else "lower" if difference < 0 else "higher"
    figures = [f"{exact.e_tot:.6f}", f"{1e3 * difference:.3f}", f"{1e3 * (check - ours.e_tot):.3f}"]
    return verdict, [name, f"({nelec},{ncas})", *figures, *steps, f"{seconds:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(SPACES))
    parser.add_argument("--pyscf-optimiser", action="store_true", help="in place of v2rdm.CASSCF")
    arguments = parser.parse_args()
    verdicts, rows = zip(
        *(compare(name, arguments.pyscf_optimiser) for name in arguments.names or SPACES), strict=True
    )
    heading = ["system", "space", "with FCI, Eh", "v2RDM above it, mEh", "relaxation's error, mEh"]
    print(markdown_table([*heading, "steps with FCI", "with v2RDM", "CPU, s"], rows))
    print(", ".join(f"{count} {verdict}" for verdict, count in sorted(Counter(verdicts).items())))


if __name__ == "__main__":
    main()
