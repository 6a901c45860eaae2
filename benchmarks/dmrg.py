"""DMRG by block2, given the time that a run in large.py took. It needs `pip install ".[dmrg]"`.

    python benchmarks/dmrg.py DATA_FOLDER SYSTEM [SYSTEM ...]

The bond dimension grows by half every second sweep, and the last sweep that ends in time counts. The
orbitals are the given ones, in Fiedler's order.
"""

import argparse
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from large_cases import SYSTEMS
from pyblock2.driver.core import DMRGDriver, SymmetryTypes
from records import RESULTS, Records

from v2rdm.model.hamiltonian import Hamiltonian
from v2rdm.orbitals.symmetry import labels_from_zeros


def sweeps(hamiltonian: Hamiltonian, seconds: float, threads: int) -> dict:
    started, (alpha, beta), figures = time.perf_counter(), hamiltonian.nelec, {}
    labels = labels_from_zeros(hamiltonian, 1e-9) % 8
    with TemporaryDirectory() as scratch:
        driver = DMRGDriver(
            scratch=scratch, symm_type=SymmetryTypes.SU2, n_threads=threads, stack_mem=3 << 30
        )
        order = driver.orbital_reordering(hamiltonian.h1, hamiltonian.eri)
        ordered = hamiltonian.rotated(np.eye(len(order))[:, order], labels[order])
        driver.initialize_system(len(order), alpha + beta, alpha - beta, orb_sym=labels[order].tolist())
        mpo = driver.get_qc_mpo(ordered.h1, ordered.eri, ordered.ecore, integral_cutoff=1e-9, iprint=0)
        state, last = driver.get_random_mps("state", bond_dim=100), 0.0
        for sweep in range(1000):
            before, bond = time.perf_counter(), round(100 * 1.5 ** (sweep // 2))
            if before - started + last > seconds:
                break
            noise = 1e-4 if sweep < 4 else 1e-5
            energy = driver.dmrg(mpo, state, 1, bond_dims=[bond], noises=[noise], thrds=[1e-6], iprint=0)
            last, elapsed = time.perf_counter() - before, time.perf_counter() - started
            if elapsed <= seconds:
                figures = {"energy": float(energy), "bond": bond, "time": elapsed}
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("systems", nargs="+", choices=SYSTEMS, metavar="SYSTEM")
    arguments = parser.parse_args()
    for name in arguments.systems:
        seconds = Records(RESULTS / "large.json").get(name, "1 x 2 threads")["time"]
        figures = sweeps(Hamiltonian.from_arrays(*SYSTEMS[name](arguments.folder)), seconds, threads=2)
        Records(RESULTS / "large.json").put(name, "DMRG", figures)
        print(name, figures, flush=True)


if __name__ == "__main__":
    main()
