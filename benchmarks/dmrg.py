"""DMRG by block2, set up as its users would. It needs `pip install ".[dmrg]"`.

    python benchmarks/dmrg.py DATA_FOLDER SYSTEM

That prints block2's log without end. `race` reads the log for a given time, and keeps the lowest energy.
"""

import os
import re
import subprocess
import sys
import threading
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from large_cases import (
    NITROGEN,
    SYSTEMS,
    Integrals,
    active_space,
    compact_chain,
    mean_field,
    natural_orbitals,
)
from pyscf import lo
from records import Figures

from v2rdm.model.hamiltonian import Hamiltonian
from v2rdm.orbitals.symmetry import labels_from_zeros

THREADS, SWEEPS = 2, 30
READY = "the integrals are ready"


class Start(NamedTuple):
    integrals: Integrals
    occupations: np.ndarray | None = None
    is_ordered: bool = False  # otherwise the orbitals take Fiedler's order


def start_of(data: Path, system: str) -> Start:
    if system == "N2-cc-pVTZ":
        mf = mean_field(NITROGEN, "cc-pvtz", unit="bohr")
        occupations, orbitals = natural_orbitals(mf, 2)
        return Start(active_space(mf, orbitals, 2), occupations[2:])
    if system == "H10-cc-pVDZ":
        mf = mean_field(compact_chain(10), "cc-pvdz", unit="bohr")
        orbitals = lo.orth_ao(mf.mol, "meta_lowdin")
        dual = mf.get_ovlp() @ orbitals
        return Start(active_space(mf, orbitals), np.diag(dual.T @ mf.make_rdm1() @ dual), is_ordered=True)
    integrals = SYSTEMS[system](data)
    if system.startswith("hubbard"):
        return Start(integrals, np.ones(len(integrals[0])), is_ordered=True)
    return Start(integrals)


def sweep(start: Start) -> None:
    from pyblock2.driver.core import DMRGDriver, SymmetryTypes

    given = Hamiltonian.from_arrays(*start.integrals)
    print(READY, flush=True)
    driver = DMRGDriver(symm_type=SymmetryTypes.SU2, n_threads=THREADS, stack_mem=8 << 30)
    order = np.arange(given.norb) if start.is_ordered else driver.orbital_reordering(given.h1, given.eri)
    ordered = given.rotated(np.eye(given.norb)[:, order], labels_from_zeros(given, 1e-9)[order] % 8)
    alpha, beta = given.nelec
    driver.initialize_system(given.norb, alpha + beta, alpha - beta, orb_sym=ordered.orbsym.tolist())
    mpo = driver.get_qc_mpo(ordered.h1, ordered.eri, ordered.ecore, integral_cutoff=1e-9, iprint=0)
    # Occupations near 0 or 2 leave out sectors that no noise brings back, and the run sticks far too high.
    bias = None if start.occupations is None else np.clip(start.occupations[order], 0.2, 1.8)
    state = driver.get_random_mps("state", bond_dim=200, occs=bias)
    bonds = [round(100 * 1.5 ** (index // 2)) for index in range(SWEEPS)]
    schedule = {"bond_dims": bonds, "noises": [1e-3, 1e-4, 1e-4, 1e-5], "thrds": [1e-6] * SWEEPS}
    driver.dmrg(mpo, state, SWEEPS, tol=0, dav_max_iter=20, iprint=2, **schedule)


def race(data: Path, system: str, seconds: float) -> Figures:
    """The energy of every pair of sites is variational, so an unfinished sweep counts too."""
    command = [sys.executable, "-u", __file__, str(data.resolve()), system]
    environment = os.environ | {"OMP_NUM_THREADS": str(THREADS)}
    lowest: dict[int, tuple[float, float, int]] = {}  # in each fiftieth of the time
    with (
        TemporaryDirectory() as scratch,
        subprocess.Popen(command, cwd=scratch, env=environment, stdout=subprocess.PIPE, text=True) as child,
    ):
        next(line for line in child.stdout if READY in line)
        started, best, alarm = time.perf_counter(), np.inf, threading.Timer(seconds, child.kill)
        alarm.start()
        for line in child.stdout:
            if (site := re.search(r"Mmps = +(\d+) .* E = +(\S+)", line)) and float(site[2]) < best:
                elapsed, best = time.perf_counter() - started, float(site[2])
                lowest[int(50 * elapsed / seconds)] = round(elapsed, 1), round(best, 6), int(site[1])
        alarm.cancel()
        if time.perf_counter() - started < seconds:
            raise RuntimeError(f"block2 ended before its {seconds:.0f} s on {system}")
    return {"progress": list(lowest.values())}


if __name__ == "__main__":
    sweep(start_of(Path(sys.argv[1]), sys.argv[2]))
