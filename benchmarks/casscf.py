"""Time and peak memory of CASSCF with PQG in the π space of an acene, in 6-31G.

python benchmarks/casscf.py naphthalene
python benchmarks/casscf.py tetracene
"""

import argparse
import resource
import runpy
import time
from pathlib import Path

RINGS = {"benzene": 1, "naphthalene": 2, "anthracene": 3, "tetracene": 4}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("molecule", choices=RINGS)
    parser.add_argument("--density-fit", action="store_true")
    arguments = parser.parse_args()
    name = arguments.molecule
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "acene.py"))

    started = time.perf_counter()
    mf = example["acene"](RINGS[name]).RHF()
    mc = example["pi_casscf"]((mf.density_fit() if arguments.density_fit else mf).run())
    solves, solve = [], mc.fcisolver.kernel

    def timed_solve(*args, **keywords):
        before = time.perf_counter()
        answer = solve(*args, **keywords)
        solves.append(time.perf_counter() - before)
        return answer

    mc.fcisolver.kernel = timed_solve
    mc.run()
    seconds = time.perf_counter() - started
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    converged = bool(mc.converged and mc.fcisolver.converged)
    print(
        "| molecule | active space | energy, Eh | converged | solves | in v2RDM, s | in all, s | peak, MB |"
    )
    print("|---|---|---|---|---|---|---|---|")
    print(
        f"| {name} | ({sum(mc.nelecas)},{mc.ncas}) | {mc.e_tot:.7f} | {converged} | {len(solves)} "
        f"| {sum(solves):.1f} | {seconds:.1f} | {megabytes:.0f} |"
    )


if __name__ == "__main__":
    main()
