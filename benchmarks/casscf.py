"""The cost of `v2rdm.CASSCF` in large active spaces, beside that of one cold solve in its final orbitals."""

import runpy
import time
from functools import partial
from pathlib import Path

import numpy as np
from large import MAX_MEMORY
from large_cases import natural_orbitals
from peer_cases import T2
from pyscf import gto
from pyscf.mcscf import avas
from records import Figures, Records, Row, scientific, seconds

import v2rdm


def nitrogen() -> tuple:
    mf = gto.M(atom="N 0 0 0; N 0 0 1.25", basis="cc-pvdz", symmetry="D2h", verbose=0).RHF().run()
    return mf, 16, 10, natural_orbitals(mf)[1]


def acene(rings: int) -> tuple:
    build = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "acene.py"))["acene"]
    mf = build(rings, verbose=0).RHF().run()
    return mf, *avas.avas(mf, ["C 2pz"])


def iron_tetracarbonyl(spin: int) -> tuple:
    """C2v, with C–Fe–C angles of 150° and 100°, Fe–C 1.83 Å and C–O 1.15 Å."""
    atoms = [("Fe", (0, 0, 0))]
    for angle, axis, up in ((150, 0, 1), (100, 1, -1)):
        for side in (1, -1):
            direction = np.array([0, 0, up * np.cos(np.radians(angle / 2))])
            direction[axis] = side * np.sin(np.radians(angle / 2))
            atoms += [("C", 1.83 * direction), ("O", 2.98 * direction)]
    mf = gto.M(atom=atoms, basis="6-31g", spin=spin, symmetry=True, verbose=0).RHF().newton().run()
    ncas, electrons, orbitals = avas.avas(mf, ["Fe 3d", "C 2p"], threshold=0.5, openshell_option=3)
    return mf.undo_soscf(), ncas, electrons, orbitals


CASES = {
    "N2/cc-pVDZ at 1.25 Å": (nitrogen, T2),
    "anthracene π": (partial(acene, 3), T2),
    "triplet Fe(CO)₄": (partial(iron_tetracarbonyl, 2), "PQG"),
}


def timed(owner: object, name: str) -> list[float]:
    """The seconds of each later call of the method."""
    method, spent = getattr(owner, name), []

    def call(*arguments, **keywords):
        started = time.perf_counter()
        answer = method(*arguments, **keywords)
        spent.append(time.perf_counter() - started)
        return answer

    setattr(owner, name, call)
    return spent


def measure(name: str) -> Figures:
    prepare, conditions = CASES[name]
    mf, ncas, nelecas, orbitals = prepare()
    mc = v2rdm.CASSCF(mf, ncas, nelecas, conditions).set(verbose=0, max_memory=MAX_MEMORY)
    solves, transformations, total = timed(mc.fcisolver, "kernel"), timed(mc, "ao2mo"), timed(mc, "kernel")
    mc.kernel(orbitals)
    last, started = mc.fcisolver.result, time.perf_counter()
    same = {option: last.settings[option] for option in ("conv_tol", "low_rank")}
    active = last.hamiltonian
    cold = v2rdm.from_integrals(active.h1, active.eri, active.nelec, conditions=conditions, verbose=0, **same)
    if not (mc.converged and cold.converged):
        raise RuntimeError(f"{name} has not converged")
    figures = {"cold": time.perf_counter() - started, "solves": sum(solves), "total": total[0]}
    return (
        same
        | figures
        | {"space": f"({sum(mc.nelecas)},{ncas})", "energy": mc.e_tot, "steps": len(transformations)}
    )


def row(name: str) -> Row:
    figures = Records("casscf").measured(name, "defaults", partial(measure, name))
    return {
        "system": name,
        "space": figures["space"],
        "conditions": "T2′" if CASES[name][1] == T2 else CASES[name][1],
        "`conv_tol`": scientific(figures["conv_tol"]),
        "orbital steps": figures["steps"],
        "in all, s": seconds(figures["total"]),
        "in v2rdm, s": seconds(figures["solves"]),
        "one cold solve, s": seconds(figures["cold"]),
    }


def table(_: Path) -> list[Row]:
    return [row(name) for name in CASES]
