"""Time and peak memory of AC0 after a CASCI in the π space of an acene, in cc-pVDZ.

python benchmarks/dynamic_correlation.py naphthalene --nevpt2 [--exact]
python benchmarks/dynamic_correlation.py tetracene
"""

import argparse
import resource
import runpy
import time
from collections.abc import Callable
from pathlib import Path

from casscf import RINGS
from pyscf import mcscf, mrpt
from pyscf.mcscf import avas

import v2rdm


def measure(step: str, energy: Callable[[], float]) -> None:
    """The peak is that of the whole process so far."""
    wall, cpu = time.perf_counter(), time.process_time()
    value = energy()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"| {step} | {value:.6f} | {cpu:.1f} | {wall:.1f} | {megabytes:.0f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("molecule", choices=RINGS)
    parser.add_argument("--nevpt2", action="store_true", help="solve by FCI, and run PySCF's NEVPT2 too")
    parser.add_argument("--exact", action="store_true", help="do not fit the integrals")
    arguments = parser.parse_args()
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "acene.py"))
    mf = example["acene"](RINGS[arguments.molecule], verbose=0, basis="cc-pvdz").RHF()
    mf = mf if arguments.exact else mf.density_fit()

    print("| step | energy, Eh | CPU, s | wall, s | peak so far, MB |\n|---|---|---|---|---|")
    measure("RHF", mf.kernel)
    orbital_count, electron_count, orbitals = avas.avas(mf, ["C 2pz"])
    mc = mcscf.CASCI(mf, orbital_count, electron_count)
    if not arguments.nevpt2:
        mc.fcisolver = v2rdm.FCISolver(mf.mol, conditions="PQG", conv_tol=1e-3)
    measure(f"CASCI({electron_count},{orbital_count})", lambda: mc.run(orbitals).e_tot)
    measure("AC0", lambda: v2rdm.ac0(mc).e_tot)
    if arguments.nevpt2:
        measure("NEVPT2", lambda: mc.e_tot + mrpt.NEVPT(mc).kernel())


if __name__ == "__main__":
    main()
