"""What Newton steps gain over ADMM alone, on five hard cases, without the polish.

python benchmarks/newton_gain.py [--conv-tol 1e-6] [--limit SECONDS]
"""

import argparse
import time
from collections import Counter

from peer_cases import ALL_CASES
from peer_worker import molecule
from records import markdown_table

import v2rdm

HARD_CASES = ("BeH-T2", "H6-T2", "H2O-T2", "N2-T2", "N2-stretched-T2")


def measure(name: str, solver: str, conv_tol: float, limit: float) -> list[str]:
    case = ALL_CASES[name]
    started = time.perf_counter()
    options = {"solver": solver, "polish": False, "conv_tol": conv_tol, "max_time": limit}
    result = v2rdm.kernel(molecule(case), case.conditions, **options)
    seconds = time.perf_counter() - started
    steps, last = Counter(step.phase for step in result.history), result.history[-1]
    residuals = [f"{value:.0e}" for value in (last.eta_p, last.eta_d, last.eta_g)]
    counts = [str(steps["admm"]), str(steps["newton"]), f"{seconds:.1f}", result.status.value]
    return [name, solver, f"{result.e_tot - case.optimum:+.0e}", *residuals, *counts]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--conv-tol", type=float, default=1e-6)
    parser.add_argument("--limit", type=float, default=120, help="seconds for each run (default: 120)")
    arguments = parser.parse_args()
    heading = [
        "case",
        "solver",
        "error, Eh",
        "η_p",
        "η_d",
        "η_g",
        "ADMM steps",
        "Newton steps",
        "time, s",
        "status",
    ]
    rows = [
        measure(name, solver, arguments.conv_tol, arguments.limit)
        for name in HARD_CASES
        for solver in ("admm", "ssnsdp")
    ]
    print(markdown_table(heading, rows))


if __name__ == "__main__":
    main()
