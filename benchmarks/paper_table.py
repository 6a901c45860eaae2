"""The distance from FCI under four sets of conditions, beside the paper's Table 5.5. Resumable.

    python benchmarks/paper_table.py [--max-orbitals 10] [--only FORMULA ...] [--print]

Each cell is ours, then the paper's in brackets, in hartree. A star marks a pair that differs by more than
the paper's rounding and our tolerance, and a question mark a run that did not converge. Where there
are no brackets, the scan of the paper is garbled.
"""

import argparse
import math
import sys
import time
from pathlib import Path
from typing import Any

from paper_rows import CONDITIONS, ROWS, Row
from records import RESULTS, Records, markdown_table

import v2rdm

TOLERANCE = 1e-6


def measure(row: Row, records: Records) -> None:
    for conditions in CONDITIONS:
        if records.get(row.name, conditions) is not None:
            continue
        start = time.perf_counter()
        result = v2rdm.kernel(row.molecule(), conditions, conv_tol=TOLERANCE)
        seconds = time.perf_counter() - start
        if records.get(row.name, "FCI") is None:
            records.put(row.name, "FCI", {"energy": v2rdm.compare_fci(result).e_fci})
        figures = {"energy": result.e_tot, "e_lower": result.e_lower, "converged": result.converged}
        records.put(row.name, conditions, figures | {"time": seconds})
        print(f"{row.name}, {conditions}: {result.status.value}, {seconds:.1f} s", file=sys.stderr)


def differs(ours: float, paper: float) -> bool:
    rounding = 0.05 * 10 ** math.floor(math.log10(abs(paper)))
    return abs(ours - paper) > rounding + TOLERANCE


def scientific(value: float, decimals: int) -> str:
    mantissa, exponent = f"{value:.{decimals}e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def cell(figures: dict[str, Any] | None, e_fci: float, paper: float | None) -> str:
    if figures is None:
        return ""
    error = figures["energy"] - e_fci
    text = scientific(error, 2) + ("" if figures["converged"] else "?")
    if paper is None:
        return text
    return f"{text} ({scientific(paper, 1)})" + ("\\*" if differs(error, paper) else "")


def table(rows: list[Row], records: Records) -> str:
    lines, notes = [], []
    for row in rows:
        if exact := records.get(row.name, "FCI"):
            pairs = zip(CONDITIONS, row.paper, strict=True)
            cells = [cell(records.get(row.name, name), exact["energy"], paper) for name, paper in pairs]
            lines.append([*row.name.split(), f"{exact['energy']:.6f}", *cells])
            notes += [f"{row.name}: {row.note}"] if row.note else []
    heading = ["system", "state", "basis", "E(FCI)", *(name.replace("'", "′") for name in CONDITIONS)]
    return "\n\n".join([markdown_table(heading, lines), *notes])


def cost(row: Row) -> tuple[int, bool, bool]:
    """A key to sort by: open shells have no spin adaptation, and unlike atoms halve the point group."""
    mol = row.molecule()
    return mol.nao, mol.spin > 0, len(set(mol.elements)) > 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    formulas = sorted({row.name.split()[0] for row in ROWS})
    parser.add_argument("--only", nargs="+", choices=formulas, default=formulas, metavar="FORMULA")
    parser.add_argument("--max-orbitals", type=int, default=10, help="12 adds BH, CH and NH in DZ")
    parser.add_argument("--print", action="store_true", help="print what is recorded, and compute nothing")
    parser.add_argument("--records", type=Path, default=RESULTS / "paper_table.json")
    arguments = parser.parse_args()
    records = Records(arguments.records)
    rows = [row for row in sorted(ROWS, key=cost) if row.name.split()[0] in arguments.only]
    for row in rows:
        if not arguments.print and row.molecule().nao <= arguments.max_orbitals:
            measure(row, records)
    print(table(rows, records))


if __name__ == "__main__":
    main()
