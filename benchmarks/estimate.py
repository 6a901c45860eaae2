"""The estimate of FCI against FCI itself or a published energy.

The records hold the energies that the rule reads, so a change of the rule needs no new solve.
"""

import time
from dataclasses import asdict
from functools import lru_cache, partial
from pathlib import Path
from statistics import median

from estimate_cases import CASES, EQUILIBRIUM, FITTED, HELD_OUT
from large_cases import SYSTEMS
from peer_cases import T2
from records import Figures, Records, Row

import v2rdm
from v2rdm.analysis.estimate.evidence import Survey
from v2rdm.analysis.estimate.rule import Evidence, SmallSpace, extrapolate
from v2rdm.analysis.source.solved import Progress
from v2rdm.plugin.fci.small_space import LARGEST_WINDOW, leading_window, window_hamiltonian
from v2rdm.plugin.fci.states import Search
from v2rdm.plugin.fci.symmetry import Symmetry

HALVES = {"fitted": FITTED, "held out": HELD_OUT}
MAX_MEMORY = 8000


@lru_cache(maxsize=1)
def solve(name: str, conditions: str, data: Path) -> tuple[v2rdm.Result, float]:
    """The result, and the processor time of its solve."""
    case = CASES[name]
    integrals = case.integrals(data)
    tolerance = case.conv_tol if conditions == T2 else max(case.conv_tol, 1e-3)
    started = time.process_time()
    result = v2rdm.from_integrals(
        *integrals, conditions=conditions, conv_tol=tolerance, max_memory=MAX_MEMORY, verbose=0
    )
    return result, time.process_time() - started


def measure(name: str, conditions: str, data: Path) -> Figures:
    """At least two orbitals are left out of FCI, also where `estimate_fci` would run it in all."""
    result, solve_time = solve(name, conditions, data)
    norb = result.hamiltonian.norb
    started = time.process_time()
    survey = Survey(result, MAX_MEMORY, Progress(None, 0, name))
    evidence = survey.evidence(min(LARGEST_WINDOW, norb - 2))
    return {
        "orbitals": norb,
        "e_tot": result.e_tot,
        "evidence": asdict(evidence),
        "solve_time": solve_time,
        "time": time.process_time() - started,
    }


def exact_energy(name: str, data: Path) -> Figures:
    """FCI in all orbitals, in the irrep that is the lowest in eight of them."""
    result = solve(name, T2, data)[0]
    hamiltonian = result.hamiltonian
    natural = Symmetry.of_integrals(hamiltonian).natural_orbitals(result.rdm1)

    def search(size: int) -> Search:
        window = leading_window(natural, hamiltonian.nelec, size)
        return Search(window_hamiltonian(hamiltonian, natural, window), MAX_MEMORY, residual=1e-3)

    irrep = search(8).lowest_level()[0].irrep
    return {"energy": search(hamiltonian.norb).roots(irrep, 1)[0].energy}


def outcome(name: str, conditions: str, data: Path) -> Figures:
    """The recorded figures, with the error of the SDP, the miss of the estimate and its uncertainty."""
    records = Records("estimate")
    reference = CASES[name].reference
    if reference is None:
        reference = records.measured(name, "FCI", partial(exact_energy, name, data))["energy"]
    figures = records.measured(name, conditions, partial(measure, name, conditions, data))
    spaces = tuple(SmallSpace(**space) for space in figures["evidence"]["spaces"])
    found = extrapolate(Evidence(**figures["evidence"] | {"spaces": spaces}))
    return figures | {
        "error": figures["e_tot"] - reference,
        "miss": found.e_tot - reference,
        "uncertainty": found.uncertainty,
    }


def millihartree(value: float) -> str:
    return f"{1000 * value:.{2 if abs(value) < 0.01 else 1 if abs(value) < 0.1 else 0}f}"


def systems(half: str, data: Path) -> list[Row]:
    rows: list[Row] = []
    for name, case in HALVES[half].items():
        figures = outcome(name, T2, data)
        rows.append(
            {
                "system": name + ("" if case.reference is None else " †"),
                "orbitals": figures["orbitals"],
                "T2′": millihartree(figures["error"]),
                "estimate": millihartree(figures["miss"]),
                "uncertainty": millihartree(figures["uncertainty"]),
                "time / solve's": f"{figures['time'] / figures['solve_time']:.1f}",
            }
        )
    return rows


def headline_cell(system: str, data: Path) -> str:
    """For the README. `system` is a name in `large_cases.SYSTEMS`."""
    for name, case in CASES.items():
        if case.integrals is SYSTEMS[system]:
            figures = outcome(name, T2, data)
            return f"{1000 * figures['miss']:.1f} ± {1000 * figures['uncertainty']:.1f}"
    return ""


def summary(data: Path) -> list[Row]:
    rows = []
    for conditions, label in ((T2, "T2′"), ("PQG", "PQG")):
        for half, cases in HALVES.items():
            outcomes = {name: outcome(name, conditions, data) for name in cases}
            rows.append(_summary_row(f"{label}, {half}", list(outcomes.values())))
            if conditions == T2:
                main_group = [outcomes[name] for name, case in cases.items() if case.kind == EQUILIBRIUM]
                rows.append(_summary_row("of these, main group at equilibrium", main_group))
    return rows


def _summary_row(label: str, outcomes: list[Figures]) -> Row:
    ratios = [abs(figures["miss"]) / figures["uncertainty"] for figures in outcomes]
    return {
        "results": label,
        "within the uncertainty": f"{sum(ratio <= 1 for ratio in ratios)} of {len(ratios)}",
        "largest miss / uncertainty": f"{max(ratios):.2f}",
        **{
            f"median {key}": millihartree(median(abs(figures[key]) for figures in outcomes))
            for key in ("error", "miss", "uncertainty")
        },
    }
