"""One job of large.py. It has a process of its own, so that its memory can be measured.

python large_worker.py solve INTEGRALS OPTIONS
python large_worker.py check RESULT
"""

import json
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np
from pyscf.lib import logger


class Log:
    """It passes a run's lines on to stderr, and notes when they came."""

    def __init__(self) -> None:
        self.times = [time.perf_counter()]

    def write(self, text: str) -> None:
        self.times.append(time.perf_counter())
        sys.stderr.write(text)

    def flush(self) -> None:
        sys.stderr.flush()


def peak_memory() -> float:
    """In MB. `ru_maxrss` would include the parent process."""
    status = Path("/proc/self/status").read_text()
    return 1024e-6 * int(status.split("VmHWM:")[1].split()[0])


def watch_solver() -> dict:
    """Figures that a solve will fill in. They need private names, so another checkout may have none."""
    try:
        from v2rdm.run import session
        from v2rdm.sdp.blocks import collection
        from v2rdm.sdp.certify.bounds import Bounds
        from v2rdm.sdp.ssnsdp.certifier import Certifier
        from v2rdm.sdp.ssnsdp.fixed_point import FixedPointMap
    except ImportError:
        return {}
    # Only the proofs include other parts.
    parts = {
        "proofs": [(Certifier, "attempt")],
        "stepping": [(FixedPointMap, "evaluate")],
        "scales": [(collection.Blocks, "rescaled")],
        "gram": [(collection, "_factor")],
        "bounds": [(Bounds, "lower"), (Bounds, "feasible"), (collection.Blocks, "multiplier")],
        "tests": [(collection.Blocks, "prove_definite")],
    }
    figures = dict.fromkeys(parts, 0.0) | {"calls": dict.fromkeys(parts, 0)}
    check_memory = session.check_memory

    def noting_the_size(orbsym, nelec, *arguments):
        figures.update(irreps=np.bincount(orbsym).tolist(), nelec=nelec)
        return check_memory(orbsym, nelec, *arguments)

    def timed(name, function):
        def call(*arguments, **keywords):
            before = time.perf_counter()
            answer = function(*arguments, **keywords)
            figures[name] += time.perf_counter() - before
            figures["calls"][name] += 1
            return answer

        return call

    session.check_memory = noting_the_size
    for name, methods in parts.items():
        for owner, method in methods:
            setattr(owner, method, timed(name, getattr(owner, method)))
    return figures


@contextmanager
def watching_gpu(figures: dict) -> Iterator[None]:
    """Adds the card, the MB that CuPy has taken, and the share of the time in which a kernel ran."""
    query = ["nvidia-smi", "--query-gpu=utilization.gpu,name", "--format=csv,noheader,nounits", "-lms", "100"]
    with TemporaryFile("w+") as samples, subprocess.Popen(query, stdout=samples) as sampler:
        try:
            yield
        finally:
            sampler.terminate()
            sampler.wait()
        samples.seek(0)
        percentages, cards = zip(*(line.split(", ") for line in samples.read().split("\n")[:-1]), strict=True)
    import cupy

    figures["card"] = cards[0]
    figures["busy"] = float(np.mean(np.array(percentages, float))) / 100
    figures["gpu_peak"] = cupy.get_default_memory_pool().total_bytes() / 1e6


def solve(path: str, options: dict) -> dict | None:
    import v2rdm

    with np.load(path) as data:
        integrals = data["h1"], data["eri"], tuple(data["nelec"].tolist()), float(data["ecore"])
    comm, saved = None, options.pop("save")
    if options.pop("mpi"):
        from mpi4py.MPI import COMM_WORLD as comm
    warnings.simplefilter("ignore", RuntimeWarning)  # the status says it
    figures = watch_solver()
    before = peak_memory()
    started = time.perf_counter()
    log = Log()
    with watching_gpu(figures) if options.get("device") == "gpu" else nullcontext():
        verbose = logger.Logger(log, logger.NOTE)
        result = v2rdm.from_integrals(*integrals, verbose=verbose, comm=comm, **options)
        seconds, peak = time.perf_counter() - started, peak_memory()
    peak = max(comm.allgather(peak)) if comm else peak
    if comm and comm.Get_rank():
        return None
    if saved:
        result.save(saved)
    history = result.history
    samples = history[:: len(history) // 50 + 1]
    return figures | {
        "orbitals": result.hamiltonian.norb,
        "status": result.status.value,
        "energy": result.e_tot,
        "e_lower": result.e_lower,
        "steps": len(history),
        "time": seconds,
        "step": float(np.median(np.diff([step.time for step in history[len(history) * 2 // 3 :]]))),
        "silence": float(np.diff(log.times).max()),
        "peak": peak,
        "added": peak - before,
        "progress": [(round(step.time, 1), round(step.objective, 6)) for step in samples],
    }


def check(path: str) -> dict:
    import h5py

    import v2rdm

    started = time.perf_counter()
    verification = v2rdm.verify(path)
    figures = {"check_time": time.perf_counter() - started, "check_peak": peak_memory()}
    with h5py.File(path) as file:
        data = v2rdm.checker.datasets(file)
        size = sum(dataset.nbytes for name, dataset in data.items() if name.startswith("certificate/")) / 1e6
    figures |= {"verified": verification.e_lower, "confirmed": verification.confirmed}
    return figures | {"certificate": size}


if __name__ == "__main__":
    job, path, *options = sys.argv[1:]
    if figures := {"solve": solve, "check": check}[job](path, *map(json.loads, options)):
        print(json.dumps(figures))
