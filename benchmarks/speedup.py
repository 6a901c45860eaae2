"""This checkout against another one and against CSDP, each run in a process of its own on two threads.

    python benchmarks/speedup.py DATA_FOLDER OTHER_CHECKOUT [CASE ...] [--patience RATIO]

A second call resumes where the first stopped. A case is one of large.py's or peers.py's.
In the first kind, which runs without the polish, the other checkout is stopped once it has taken
`--patience` times as long, and at least a minute.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import large
from peer_cases import ALL_CASES, CASES

DEFAULT_CASES = [
    *("H50:PQG:1e-3", "H20:PQG:1e-5", "Fe2S2:PQG:1e-4", "Cr2:PQG:1e-4", "H20:PQG:1e-6", "ring-U100:PQG:1e-4"),
    *("tetracene:PQG:1e-4", "triplet-tetracene:PQG:1e-4", "H2O-DZ-T2"),
    *("N2-T2", "LiH-PQG", "LiH-T2", "H6-T2", "N2-PQG"),
]
_LEAST_PATIENCE, _CSDP_LIMIT = 60, 600  # seconds


def measure(name: str) -> dict:
    """Run in the child, with public names only."""
    from pyscf import gto

    import v2rdm

    case = ALL_CASES[name]
    mol = gto.M(atom=case.atom, basis=case.basis, spin=case.spin, charge=case.charge, verbose=0)
    started = time.perf_counter()
    result = v2rdm.kernel(mol, case.conditions, conv_tol=case.tolerance)
    figures = {"time": time.perf_counter() - started, "solver": result.history[-1].time}
    return figures | {"status": result.status.value, "energy": result.e_tot, "peak": large.peak_memory()}


def run(name: str, folder: Path, checkout: Path | None, limit: float | None) -> dict:
    from large_cases import LargeCase

    if name not in ALL_CASES:
        options = {"threads": 2, "ranks": 1, "steps": None, "limit": limit, "no_polish": True}
        return large.run(
            LargeCase.parse(name),
            argparse.Namespace(folder=folder, checkout=checkout, verify=False, **options),
        )
    environment = os.environ | {"OMP_NUM_THREADS": "2"} | ({"PYTHONPATH": str(checkout)} if checkout else {})
    command = [sys.executable, __file__, "--measure", name]
    output = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout
    return json.loads(output.splitlines()[-1])


def run_csdp(name: str) -> dict:
    from peer_runs import Runner

    with tempfile.TemporaryDirectory() as folder:
        figures = Runner(name, Path(folder), 2, _CSDP_LIMIT).run("csdp")
    return figures | {"solver": figures["time"], "peak": figures["memory"]}


def row(name: str, ours: dict, rival: str, theirs: dict) -> list[str]:
    def ratio(part: str) -> str:
        more = "> " * (theirs["status"] != "converged")
        return f"{more}{theirs[part] / ours[part]:.1f}" if part in ours and part in theirs else ""

    costs = [f"{run['time']:.3g} s, {run['peak']:.0f} MB" for run in (ours, theirs)]
    return [name, ours["status"], costs[0], rival, costs[1], ratio("time"), ratio("solver")]


def main() -> None:
    from records import RESULTS, Records, markdown_table

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("cases", nargs="*", default=DEFAULT_CASES)
    parser.add_argument("--patience", type=float, default=4.0)
    parser.add_argument("--records", type=Path, default=RESULTS / "speedup.json")
    arguments = parser.parse_args()
    records, rows = Records(arguments.records), []
    for name in arguments.cases:
        if records.get(name, "ours") is None:
            records.put(name, "ours", run(name, arguments.folder, None, None))
        ours, rival = records.get(name, "ours"), "CSDP" if name in CASES else "other"
        if records.get(name, rival) is None:
            limit = max(arguments.patience * ours["time"], _LEAST_PATIENCE)
            theirs = (
                run_csdp(name) if name in CASES else run(name, arguments.folder, arguments.checkout, limit)
            )
            records.put(name, rival, theirs)
        rows.append(row(name, ours, rival, records.get(name, rival)))
        print(*rows[-1], file=sys.stderr, flush=True)
    print(
        markdown_table(["case", "status", "ours", "against", "theirs", "ratio", "in the solver alone"], rows)
    )


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[2]))) if sys.argv[1:2] == ["--measure"] else main()
