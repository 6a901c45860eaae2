"""Energies and lower bounds against independent optima. A second call resumes where the first stopped.

    python benchmarks/references.py DATA_FOLDER [--modes default 1e-3 1e-4] [--max-orbitals N]

DATA_FOLDER holds energies.json, the folder esc, and a README.md whose table gives the optima of the latter.
A mode that is a number is that `conv_tol` with `polish=False`. One such as low-rank:1e-4 adds
`low_rank=True`, and takes only the problems with a T condition.
"""

import argparse
import json
import re
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from pyscf import gto
from records import RESULTS, Records, markdown_table

import v2rdm
from v2rdm.io.fcidump import read_fcidump


def problems(folder: Path) -> Iterator[tuple[str, int, float, Callable[..., v2rdm.Result]]]:
    """Name, orbitals, optimum, and a function that solves it."""
    for name, entry in json.loads((folder / "energies.json").read_text()).items():
        for conditions, optimum in entry["sdp"].items():
            solve = partial(v2rdm.kernel, gto.M(verbose=0, **entry["mol"]), conditions)
            yield f"{name} {conditions}", entry["norb"], optimum, solve
    table = (folder / "README.md").read_text().replace("−", "-")
    for path in sorted(folder.glob("esc/*.fcidump")):
        optimum = re.search(rf"^\| {path.stem} \| \S+ \| (\S+) \|", table, re.MULTILINE)[1]
        solve = partial(v2rdm.from_fcidump, path, verbose=0)
        yield f"esc/{path.stem}", read_fcidump(path).norb, float(optimum), solve


def options(mode: str) -> dict:
    if mode == "default":
        return {}
    return {"polish": False, "conv_tol": float(mode.split(":")[-1]), "low_rank": mode.startswith("low-rank")}


def summary(records: Records, mode: str) -> list[str]:
    runs = [case[mode] for case in records.cases.values() if mode in case]
    converged = [run for run in runs if run["status"] == "converged"]
    depths = [run["bound_depth"] for run in runs]
    return [
        mode,
        f"{len(converged)} of {len(runs)}",
        f"{max(abs(run['error']) for run in runs):.1e}",
        str(sum(abs(run["error"]) > run["tolerance"] for run in converged)),
        f"{min(depths):.1e} to {max(depths):.1e}",
        f"{min(run['verified_depth'] for run in runs):.1e}",
        f"{max((run['verified_depth'] - run['bound_depth']) / run['tolerance'] for run in runs):.1e}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--modes", nargs="+", default=["default"])
    parser.add_argument("--max-orbitals", type=int, default=99)
    parser.add_argument("--records", type=Path, default=RESULTS / "references.json")
    arguments = parser.parse_args()
    records = Records(arguments.records)
    warnings.simplefilter("ignore", RuntimeWarning)  # the status says it
    for name, norb, optimum, solve in problems(arguments.folder):
        for mode in arguments.modes:
            applies = not mode.startswith("low-rank") or "T" in name.split()[-1] or name.startswith("esc/")
            if applies and norb <= arguments.max_orbitals and records.get(name, mode) is None:
                started = time.perf_counter()
                result = solve(**options(mode))
                figures = {
                    "status": result.status.value,
                    "tolerance": result.settings["conv_tol"],
                    "error": result.e_tot - optimum,
                    "bound_depth": optimum - result.e_lower,
                    "steps": len(result.history),
                    "time": time.perf_counter() - started,
                    "verified_depth": optimum - v2rdm.verify(result).e_lower,
                }
                records.put(name, mode, figures)
                print(
                    name,
                    mode,
                    *(f"{v:.2g}" if isinstance(v, float) else v for v in figures.values()),
                    flush=True,
                )
    heading = ["mode", "converged", "largest error", "converged outside the tolerance", "optimum − e_lower"]
    heading += ["least optimum − verified bound", "largest (e_lower − verified bound) / conv_tol"]
    print(markdown_table(heading, [summary(records, mode) for mode in arguments.modes]))


if __name__ == "__main__":
    main()
