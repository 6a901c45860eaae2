"""Time per ADMM step and peak memory of PQG for hydrogen chains, with fitted exponents. Needs Linux.

python benchmarks/scaling.py
"""

import multiprocessing
import re
import time
import warnings
from pathlib import Path

import numpy as np
from peer_cases import hydrogen_chain
from pyscf import gto
from records import markdown_table

import v2rdm

ATOMS = (10, 20, 30, 40, 50)
STEPS = 24  # past the first rescaling, and enough to fill the acceleration's memory


def peak_megabytes() -> float:
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6


def measure(atoms: int) -> tuple[float, float, float]:
    """Seconds outside the solver, seconds per step, and MB beyond the imports."""
    warnings.simplefilter("ignore", RuntimeWarning)
    mol, base = gto.M(atom=hydrogen_chain(atoms), basis="sto-6g", verbose=0), peak_megabytes()
    started = time.perf_counter()
    history = v2rdm.kernel(mol, "PQG", solver="admm", max_cycle=STEPS).history
    outside = time.perf_counter() - started - history[-1].time
    return outside, float(np.median(np.diff([step.time for step in history]))), peak_megabytes() - base


def main() -> None:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        figures = np.array(pool.map(measure, ATOMS, chunksize=1))
    rows = [
        [f"H{atoms}", f"{outside:.1f}", f"{1000 * step:.1f}", f"{memory:.0f}"]
        for atoms, (outside, step, memory) in zip(ATOMS, figures, strict=True)
    ]
    for first in (0, 2):
        slopes = np.polyfit(np.log(ATOMS[first:]), np.log(figures[first:]), 1)[0]
        rows.append([f"exponent, H{ATOMS[first]} to H{ATOMS[-1]}", *(f"{slope:.1f}" for slope in slopes)])
    print(markdown_table(["chain", "SCF, build and RDMs, s", "step, ms", "memory beyond imports, MB"], rows))


if __name__ == "__main__":
    main()
