"""The cost of `v2rdm.CASSCF` in large active spaces."""

import runpy
import time
from functools import partial
from pathlib import Path

from large import MAX_MEMORY
from large_cases import natural_orbitals
from peer_cases import T2
from pyscf import gto
from pyscf.mcscf import avas
from records import Figures, Records, Row, scientific, seconds
from threadpoolctl import threadpool_limits

import v2rdm


def nitrogen() -> tuple:
    mf = gto.M(atom="N 0 0 0; N 0 0 1.25", basis="cc-pvdz", symmetry="D2h", verbose=0).RHF().run()
    return mf, 16, 10, natural_orbitals(mf)[1]


def example(name: str) -> dict:
    return runpy.run_path(str(Path(__file__).parents[1] / "examples" / name))


def acene(rings: int) -> tuple:
    mf = example("acene.py")["acene"](rings, verbose=0).RHF().run()
    return mf, *avas.avas(mf, ["C 2pz"])


def iron_tetracarbonyl(spin: int) -> tuple:
    mf = example("iron_spin_gap.py")["iron_tetracarbonyl"](spin).RHF().newton().run()
    ncas, electrons, orbitals = avas.avas(mf, ["Fe 3d", "C 2p"], threshold=0.5, openshell_option=3)
    return mf.undo_soscf(), ncas, electrons, orbitals


CASES = {
    "N2/cc-pVDZ at 1.25 Å": (nitrogen, T2),
    "anthracene π": (partial(acene, 3), T2),
    "triplet Fe(CO)₄": (partial(iron_tetracarbonyl, 2), "PQG"),
}


def measure(name: str) -> Figures:
    prepare, conditions = CASES[name]
    mf, ncas, nelecas, orbitals = prepare()
    mc = v2rdm.CASSCF(mf, ncas, nelecas, conditions).set(verbose=0, max_memory=MAX_MEMORY)
    steps = []
    with threadpool_limits(1):
        started = time.process_time()
        mc.kernel(orbitals, callback=lambda envs: steps.append(envs["imacro"]))
        spent = time.process_time() - started
    if not mc.converged:
        raise RuntimeError(f"{name} has not converged")
    return {
        "space": f"({sum(mc.nelecas)},{ncas})",
        "conv_tol": mc.fcisolver.result.settings["conv_tol"],
        "energy": mc.e_tot,
        "steps": steps[-1],
        "time": spent,
    }


def row(name: str) -> Row:
    figures = Records("casscf").measured(name, "one thread", partial(measure, name))
    return {
        "system": name,
        "space": figures["space"],
        "conditions": "T2′" if CASES[name][1] == T2 else CASES[name][1],
        "`conv_tol`": scientific(figures["conv_tol"]),
        "orbital steps": figures["steps"],
        "CPU time, s": seconds(figures["time"]),
    }


def table(_: Path) -> list[Row]:
    return [row(name) for name in CASES]
