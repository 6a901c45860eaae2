"""The manual's tables of large runs. A run that serves several of them is measured once."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import dmrg
import estimate
import large
import large_cases
import numpy as np
from records import Figures, Records, Row, seconds

import v2rdm
from v2rdm.run.options import Options
from v2rdm.run.plan import make_plan


class System(NamedTuple):
    label: str
    reference: float | None = None  # accuracy.md gives the sources


SYSTEMS = {
    "hubbard": System("Hubbard 4×4", -13.6218548),
    "tetracene": System("tetracene π"),
    "triplet-tetracene": System("its triplet"),
    "H20": System("H20 at 1.5 Å"),
    "Fe2S2": System("Fe2S2", -116.6056091),
    "C2": System("C2/cc-pVDZ", -75.728567),
    "Cr2": System("Cr2", -2086.421),
    "H30-compact": System("H30 at 1.8 bohr", -16.22969),
    "hubbard-6x6": System("Hubbard 6×6", -30.865),
    "H10-cc-pVDZ": System("H10/cc-pVDZ", -5.6141),
    "N2-cc-pVTZ": System("N2/cc-pVTZ", -109.375299),
}
# The label, and the tolerance.
SMALL_SYSTEMS = {
    "H6-sheet": ("H6 sheet", "1e-5"),
    "N2-minimal": ("N2, 1s frozen", "1e-5"),
    "H10-sheet": ("H10 sheet", "1e-4"),
    "H2O": ("H2O/6-31G, 1s frozen", "1e-4"),
}
RACES = ("Fe2S2", "hubbard-6x6", "H10-cc-pVDZ", "N2-cc-pVTZ")
# The options of each large run under 3-positivity.
THREE_BODY_RUNS: dict[str, dict] = {
    "hubbard": {"verify": True},
    "C2": {"verify": True},
    "Fe2S2": {"max_time": 3600, "max_memory": 22000},
}
# The label and the seconds of each run that may end at a time limit.
LIMITED_RUNS = {
    "FeMo:PQG": ("FeMo cofactor, PQG", 330),
    "FeMo": ("FeMo cofactor", 780),
    "O2-cc-pVTZ": ("triplet O2/cc-pVTZ", 2100),
    "acetylene": ("acetylene/cc-pVTZ", 2400),
}


def timed(data: Path, case: str, **options: object) -> Figures:
    """Whole runs on two threads are also profiled and verified."""
    label = ", ".join(f"{name}={value}" for name, value in options.items()) or "whole"
    options = options or {"profile": True, "verify": True}
    return Records("large").measured(case, label, partial(large.run, data, case, **options))


def block2(data: Path, system: str) -> Figures:
    return Records("large").measured(
        system, "block2", lambda: dmrg.race(data, system, timed(data, system)["time"])
    )


def converged(figures: Figures) -> Figures:
    if figures["status"] != "converged":
        raise RuntimeError(f"a run that the manual calls converged ended as {figures['status']}")
    return figures


def estimated_peak(case: str, figures: Figures) -> float:
    """In MB, by today's estimate for the irreps that the run has found."""
    parsed = large_cases.LargeCase.parse(case)
    options = Options(conditions=parsed.conditions, conv_tol=parsed.tolerance, max_memory=large.MAX_MEMORY)
    labels = np.repeat(np.arange(len(figures["irreps"])), figures["irreps"])
    return make_plan(labels, tuple(figures["nelec"]), options).peak_memory


def cost(label: str, figures: Figures) -> Row:
    row = {"system": label, "orbitals": figures["orbitals"], "steps": converged(figures)["steps"]}
    return row | {"time, s": seconds(figures["time"]), "peak, MB": f"{figures['peak']:.0f}"}


def low_rank(data: Path) -> list[Row]:
    def row(name: str, system: System) -> Row:
        figures = timed(data, name)
        return cost(system.label, figures) | {"its estimate, MB": f"{estimated_peak(name, figures):.0f}"}

    return [row(name, system) for name, system in SYSTEMS.items()]


def limited(data: Path) -> list[Row]:
    def row(case: str, label: str, max_time: int) -> Row:
        figures = timed(data, case, verify=True, checkpoint=True, max_time=max_time)
        if not figures["confirmed"]:
            raise RuntimeError(f"the checker does not confirm the bound of {case}")
        return {
            "system": label,
            "orbitals": figures["orbitals"],
            "status": f"`{figures['status']}`",
            "steps": figures["steps"],
            "time, s": seconds(figures["time"]),
            "longest silence, s": seconds(figures["silence"]),
            "peak, GB": f"{figures['peak'] / 1e3:.1f}",
            "its estimate, GB": f"{estimated_peak(case, figures) / 1e3:.1f}",
            "`e_tot`": f"{figures['energy']:.4f}",
            "verified bound": f"{np.floor(1e4 * figures['verified']) / 1e4:.4f}",
        }

    return [row(case, *run) for case, run in LIMITED_RUNS.items()]


def tight(data: Path) -> list[Row]:
    return [
        cost("C2/cc-pVDZ, to 1e-5", timed(data, "C2:T2:1e-5")),
        cost("anthracene π, to 1e-7", timed(data, "anthracene:T2:1e-7", low_rank=True)),
    ]


def headline(data: Path) -> list[Row]:
    def row(name: str) -> Row:
        system, figures = SYSTEMS[name], converged(timed(data, name))
        cells = {"system": system.label, "orbitals": figures["orbitals"], "time, s": seconds(figures["time"])}
        error = 1e3 * (figures["energy"] - system.reference)
        return cells | {
            "memory, GB": f"{figures['peak'] / 1e3:.1f}",
            "energy − reference, mEh": f"{error:.1f}",
            "estimate − reference, mEh": estimate.headline_cell(name, data),
        }

    return [row(name) for name in ("Fe2S2", "C2", "H10-cc-pVDZ", "N2-cc-pVTZ")]


def energies(data: Path) -> list[Row]:
    def row(name: str, system: System) -> Row:
        strong = timed(data, name)
        weak = (
            {"PQG": converged(timed(data, f"{name}:PQG", polish=False))["energy"]}
            if strong["orbitals"] <= 30
            else {}
        )
        found = weak | {"T2′": strong["energy"], "T2′ `e_lower`": strong["e_lower"]}
        if name in THREE_BODY_RUNS:
            full = three_body(data, name)
            found |= {"3POS": full["energy"]} if full["status"] == "converged" else {}
            found |= {"3POS `e_lower`": full["e_lower"]}
        distances = {key: f"{1e3 * (energy - system.reference):.1f}" for key, energy in found.items()}
        return {"system": system.label, "reference, Eh": system.reference} | distances

    return [row(name, system) for name, system in SYSTEMS.items() if system.reference]


def race(data: Path) -> list[Row]:
    def row(name: str) -> Row:
        (_, upper, bond), lower = block2(data, name)["progress"][-1], timed(data, name)["e_lower"]
        return {
            "system": SYSTEMS[name].label,
            "DMRG's bond dimension": bond,
            "DMRG − reference, mEh": f"{1e3 * (upper - SYSTEMS[name].reference):.1f}",
            "proven bracket, Eh": f"{np.floor(1e4 * lower) / 1e4:.4f} to {np.ceil(1e4 * upper) / 1e4:.4f}",
        }

    return [row(name) for name in RACES]


def shares(data: Path) -> list[Row]:
    def row(name: str) -> Row:
        figures = timed(data, name)
        phases = {"proofs": figures["proofs"], "normal equations": figures["gram"]}
        parts = {phase: 100 * spent / figures["time"] for phase, spent in phases.items()}
        parts |= {library: figures["libraries"][library] for library in large.LIBRARIES.values()}
        return {"system": SYSTEMS[name].label} | {part: f"{share:.0f}%" for part, share in parts.items()}

    return [row(name) for name in ("Fe2S2", "Cr2", "H10-cc-pVDZ", "N2-cc-pVTZ")]


def scaling(data: Path) -> list[Row]:
    cases = {name: converged(timed(data, name)) for name in ("N2-20", "N2-30", "N2-44", "N2-cc-pVTZ")}
    runs = [figures | {"estimate": estimated_peak(name, figures)} for name, figures in cases.items()]
    sizes = [run["orbitals"] for run in runs]

    def row(label: str, key: str, factor: float = 1.0) -> Row:
        values = [factor * run[key] for run in runs]
        exponent = np.polyfit(np.log(sizes), np.log(values), 1)[0]
        cells = {str(size): f"{value:.0f}" for size, value in zip(sizes, values, strict=True)}
        return {"orbitals": label} | cells | {"exponent": f"{exponent:.1f}"}

    rows = [row("time, s", "time"), row("a step, ms", "step", 1e3)]
    return [*rows, row("peak, MB", "peak"), row("estimated peak, MB", "estimate")]


def parallel(data: Path) -> list[Row]:
    def row(case: str, label: str) -> Row:
        alone = converged(timed(data, case, threads=1))
        others = {"threads": timed(data, case), "ranks": timed(data, case, threads=1, ranks=2)}
        cells = {"system": label, "one thread, s": seconds(alone["time"])}
        for kind, run in others.items():
            gain = alone["time"] / converged(run)["time"]
            cells[f"gain of two {kind}"] = f"{gain:.2f} ({alone['step'] / run['step']:.2f})"
        return cells | {
            "peak of one rank and of two, MB": f"{alone['peak']:.0f}, {others['ranks']['peak']:.0f}"
        }

    return [row("Fe2S2", "Fe2S2"), row("N2-44", "N2, 44 orbitals")]


def pair_conditions(data: Path) -> list[Row]:
    return [cost(f"H{atoms}", timed(data, f"H{atoms}:PQG", polish=False)) for atoms in (20, 30, 40, 50)]


def three_body(data: Path, name: str) -> Figures:
    if name in SMALL_SYSTEMS:
        return timed(data, f"{name}:3POS:{SMALL_SYSTEMS[name][1]}")
    return timed(data, f"{name}:3POS", **THREE_BODY_RUNS[name])


def three_positivity(data: Path) -> list[Row]:
    def row(name: str) -> Row:
        figures = three_body(data, name)
        label, tolerance = SMALL_SYSTEMS.get(name) or (SYSTEMS[name].label, "1e-3")
        return {
            "system": label,
            "orbitals": figures["orbitals"],
            "`conv_tol`": tolerance,
            "status": f"`{figures['status']}`",
            "steps": figures["steps"],
            "a step, s": f"{figures['step']:.2g}",
            "time, s": seconds(figures["time"]),
            "peak, GB": f"{figures['peak'] / 1e3:.1f}",
        }

    return [row(name) for name in ("H10-sheet", "H2O", *THREE_BODY_RUNS)]


def conditions(data: Path) -> list[Row]:
    def exact(name: str) -> Figures:
        result = v2rdm.from_integrals(*large_cases.SYSTEMS[name](data), conditions="PQG", verbose=0)
        return {"energy": v2rdm.compare_fci(result).e_fci}

    def row(name: str, label: str, tolerance: str) -> Row:
        cells, fci = {"system": label}, Records("large").measured(name, "FCI", partial(exact, name))["energy"]
        for heading, spelling in {"PQG": "PQG", "T2′": "T2", "3POS": "3POS"}.items():
            energy = converged(timed(data, f"{name}:{spelling}:{tolerance}"))["energy"]
            cells[heading] = f"{1e3 * (energy - fci):.{round(-np.log10(float(tolerance))) - 3}f}"
        return cells

    return [row(name, *system) for name, system in SMALL_SYSTEMS.items()]


def checker(data: Path) -> list[Row]:
    def row(name: str, conditions: str, figures: Figures) -> Row:
        return {
            "system": SYSTEMS[name].label,
            "conditions": conditions,
            "certificate, MB": f"{figures['certificate']:.0f}",
            "time, s": seconds(figures["check_time"]),
            "peak, MB": f"{figures['check_peak']:.0f}",
        }

    rows = [row(name, "T2′", timed(data, name)) for name in ("Fe2S2", "C2", "N2-cc-pVTZ")]
    return [*rows, row("C2", "3POS", three_body(data, "C2"))]
