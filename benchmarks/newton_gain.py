"""What Newton steps gain over ADMM alone, without the polish: the comparison of the paper's Table 5.2."""

import time
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

from peer_cases import CASES
from records import Figures, Records, Row, seconds

import v2rdm

HARD_CASES = ("BeH-T2", "H6-T2", "H2O-T2", "N2-T2")
MOST_STEPS = 2000


def measure(name: str, low_rank: bool, solver: str) -> Figures:
    case, started = CASES[name], time.perf_counter()
    options = {"solver": solver, "low_rank": low_rank, "polish": False, "max_cycle": MOST_STEPS}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # the status says it
        result = v2rdm.kernel(case.molecule(), case.conditions, conv_tol=case.tolerance, **options)
    figures = {"time": time.perf_counter() - started, "converged": result.converged}
    return figures | {"error": result.e_tot - case.optimum} | Counter(step.phase for step in result.history)


def row(name: str, low_rank: bool) -> Row:
    cells: Row = {"case": name, "path": "low rank" if low_rank else "stored"}
    for solver in ("admm", "ssnsdp"):
        run = f"{cells['path']}, {solver}"
        figures = Records("newton").measured(name, run, partial(measure, name, low_rank, solver))
        newton = f" + {figures.get('newton', 0)}" * (solver == "ssnsdp")
        cells[f"`{solver}`: steps"] = f"{figures['admm']}{newton}"
        cells[f"`{solver}`: time, s"] = "> " * (not figures["converged"]) + seconds(figures["time"])
    return cells


def table(_: Path) -> list[Row]:
    return [row(name, low_rank) for low_rank in (False, True) for name in HARD_CASES]
