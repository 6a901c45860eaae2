"""Time and peak memory of CASSCF with PQG in the π space of an acene, in 6-31G.

python benchmarks/casscf.py naphthalene
python benchmarks/casscf.py tetracene [--density-fit]
"""

import argparse
import runpy
import time
from pathlib import Path

from large import peak_memory

RINGS = {"benzene": 1, "naphthalene": 2, "anthracene": 3, "tetracene": 4}


def measure(name: str, density_fit: bool = False) -> dict:
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "acene.py"))
    started = time.perf_counter()
    mf = example["acene"](RINGS[name], verbose=0).RHF()
    mc = example["pi_casscf"]((mf.density_fit() if density_fit else mf).run())
    solves, solve = [], mc.fcisolver.kernel

    def timed_solve(*args, **keywords):
        before = time.perf_counter()
        answer = solve(*args, **keywords)
        solves.append(time.perf_counter() - before)
        return answer

    mc.fcisolver.kernel = timed_solve
    mc.run()
    return {
        "status": "converged" if mc.converged and mc.fcisolver.converged else "not converged",
        "energy": mc.e_tot,
        "solves": len(solves),
        "solver": sum(solves),
        "time": time.perf_counter() - started,
        "peak": peak_memory(),
    }


def main() -> None:
    from records import markdown_table

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("molecule", choices=RINGS)
    parser.add_argument("--density-fit", action="store_true")
    arguments = parser.parse_args()
    figures = measure(arguments.molecule, arguments.density_fit)
    row = "{status},{energy:.7f},{solves},{solver:.1f},{time:.1f},{peak:.0f}".format(**figures).split(",")
    heading = ["molecule", "status", "energy, Eh", "solves", "in v2rdm, s", "in all, s", "peak, MB"]
    print(markdown_table(heading, [[arguments.molecule, *row]]))


if __name__ == "__main__":
    main()
