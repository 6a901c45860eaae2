"""Energies and bounds against independent optima.

The data folder holds energies.json, and the folder esc, whose optima are in a table of its README.md.
"""

import json
import re
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from pyscf import gto
from records import Figures, Records, Row, scientific

import v2rdm
from v2rdm.io.fcidump import read_fcidump

MODES = {
    "defaults": {},
    "`polish=False, conv_tol=1e-3`": {"polish": False, "conv_tol": 1e-3, "low_rank": False},
    "`polish=False, conv_tol=1e-4`": {"polish": False, "conv_tol": 1e-4, "low_rank": False},
    "`low_rank=True, conv_tol=1e-3`": {"conv_tol": 1e-3, "low_rank": True},
    "`low_rank=True, conv_tol=1e-4`": {"conv_tol": 1e-4, "low_rank": True},
}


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
        yield f"esc/{path.stem} T2", read_fcidump(path).norb, float(optimum), solve


def measure(solve: Callable[..., v2rdm.Result], optimum: float, options: dict) -> Figures:
    started = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # the status says it
        result = solve(**options)
    return {
        "status": result.status.value,
        "tolerance": result.settings["conv_tol"],
        "error": result.e_tot - optimum,
        "bound_depth": optimum - result.e_lower,
        "steps": len(result.history),
        "time": time.perf_counter() - started,
        "verified_depth": optimum - v2rdm.verify(result).e_lower,
    }


def summary(mode: str, runs: list[Figures]) -> Row:
    converged = [run for run in runs if run["status"] == "converged"]
    depths = [run["verified_depth"] for run in runs]
    loss = max((run["verified_depth"] - run["bound_depth"]) / run["tolerance"] for run in runs)
    return {
        "settings": mode,
        "converged": f"{len(converged)} of {len(runs)}",
        "falsely": sum(abs(run["error"]) > run["tolerance"] for run in converged),
        "largest error": scientific(max(abs(run["error"]) for run in runs)),
        "optimum − verified bound": f"{scientific(min(depths))} to {scientific(max(depths))}",
        "largest loss in verifying, in `conv_tol`": scientific(loss),
    }


def table(data: Path) -> list[Row]:
    """Without the data folder, it is that of the records."""
    records = Records("references")
    for name, _, optimum, solve in problems(data) if data.is_dir() else ():
        for mode, options in MODES.items():
            if "T" in name.split()[-1] or not options.get("low_rank"):
                records.measured(name, mode, partial(measure, solve, optimum, options))
    return [summary(mode, [runs[mode] for runs in records.cases.values() if mode in runs]) for mode in MODES]
