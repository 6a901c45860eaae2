"""The distance from FCI under four sets of conditions, beside the paper's Table 5.5."""

import math
from functools import partial
from pathlib import Path

from paper_rows import CONDITIONS, ROWS, PaperRow
from records import Figures, Records, Row, scientific

import v2rdm

TOLERANCE = 1e-6


def measure(row: PaperRow) -> Figures:
    results = [v2rdm.kernel(row.molecule(), conditions, conv_tol=TOLERANCE) for conditions in CONDITIONS]
    exact = v2rdm.compare_fci(results[0]).e_fci
    if not all(result.converged and result.e_lower <= exact for result in results):
        raise RuntimeError(f"{row.name} has not converged, or has a bound above FCI")
    return {"fci": exact, "errors": [result.e_tot - exact for result in results]}


def differs(ours: float, paper: float) -> bool:
    rounding = 0.05 * 10 ** math.floor(math.log10(abs(paper)))
    return abs(ours - paper) > rounding + TOLERANCE


def cell(error: float, paper: float | None) -> str:
    text = scientific(error, 2) if abs(error) > TOLERANCE else "0"
    if paper is None:
        return text
    return f"{text} ({scientific(paper, 1)})" + ("\\*" if differs(error, paper) else "")


def line(row: PaperRow) -> Row:
    figures = Records("paper_table").measured(row.name, "all conditions", partial(measure, row))
    cells = map(cell, figures["errors"], row.paper)
    return {"system": row.name} | {
        name.replace("'", "′"): own for name, own in zip(CONDITIONS, cells, strict=True)
    }


def table(_: Path) -> list[Row]:
    return [line(row) for row in ROWS]
