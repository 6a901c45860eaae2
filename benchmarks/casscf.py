"""The cost of `v2rdm.CASSCF` in large active spaces, beside that of one cold solve in its final orbitals.

python benchmarks/casscf.py [NAME ...] [--verbose N]
"""

import argparse
import runpy
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from pyscf import gto, symm
from pyscf.mcscf import avas
from records import markdown_table

import v2rdm

T2 = "PQGT1T2'"


def nitrogen() -> tuple:
    mf = gto.M(atom="N 0 0 0; N 0 0 1.25", basis="cc-pvdz", symmetry="D2h", verbose=0).RHF().run()
    occupations, rotation = symm.eigh(mf.MP2().run().make_rdm1(), mf.get_orbsym())
    return mf, 16, 10, mf.mo_coeff @ rotation[:, np.argsort(-occupations)]


def acene(rings: int, spin: int = 0, density_fit: bool = False) -> tuple:
    build = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "acene.py"))["acene"]
    mf = build(rings, verbose=0).RHF()
    mf = (mf.density_fit() if density_fit else mf).run()
    ncas, electrons, orbitals = avas.avas(mf, ["C 2pz"])
    return mf, ncas, ((electrons + spin) // 2, (electrons - spin) // 2), orbitals


def iron_tetracarbonyl(spin: int) -> tuple:
    """C2v, with C–Fe–C angles of 150° and 100°, Fe–C 1.83 Å and C–O 1.15 Å."""
    atoms = [("Fe", (0, 0, 0))]
    for angle, axis, up in ((150, 0, 1), (100, 1, -1)):
        for side in (1, -1):
            direction = np.array([0, 0, up * np.cos(np.radians(angle / 2))])
            direction[axis] = side * np.sin(np.radians(angle / 2))
            atoms += [("C", 1.83 * direction), ("O", 2.98 * direction)]
    mf = gto.M(atom=atoms, basis="6-31g", spin=spin, symmetry=True, verbose=0).RHF().newton().run()
    ncas, electrons, orbitals = avas.avas(mf, ["Fe 3d", "C 2p"], threshold=0.5, openshell_option=3)
    return mf.undo_soscf(), ncas, electrons, orbitals


CASES = {
    "N2": (nitrogen, T2),
    "anthracene": (partial(acene, 3), T2),
    "anthracene-triplet": (partial(acene, 3, spin=2), T2),
    "tetracene": (partial(acene, 4, density_fit=True), T2),
    "tetracene-PQG": (partial(acene, 4, density_fit=True), "PQG"),
    "FeCO4": (partial(iron_tetracarbonyl, 0), "PQG"),
    "FeCO4-triplet": (partial(iron_tetracarbonyl, 2), "PQG"),
}


def timed(owner: object, name: str) -> list[float]:
    """The seconds of each later call of the method."""
    method, seconds = getattr(owner, name), []

    def call(*arguments, **keywords):
        started = time.perf_counter()
        answer = method(*arguments, **keywords)
        seconds.append(time.perf_counter() - started)
        return answer

    setattr(owner, name, call)
    return seconds


def measure(name: str, verbose: int) -> list[str]:
    prepare, conditions = CASES[name]
    mf, ncas, nelecas, orbitals = prepare()
    mc = v2rdm.CASSCF(mf, ncas, nelecas, conditions).set(verbose=verbose)
    solves, transformations, total = timed(mc.fcisolver, "kernel"), timed(mc, "ao2mo"), timed(mc, "kernel")
    gradients = []
    mc.kernel(orbitals, callback=lambda step: gradients.append(step["norm_gorb"]))
    last, started = mc.fcisolver.result, time.perf_counter()
    active, tolerance = last.hamiltonian, last.settings["conv_tol"]
    same = {"conditions": conditions, "conv_tol": tolerance, "low_rank": last.settings["low_rank"]}
    cold = v2rdm.from_integrals(active.h1, active.eri, active.nelec, verbose=0, **same)
    cold_seconds = time.perf_counter() - started
    return [
        *(name, f"({sum(mc.nelecas)},{ncas})", conditions, f"{mc.converged and cold.converged}"),
        *(f"{mc.e_tot:.6f}", f"{gradients[-1]:.0e}", f"{tolerance:.0e}", f"{len(transformations)}"),
        *(
            f"{sum(solves):.0f}",
            f"{cold_seconds:.0f}",
            f"{sum(solves) / cold_seconds:.1f}",
            f"{total[0]:.0f}",
        ),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(CASES))
    parser.add_argument("--verbose", type=int, default=0)
    arguments = parser.parse_args()
    heading = ["system", "space", "conditions", "converged", "energy, Eh", "gradient", "conv_tol"]
    heading += ["transformations", "in v2rdm, s", "cold solve, s", "ratio", "in all, s"]
    rows = []
    for name in arguments.names or CASES:
        rows.append(measure(name, arguments.verbose))
        print(*rows[-1], file=sys.stderr, flush=True)
    print(markdown_table(heading, rows))


if __name__ == "__main__":
    main()
