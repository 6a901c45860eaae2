"""Time v2rdm, CSDP and SDPA on the same SDPs.

It needs Linux with csdp and sdpa (Debian: coinor-csdp sdpa libopenblas0-pthread).
"""

import tempfile
from functools import partial
from pathlib import Path

from peer_cases import CASES
from peer_runs import Runner
from records import Figures, Records, Row, seconds

SOLVERS = {"v2rdm": "v2rdm", "csdp": "CSDP", "sdpa": "SDPA"}
COMPARED = ("LiH-T2", "N2-PQG", "H2O-T2", "N2-T2", "H2O-DZ-PQG")
THREADS, LIMIT = 2, 30  # seconds


def cell(name: str, figures: Figures) -> str:
    """The energy decides, whatever a solver says of itself. The factor 2 allows for the reference's error."""
    case, energy = CASES[name], figures["energy"]
    is_solved = energy is not None and abs(energy - case.optimum) <= 2 * case.tolerance
    return "> " * (not is_solved) + seconds(figures["time"])


def row(name: str) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        runner = Runner(name, Path(folder), THREADS, LIMIT)
        runs = {
            solver: Records("peers").measured(name, solver, partial(runner.run, solver)) for solver in SOLVERS
        }
    return {"case": name} | {SOLVERS[solver]: cell(name, figures) for solver, figures in runs.items()}


def table(_: Path) -> list[Row]:
    return [row(name) for name in COMPARED]
