"""What starting each solve from the last one gains, in a CASSCF run and in a ten-point scan.

    python benchmarks/warm_start.py [--conditions PQG]

Times cover the whole run, PySCF's share included. Cold runs too build the SDP's structure only once.
"""

import argparse
import time

import numpy as np
from pyscf import gto, mcscf

import v2rdm


def nitrogen(distance: float, basis: str) -> gto.Mole:
    return gto.M(atom=[("N", (0, 0, 0)), ("N", (0, 0, distance))], basis=basis, symmetry=True, verbose=0)


def casscf(conditions: str, warm_start: bool) -> tuple[list[float], bool]:
    mol = nitrogen(1.1, "cc-pvdz")
    mc = mcscf.CASSCF(mol.RHF().run(), 8, 10)
    mc.fcisolver = v2rdm.FCISolver(mol, conditions=conditions, warm_start=warm_start)
    return [mc.run().e_tot], mc.converged and mc.fcisolver.converged


def scan(conditions: str, warm_start: bool) -> tuple[list[float], bool]:
    mf = nitrogen(1.0, "sto-6g").RHF()
    scanner = v2rdm.V2RDM(mf, conditions, frozen=2, warm_start=warm_start).as_scanner()
    points = [
        (scanner(nitrogen(distance, "sto-6g")), scanner.converged) for distance in np.linspace(1, 1.18, 10)
    ]
    return [energy for energy, _ in points], all(converged for _, converged in points)


CASES = {"N2/cc-pVDZ CASSCF(10,8)": casscf, "N2/STO-6G, frozen core, ten points, 1.00 to 1.18 Å": scan}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--conditions", default="PQGT1T2'")
    conditions = parser.parse_args().conditions
    print("| case | cold, s | warm, s | ratio | largest energy difference, Eh | converged |")
    print("|---|---|---|---|---|---|")
    for name, run in CASES.items():
        seconds, energies, converged = [], [], True
        for warm_start in (False, True):
            started = time.perf_counter()
            values, success = run(conditions, warm_start)
            seconds.append(time.perf_counter() - started)
            energies.append(values)
            converged = converged and success
        difference = np.abs(np.subtract(*energies)).max()
        cold, warm = seconds
        print(f"| {name} | {cold:.1f} | {warm:.1f} | {cold / warm:.1f} | {difference:.0e} | {converged} |")


if __name__ == "__main__":
    main()
