"""The Python side of peers.py. Each job has a process of its own, so that its memory can be measured.

    python peer_worker.py JOB CASE TIME_LIMIT

The figures go to figures.json, and the SDP to or from problem.dat-s, in the working directory.
"""

import json
import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from peer_cases import ALL_CASES, Case
from pyscf import gto
from scipy import sparse

import v2rdm
from v2rdm.export import export_sdpa
from v2rdm.plugin.system.molecule import guess_dimensions
from v2rdm.run.options import Options
from v2rdm.run.plan import make_plan
from v2rdm.sdp.cone import packed_index

PROBLEM_FILE = "problem.dat-s"
FIGURES_FILE = "figures.json"


def molecule(case: Case) -> gto.Mole:
    return gto.M(atom=case.atom, basis=case.basis, spin=case.spin, charge=case.charge, verbose=0)


def run_v2rdm(case: Case, limit: float) -> dict[str, Any]:
    mol = molecule(case)
    options = Options(conditions=case.conditions, max_memory=mol.max_memory)
    start = time.perf_counter()
    result = v2rdm.kernel(mol, case.conditions, conv_tol=case.tolerance, max_time=limit)
    return {
        "time": time.perf_counter() - start,
        "energy": result.e_tot,
        "status": result.status.value,
        "e_lower": result.e_lower,
        "estimate": make_plan(*guess_dimensions(mol, None, mol.nelec), options).peak_memory,
        "steps": Counter(step.phase for step in result.history),
    }


def run_export(case: Case, limit: float) -> dict[str, Any]:
    result = v2rdm.kernel(molecule(case), case.conditions, conv_tol=case.tolerance, max_cycle=1, polish=False)
    export_sdpa(result, PROBLEM_FILE)
    problem = v2rdm.sdp.read_sdpa(PROBLEM_FILE)
    if sorted(n for n in problem.cone.sizes if n > 1) != sorted(n for _, n in result.blocks if n > 1):
        raise RuntimeError("the exported SDP has other blocks than the one that v2rdm solves")
    return {"offset": problem.offset, "rough_energy": result.e_tot, "b": problem.b.tolist()}


def run_scs(case: Case, limit: float) -> dict[str, Any]:
    import scs

    problem = v2rdm.sdp.read_sdpa(PROBLEM_FILE)
    cone = problem.cone
    # SCS wants the scalars first, and each lower triangle by columns where we store it by rows.
    order = [np.arange(cone.length)[cone.scalar_span]]
    for start, size in zip(cone.offsets, cone.sizes, strict=False):
        column, row = np.triu_indices(size)
        order.append(start + packed_index(row, column))
    rows = np.concatenate(order)
    data = {"A": sparse.csc_matrix(-problem.a[rows]), "b": problem.c[rows], "c": problem.b}
    # SCS stops on its residuals, and the energy's error is several times as large.
    settings = {"eps_abs": case.tolerance / 10, "eps_rel": 0.0, "max_iters": 10**9, "time_limit_secs": limit}
    start = time.perf_counter()
    solution = scs.SCS(data, {"l": cone.scalars, "s": list(cone.sizes)}, verbose=False, **settings).solve()
    return {
        "time": time.perf_counter() - start,
        "energy": float(problem.b @ solution["x"]) + problem.offset,
        "status": "converged" if solution["info"]["status"] == "solved" else "max_time",
    }


if __name__ == "__main__":
    job, name, seconds = sys.argv[1:]
    run = {"v2rdm": run_v2rdm, "export": run_export, "scs": run_scs}[job]
    Path(FIGURES_FILE).write_text(json.dumps(run(ALL_CASES[name], float(seconds))))
