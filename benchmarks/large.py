"""Time and memory of large runs, each in a process of its own.

    python benchmarks/large.py DATA_FOLDER CASE [CASE ...] [--threads N] [--ranks N] [--checkout FOLDER]

A case is SYSTEM[:CONDITIONS[:TOLERANCE]], such as H20:PQG:1e-5. The default is T2′ to 1e-3 Eh.
`--checkout` times the v2rdm in another folder. The time is that of `from_integrals`.
"""

import argparse
import json
import os
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from large_cases import SYSTEMS, LargeCase
from records import Figures

WORKER = [sys.executable, str(Path(__file__).with_name("large_worker.py"))]
MAX_MEMORY = 16000  # MB
# A part of the name of each shared library.
LIBRARIES = {
    "openblas": "BLAS",
    "JIT": "compiled",
    "sparsetools": "sparse",
    "_multiarray": "NumPy",
    "python": "interpreter",
}


def library_shares(profile: str) -> dict[str, float]:
    """Of the processor's time, in per cent, from a file of `perf record`."""
    report = subprocess.check_output(["perf", "report", "-i", profile, "--sort", "dso", "--stdio"], text=True)
    shares: Counter = Counter()
    for share, library in re.findall(r"^ +([\d.]+)% +(\S+)", report, re.MULTILINE):
        shares[next((name for part, name in LIBRARIES.items() if part in library), "other")] += float(share)
    return dict(shares)


def run(
    data: Path,
    name: str,
    threads: int = 2,
    ranks: int = 1,
    checkout: Path | None = None,
    verify: bool = False,
    profile: bool = False,
    checkpoint: bool = False,
    **options: object,
) -> Figures:
    """`options` go to `from_integrals`."""
    case = LargeCase.parse(name)
    options = {"conditions": case.conditions, "conv_tol": case.tolerance, "max_memory": MAX_MEMORY} | options
    environment = os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
    environment |= {"PYTHONPATH": str(checkout)} if checkout else {}

    def job(*command: str) -> Figures:
        return json.loads(subprocess.check_output(command, env=environment))

    with TemporaryDirectory() as folder:
        integrals, saved, samples = (f"{folder}/{file}" for file in ("integrals.npz", "result.h5", "perf"))
        h1, eri, nelec, ecore = SYSTEMS[case.system](data)
        np.savez(integrals, h1=h1, eri=eri, nelec=nelec, ecore=ecore)
        launcher = ["perf", "record", "-q", "-F", "50", "-e", "cpu-clock", "-o", samples] * profile
        launcher += ["mpiexec", "-n", str(ranks)] * (ranks > 1)
        options |= {"save": verify and saved, "mpi": ranks > 1}
        options |= {"chkfile": f"{folder}/checkpoint.h5"} if checkpoint else {}
        figures = job(*launcher, *WORKER, "solve", integrals, json.dumps(options))
        figures |= {"libraries": library_shares(samples)} if profile else {}
        return figures | (job(*WORKER, "check", saved) if verify else {})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("cases", nargs="+")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--checkout", type=Path)
    parser.add_argument("--verify", action="store_true", help="also time the checker")
    parser.add_argument("--profile", action="store_true", help="sample the libraries with perf")
    parser.add_argument("--checkpoint", action="store_true", help="write one as the run goes")
    parser.add_argument("--max-cycle", type=int)
    parser.add_argument("--max-time", type=float)
    parser.add_argument("--max-memory", type=float, default=MAX_MEMORY, help="in MB")
    parser.add_argument("--device", choices=("cpu", "gpu"), default=argparse.SUPPRESS)
    parser.add_argument("--no-polish", action="store_false", dest="polish")
    options = vars(parser.parse_args())
    data, cases = options.pop("data"), options.pop("cases")
    for name in cases:
        figures = run(data, name, **options)
        print(name, json.dumps({key: figures[key] for key in figures if key != "progress"}), flush=True)


if __name__ == "__main__":
    main()
