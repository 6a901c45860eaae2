"""What Newton's steps add to the default ADMM, on hard problems without the polish."""

from functools import partial
from pathlib import Path

from ablation_cases import Chemical, General, minimal
from counting import counted
from large_cases import SYSTEMS
from peer_cases import T2, hydrogen_chain
from records import Records, Row, scientific

MOST_STEPS = 4000
CASES = {
    "gpp100, to 1e-3": General("gpp100", 1e-3),
    "control1, to 1e-4": General("control1", 1e-4),
    "Hubbard ring at U = 100, PQG, to 1e-8": Chemical(SYSTEMS["ring-U100"], "PQG", 1e-8),
    "H6, T2′, to 1e-8": Chemical(minimal(hydrogen_chain(6)), T2, 1e-8, {"low_rank": False}),
}


def row(name: str, data: Path) -> Row:
    case = CASES[name]
    cells: Row = {"problem": name}
    for solver in ("admm", "ssnsdp"):

        def measure(solver: str = solver) -> dict:
            return counted(partial(case.solve, case.load(data), 0, MOST_STEPS, solver=solver))

        figures = Records("newton").measured(name, solver, measure)
        steps = str(figures["steps"] - figures["newton"])
        cells[f"`{solver}`: steps"] = f"{steps} + {figures['newton']}" if solver == "ssnsdp" else steps
        cells[f"`{solver}`: work, 10⁹"] = f"{figures['work']:.0f}"
        ending = f"error {scientific(figures['error'])}"
        cells[f"`{solver}`: end"] = "converged" if figures["converged"] else ending
    return cells


def table(data: Path) -> list[Row]:
    return [row(name, data) for name in CASES]
