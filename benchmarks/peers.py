"""Time v2rdm, CSDP, SDPA and SCS on the same SDPs. A second call resumes where the first stopped.

    python benchmarks/peers.py [CASE ...] [--solvers v2rdm csdp sdpa scs] [--limit SECONDS] [--again]

Needs Linux with GNU time, csdp and sdpa (Debian: time coinor-csdp sdpa libopenblas0-pthread), and the
extra `bench`. The time of v2rdm is its whole `kernel` call, with the SCF and the building of the SDP. The
peers get that SDP ready made, in symmetry blocks and with its equalities eliminated.
"""

import argparse
import importlib.util
import shutil
import sys
import tempfile
from pathlib import Path

from peer_cases import ALL_CASES, CASES
from peer_runs import Figures, Runner
from records import RESULTS, Records, markdown_table

SOLVERS = {"v2rdm": "v2rdm", "csdp": "CSDP", "sdpa": "SDPA", "scs": "SCS"}
DEFAULT_RECORDS = RESULTS / "peers.json"


def energy_error(name: str, figures: Figures) -> float | None:
    optimum = ALL_CASES[name].optimum
    return None if optimum is None or figures["energy"] is None else figures["energy"] - optimum


def solved(name: str, figures: Figures) -> bool:
    """The energy decides, whatever a solver says of itself. The factor 2 allows for the reference's error."""
    error = energy_error(name, figures)
    if error is None:
        return figures["status"] == "converged"
    return abs(error) <= 2 * ALL_CASES[name].tolerance


def table(records: Records, names: list[str]) -> str:
    rows = []
    for name in names:
        ours = records.get(name, "v2rdm")
        for solver, label in SOLVERS.items():
            if (figures := records.get(name, solver)) is None:
                continue
            error, ratio = energy_error(name, figures), ""
            if solver != "v2rdm" and ours and solved(name, ours):
                ratio = ("" if solved(name, figures) else "> ") + f"{figures['time'] / ours['time']:.1f}"
            measured = [
                f"{figures['time']:.2f}",
                f"{figures['memory']:.0f}",
                "" if error is None else f"{error:+.1e}",
            ]
            rows.append(
                [name, f"{ALL_CASES[name].tolerance:.0e}", label, *measured, figures["status"], ratio]
            )
    heading = ["case", "tolerance, Eh", "solver", "time, s", "peak, MB", "error, Eh", "status", "time / ours"]
    return markdown_table(heading, rows)


def is_current(figures: Figures | None, threads: int, limit: float) -> bool:
    if figures is None or figures["threads"] != threads:
        return False
    return figures["status"] != "max_time" or figures["limit"] >= limit


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=list(CASES), help="\n".join(ALL_CASES))
    parser.add_argument("--solvers", nargs="*", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--limit", type=float, default=600, help="seconds for each run (default: 600)")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--again", action="store_true", help="repeat the runs that are already recorded")
    parser.add_argument("--records", type=Path, default=DEFAULT_RECORDS)
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.cases if name not in ALL_CASES]:
        parser.error(f"unknown case {unknown[0]}: choose from {' '.join(ALL_CASES)}")
    for tool in ["time", "timeout", *set(arguments.solvers) - {"v2rdm"}]:
        if not (importlib.util.find_spec(tool) if tool == "scs" else shutil.which(tool)):
            parser.error(f"{tool} is not installed (see --help)")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    records = Records(arguments.records)
    for name in arguments.cases:
        with tempfile.TemporaryDirectory() as folder:
            runner = Runner(name, Path(folder), arguments.threads, arguments.limit)
            for solver in arguments.solvers:
                if arguments.again or not is_current(
                    records.get(name, solver), arguments.threads, arguments.limit
                ):
                    figures = runner.run(solver)
                    records.put(name, solver, figures)
                    print(f"{name}, {solver}: {figures['status']}, {figures['time']:.1f} s", file=sys.stderr)
    print(table(records, arguments.cases))


if __name__ == "__main__":
    main()
