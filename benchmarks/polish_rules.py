"""Switch each rule of the polish off, and count its steps: `python benchmarks/polish_rules.py DATA_FOLDER`.

A rule stays only if it saves a tenth of the steps on a kind of problem, or rescues one. A star marks a stall.
"""

import sys
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from large_cases import Integrals, hubbard, molecule
from pyscf import ao2mo

import v2rdm
from v2rdm import sdp
from v2rdm.builder import build
from v2rdm.model.hamiltonian import Hamiltonian
from v2rdm.sdp import plan
from v2rdm.sdp.polish import cholesky, loop, starts, step

Case = Callable[[], v2rdm.Result | sdp.Solution]

# For each rule, the values that switch it off.
RULES: dict[str, list[tuple[object, str, object]]] = {
    "all rules": [],
    "extended precision": [(step, "ExtendedCholesky", lambda h, _, workers: cholesky.Cholesky(h, workers))],
    "refinement": [(step._NewtonSystem, "_correction", lambda *_: None), (step, "_RESIDUAL_SHARE", np.inf)],
    "longer last steps": [(step, "_BOUNDARY_SHARES", (0.9, 0.9))],
    "repeated correctors": [(step, "_REPEATED_CORRECTORS", 0)],
    "central start": [(starts, "_central_start", lambda _: None)],
    "nearer warm start": [(starts, "_WARM_GAP_PER_RESIDUAL", starts._GAP_PER_RESIDUAL)],
    "patience while infeasible": [(loop, "_INFEASIBLE_PATIENCE", loop._PATIENCE)],
    "second start": [(loop._Loop, "is_near", property(lambda self: self._free.problem.interior is not None))],
}


def chemical(integrals: Integrals, **options: object) -> Case:
    return lambda: v2rdm.from_integrals(*integrals, verbose=0, **options)


def as_if_large(case: Case) -> Case:
    """ADMM goes first, and the matrix is taken to be dear."""

    def run() -> v2rdm.Result | sdp.Solution:
        with patch.object(plan, "_CHEAP_STEP", 0.0), patch.object(step, "_DEAR_MATRIX", 0.0):
            return case()

    return run


def after_a_change(integrals: Integrals, change: float, interior: bool) -> Case:
    """From the solution for a repulsion that differs by this share."""
    h1, eri, nelec, ecore = integrals
    eri = ao2mo.restore(1, eri, len(h1))
    labels = np.zeros(len(h1), dtype=int)
    old = build(Hamiltonian(h1, (1 + change) * eri, nelec, ecore, labels), "PQGT1T2'")
    new = build(Hamiltonian(h1, eri, nelec, ecore, labels), "PQGT1T2'")
    start = replace(sdp.solve(old, conv_tol=1e-8).iterate, interior=interior)
    return lambda: sdp.solve(new, conv_tol=1e-7, start=start)


def general(path: Path) -> Case:
    problem = sdp.read_sdpa(path)
    return lambda: sdp.solve(problem)


def cases(data: Path) -> dict[str, Case]:
    h4 = molecule("H 0 0 0; H 0 0 1.2; H 0 1 2; H 0 2.3 2", "sto-6g", data)
    water = molecule("O 0 0 0; H 0 0.757 0.586; H 0 -0.757 0.586", "sto-6g", data, frozen=1)
    return {
        "H4": chemical(h4, conv_tol=1e-9),
        "ring": chemical(hubbard((6,), 4.0, data)),
        "U=1e4": chemical(hubbard((6,), 1e4, data)),
        "H2O large": as_if_large(chemical(water, conv_tol=1e-8)),
        "ring large": as_if_large(chemical(hubbard((6,), 8.0, data), conv_tol=1e-8)),
        "H4 warm": after_a_change(h4, 1e-3, interior=False),
        "H4 other b": after_a_change(h4, 1.0, interior=True),
        **{name: general(data / "sdplib" / f"{name}.dat-s") for name in ("truss4", "gpp100", "arch0")},
    }


def main(data: Path) -> None:
    warnings.filterwarnings("ignore", "v2RDM did not converge")
    runs = cases(data)
    print("| switched off |", " | ".join(runs), "|")
    print("|---" * (1 + len(runs)) + "|")
    for rule, switches in RULES.items():
        with ExitStack() as stack:
            for owner, name, value in switches:
                stack.enter_context(patch.object(owner, name, value))
            results = [run() for run in runs.values()]
        cells = []
        for result in results:
            steps = sum(line.phase == "polish" for line in result.history)
            cells.append(f"{steps}" if result.converged else f"{steps}*")
        print(f"| {rule if switches else 'nothing'} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
