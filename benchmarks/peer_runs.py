"""One run of one solver, in its own process, with the settings that make the comparison fair."""

import json
import os
import re
import subprocess
import sys
import time
from functools import cached_property
from pathlib import Path

import numpy as np
from peer_cases import CASES
from peer_worker import FIGURES_FILE, PROBLEM_FILE
from records import Figures

_TIMED_OUT = 124  # the exit status of GNU timeout


def _environment(threads: int) -> dict[str, str]:
    settings = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
    # An OpenBLAS older than the processor would fall back on kernels that are several times slower.
    flags = Path("/proc/cpuinfo").read_text().split()
    kernel = "SkylakeX" if "avx512vl" in flags else "Haswell" if "avx2" in flags else None
    return {**({"OPENBLAS_CORETYPE": kernel} if kernel else {}), **os.environ, **settings}


class Runner:
    """Runs the solvers on one case, in a scratch folder."""

    def __init__(self, name: str, folder: Path, threads: int, limit: float) -> None:
        self.name, self.folder, self.threads, self.limit = name, folder, threads, limit
        self.case = CASES[name]

    def run(self, solver: str) -> Figures:
        if solver != "v2rdm":
            _ = self._exported
        external = {"csdp": self._csdp, "sdpa": self._sdpa}
        return external[solver]() if solver in external else self._worker(solver, self.limit)

    def _measure(self, command: list[str], limit: float) -> tuple[Figures, str]:
        wrapper = ["timeout", "--foreground", str(limit)]
        start = time.perf_counter()
        process = subprocess.run(
            wrapper + command, cwd=self.folder, env=_environment(self.threads), capture_output=True, text=True
        )
        figures = {
            "time": time.perf_counter() - start,
            "energy": None,
            "status": "max_time" if process.returncode == _TIMED_OUT else f"exit {process.returncode}",
        }
        return figures, process.stdout + process.stderr

    def _worker(self, job: str, limit: float) -> Figures:
        script, output = Path(__file__).resolve().with_name("peer_worker.py"), self.folder / FIGURES_FILE
        output.unlink(missing_ok=True)
        figures, log = self._measure([sys.executable, str(script), job, self.name], limit)
        if output.exists():
            return figures | json.loads(output.read_text())
        if figures["status"] == "exit 1":
            raise RuntimeError(f"{job} failed on {self.name}:\n{log}")
        return figures

    @cached_property
    def _exported(self) -> Figures:
        return self._worker("export", limit=0)  # to GNU timeout, 0 means none

    @property
    def _objective_size(self) -> float:
        """The peers divide their gap by this, so their tolerances are divided by it too."""
        return abs(self.case.optimum - self._exported["offset"])

    def _csdp(self) -> Figures:
        gap, feasibility = self.case.tolerance / (1 + 2 * self._objective_size), self.case.tolerance
        (self.folder / "param.csdp").write_text(f"axtol={feasibility}\natytol={feasibility}\nobjtol={gap}\n")
        figures, log = self._measure(["csdp", PROBLEM_FILE, "solution"], self.limit)
        if figures["status"] != "max_time" and (self.folder / "solution").exists():
            with open(self.folder / "solution") as stream:  # the log has too few digits
                y = np.array(stream.readline().split(), dtype=float)
            figures["energy"] = float(y @ self._exported["b"]) + self._exported["offset"]
        return figures | ({"status": "converged"} if "\nSuccess: SDP solved" in log else {})

    def _sdpa(self) -> Figures:
        gap, feasibility = self.case.tolerance / max(1, self._objective_size), self.case.tolerance
        # SDPA's defaults, but for the second and the tenth, and no matrices in the output.
        values = [100, gap, 1e2, 2.0, -1e5, 1e5, 0.1, 0.2, 0.9, feasibility, *["NOPRINT"] * 3, "%+10.16e"]
        (self.folder / "param.sdpa").write_text("".join(f"{value} setting\n" for value in values))
        command = [
            "sdpa",
            "-ds",
            PROBLEM_FILE,
            "-o",
            "log",
            "-p",
            "param.sdpa",
            "-numThreads",
            str(self.threads),
        ]
        figures, log = self._measure(command, self.limit)
        if found := re.search(r"phase\.value\s*=\s*(\w+).*?objValPrimal\s*=\s*(\S+)", log, re.DOTALL):
            figures["status"] = "converged" if found[1] == "pdOPT" else found[1]
            figures["energy"] = float(found[2]) + self._exported["offset"]
        return figures
