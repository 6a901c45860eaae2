"""What the command prints: one flat record, as JSON or as aligned text."""

import json
import math
from typing import Any

import numpy as np

from ..analysis import Identity
from ..analysis.estimate.energy import FciEstimate
from ..analysis.fci_check import FciComparison
from ..result import Result
from ..sdp.solution import Solution, Status, Step
from ..verification import Verification

Report = dict[str, Any]

_NUMBER_FORMATS = dict.fromkeys(("e_tot", "e_lower", "e_verified", "e_fci", "e_estimate"), ".8f") | {
    "gap": ".6f",
    "weight": ".3f",
    "objective": ".9g",
    "time": ".2f",
}


def _effort(history: tuple[Step, ...]) -> Report:
    return {"steps": len(history), "time": history[-1].time if history else 0.0}


def result_report(result: Result) -> Report:
    alpha, beta = result.hamiltonian.nelec
    return {
        "conditions": result.settings.get("conditions"),
        "orbitals": result.hamiltonian.norb,
        "electrons": alpha + beta,
        "spin": alpha - beta,
        "e_tot": result.e_tot,
        "e_lower": result.e_lower,
        "error_estimate": result.error_estimate,
        "error_meaning": "the solver's distance from the SDP's optimum, not the distance to FCI",
        "converged": result.converged,
        "status": result.status.value,
        **_effort(result.history),
    }


def fci_report(comparison: FciComparison) -> Report:
    return {
        "e_fci": comparison.e_fci,
        "fci_error": comparison.error,
        "rdm1_error": comparison.rdm1_error,
        "rdm2_error": comparison.rdm2_error,
    }


def estimate_report(estimate: FciEstimate) -> Report:
    return {
        "e_estimate": estimate.e_tot,
        "uncertainty": estimate.uncertainty,
        "estimate_reason": estimate.reason,
    }


def identity_report(state: Identity) -> Report:
    weight, occupations = state.configurations[0]
    return {
        "point_group": state.point_group,
        "irrep": "/".join(state.irreps) or None,
        "irrep_doubt": state.doubt,
        "gap": state.gap,
        "configuration": "".join(map(str, occupations)),
        "weight": weight,
    }


def verification_report(verification: Verification) -> Report:
    """The orbitals, the electrons and the spin are in the report already."""
    return {
        "frozen_core": len(verification.frozen_occupied),
        "frozen_empty": len(verification.frozen_virtual),
        "e_verified": verification.e_lower,
        "confirmed": verification.confirmed,
    }


def solution_report(solution: Solution) -> Report:
    """`e_tot` repeats the objective, so that scripts find the same keys for every kind of input."""
    objective = None if solution.status in (Status.INFEASIBLE, Status.UNBOUNDED) else solution.objective
    return {
        "objective": objective,
        "e_tot": objective,
        "e_lower": solution.lower_bound,
        "error_estimate": None if objective is None else solution.error,
        "converged": solution.converged,
        "status": solution.status.value,
        **_effort(solution.history),
    }


def _plain(report: Report) -> Report:
    """Python's own types, with None for the infinities that JSON cannot hold."""
    values = {key: value.item() if isinstance(value, np.generic) else value for key, value in report.items()}
    return {key: None if isinstance(v, float) and not math.isfinite(v) else v for key, v in values.items()}


def as_json(report: Report) -> str:
    return json.dumps(_plain(report))


def _table_lines(name: str, values: list) -> list[str]:
    """A list on one line and a matrix on several, in columns that line up."""
    lines: list[str] = []
    for row in np.atleast_2d(values).tolist():
        cells = (str(cell) if isinstance(cell, bool) else f"{round(cell, 6) + 0.0:.6f}" for cell in row)
        lines.append(f"{'' if lines else name:<18}" + " ".join(f"{cell:>10}" for cell in cells))
    return lines


def as_text(report: Report) -> str:
    lines = []
    for key, value in _plain(report).items():
        if isinstance(value, list):
            lines += _table_lines(key, value)
        elif value is not None and not (key == "e_tot" and "objective" in report):
            text = format(value, _NUMBER_FORMATS.get(key, ".2e")) if isinstance(value, float) else value
            lines.append(f"{key:<16}{text}")
    return "\n".join(lines)
