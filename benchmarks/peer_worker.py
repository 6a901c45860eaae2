"""The Python side of peers.py. Each job has a process of its own, with its own threads and time limit.

    python peer_worker.py JOB CASE

The figures go to figures.json, and the SDP to problem.dat-s, in the working directory.
"""

import json
import sys
import time
from pathlib import Path

from peer_cases import CASES, Case
from records import Figures

import v2rdm
from v2rdm.export import export_sdpa

PROBLEM_FILE = "problem.dat-s"
FIGURES_FILE = "figures.json"


def run_v2rdm(case: Case) -> Figures:
    mol, start = case.molecule(), time.perf_counter()
    result = v2rdm.kernel(mol, case.conditions, conv_tol=case.tolerance)
    return {"time": time.perf_counter() - start, "energy": result.e_tot, "status": result.status.value}


def run_export(case: Case) -> Figures:
    result = v2rdm.kernel(
        case.molecule(), case.conditions, conv_tol=case.tolerance, max_cycle=1, polish=False
    )
    export_sdpa(result, PROBLEM_FILE)
    problem = v2rdm.sdp.read_sdpa(PROBLEM_FILE)
    if sorted(n for n in problem.cone.sizes if n > 1) != sorted(n for _, n in result.blocks if n > 1):
        raise RuntimeError("the exported SDP has other blocks than the one that v2rdm solves")
    return {"offset": problem.offset, "b": problem.b.tolist()}


if __name__ == "__main__":
    job, name = sys.argv[1:]
    run = {"v2rdm": run_v2rdm, "export": run_export}[job]
    Path(FIGURES_FILE).write_text(json.dumps(run(CASES[name])))
