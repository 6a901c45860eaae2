"""Time and memory of large runs, each in a process of its own. A second call resumes where the first stopped.

    python benchmarks/large.py DATA_FOLDER [CASE ...] [--threads N] [--ranks N] [--checkout FOLDER]

A case is SYSTEM[:CONDITIONS[:TOLERANCE]], such as H20:PQG:1e-5. The default is the table of low-rank runs.
`--checkout` times the v2rdm in another folder. The time is that of `from_integrals`.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np


def peak_memory() -> float:
    """In MB. `ru_maxrss` would include the parent process."""
    status = Path("/proc/self/status").read_text()
    return 1024e-6 * int(status.split("VmHWM:")[1].split()[0])


def time_proofs() -> list[float]:
    """A list that will gain the seconds of each attempt at a proof."""
    try:
        from v2rdm.sdp.ssnsdp.certifier import Certifier
    except ImportError:  # another checkout
        return []
    seconds, tighten = [], Certifier.tighten

    def timed(*arguments):
        before = time.perf_counter()
        tighten(*arguments)
        seconds.append(time.perf_counter() - before)

    Certifier.tighten = timed
    return seconds


def measure(path: str, options: dict) -> None:
    """Run in the child. Without MPI it needs only public names, so that any release can be timed."""
    import v2rdm

    with np.load(path) as data:
        integrals = data["h1"], data["eri"], tuple(data["nelec"].tolist()), float(data["ecore"])
    comm = None
    if options.pop("mpi"):
        from mpi4py.MPI import COMM_WORLD as comm

        options["comm"] = comm
    saved = options.pop("save")
    warnings.simplefilter("ignore", RuntimeWarning)  # the status says it
    proofs = time_proofs()
    before, started = peak_memory(), time.perf_counter()
    result = v2rdm.from_integrals(*integrals, verbose=0, **options)
    seconds, peak = time.perf_counter() - started, peak_memory()
    peaks = comm.allgather((peak, peak - before)) if comm else [(peak, peak - before)]
    if not comm or comm.Get_rank() == 0:
        later = [step.time for step in result.history[len(result.history) * 2 // 3 :]]
        figures = {"orbitals": result.hamiltonian.norb, "status": result.status.value, "energy": result.e_tot}
        figures |= {"e_lower": result.e_lower, "steps": len(result.history), "time": seconds}
        figures |= {"step": float(np.median(np.diff(later))), "peak": max(peaks)[0], "proofs": sum(proofs)}
        if comm:
            from v2rdm.run.coordinator import coordinator_of

            ranks = coordinator_of(comm).communicator
            figures |= {"exchanges": ranks.exchanges, "bytes": ranks.bytes}
        if saved:
            result.save(saved)
        print(json.dumps(figures | {"added": max(added for _, added in peaks)}))


def check(path: str) -> None:
    """Run in a child of its own, for the sake of the peak memory."""
    import h5py

    from v2rdm import checker

    started = time.perf_counter()
    with h5py.File(path) as file:
        data = checker.datasets(file)
        size = sum(own.nbytes for name, own in data.items() if name.startswith("certificate/")) / 1e6
        figures = {"verified": checker.lower_bound(data), "check_time": time.perf_counter() - started}
    print(json.dumps(figures | {"check_peak": peak_memory(), "certificate": size}))


def run(case, arguments: argparse.Namespace) -> dict:
    from tempfile import TemporaryDirectory

    from large_cases import SYSTEMS

    options = {"conditions": case.conditions, "conv_tol": case.tolerance, "mpi": arguments.ranks > 1}
    options |= {"max_cycle": arguments.steps, "max_time": arguments.limit, "polish": not arguments.no_polish}
    environment = os.environ | dict.fromkeys(
        ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(arguments.threads)
    )
    if arguments.checkout:
        environment["PYTHONPATH"] = str(arguments.checkout)
    launcher = ["mpiexec", "-n", str(arguments.ranks)] if arguments.ranks > 1 else []
    with TemporaryDirectory() as folder:
        h1, eri, nelec, ecore = SYSTEMS[case.system](arguments.folder)
        np.savez(path := f"{folder}/integrals.npz", h1=h1, eri=eri, nelec=nelec, ecore=ecore)
        options["save"] = arguments.verify and f"{folder}/result.h5"
        command = [*launcher, sys.executable, __file__, "--measure", path, json.dumps(options)]
        figures = json.loads(subprocess.check_output(command, env=environment))
        if arguments.verify:
            command = [sys.executable, __file__, "--check", options["save"]]
            figures |= json.loads(subprocess.check_output(command, env=environment))
        return figures


def main() -> None:
    from large_cases import LOW_RANK, LargeCase
    from records import RESULTS, Records, markdown_table

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", default=LOW_RANK)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--steps", type=int)
    parser.add_argument("--limit", type=float, help="seconds")
    parser.add_argument("--no-polish", action="store_true")
    parser.add_argument("--verify", action="store_true", help="also time the checker")
    parser.add_argument("--checkout", type=Path)
    parser.add_argument("--records", type=Path, default=RESULTS / "large.json")
    arguments = parser.parse_args()
    label = f"{arguments.ranks} x {arguments.threads} threads" + f", {arguments.steps} steps" * bool(
        arguments.steps
    )
    label += ", no polish" * arguments.no_polish + ", other checkout" * bool(arguments.checkout)
    rows = []
    for name in arguments.cases:
        if (figures := Records(arguments.records).get(name, label)) is None:
            figures = run(LargeCase.parse(name), arguments)
            Records(arguments.records).put(name, label, figures)
        numbers = "{orbitals} {status} {energy:.6f} {e_lower:.6f} {steps} {time:.1f} {step:.4f}"
        numbers += " {peak:.0f} {added:.0f}"
        numbers += " {verified:.6f} {check_time:.1f} {check_peak:.0f} {certificate:.0f}" * arguments.verify
        rows.append([name, *numbers.format(**figures).split()])
        print(*rows[-1], file=sys.stderr, flush=True)
    heading = "case, orbitals, status, energy, e_lower, steps, seconds, seconds a step, peak MB, added MB"
    heading += ", verified bound, check seconds, check peak MB, certificate MB" * arguments.verify
    print(markdown_table(heading.split(", "), rows))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(sys.argv[2], json.loads(sys.argv[3]))
    elif sys.argv[1:2] == ["--check"]:
        check(sys.argv[2])
    else:
        main()
