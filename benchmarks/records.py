"""Measurements kept in a JSON file, so that an interrupted benchmark resumes where it stopped."""

import json
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from v2rdm.files.atomic import atomic_path, check_writable

RESULTS = Path(__file__).parent / "results"

Figures = dict[str, Any]
Row = dict[str, object]  # a table's cells, under their headings


class Records:
    """`records.cases[case][run]` is a dictionary of figures."""

    def __init__(self, name: str) -> None:
        self.path = RESULTS / f"{name}.json"

    @property
    def cases(self) -> dict[str, dict[str, Figures]]:
        return json.loads(self.path.read_text()) if self.path.exists() else {}

    def measured(self, case: str, run: str, measure: Callable[[], Figures]) -> Figures:
        """The recorded figures. Only missing ones are measured."""
        if run not in self.cases.get(case, {}):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            check_writable(self.path)
            print(f"measuring {case}, {run}", file=sys.stderr, flush=True)
            figures, cases = measure(), self.cases
            cases.setdefault(case, {})[run] = figures
            lines = [f"{json.dumps(name)}: {json.dumps(runs)}" for name, runs in cases.items()]
            with atomic_path(self.path) as temporary:
                temporary.write_text("{\n" + ",\n".join(lines) + "\n}\n")
        return self.cases[case][run]


def markdown_table(rows: Sequence[Row]) -> str:
    heading = list(dict.fromkeys(name for row in rows for name in row))
    lines = [heading, ["---"] * len(heading), *([str(row.get(name, "")) for name in heading] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def scientific(value: float, decimals: int = 0) -> str:
    mantissa, exponent = f"{value:.{decimals}e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def seconds(value: float) -> str:
    return f"{value:.1f}" if value < 9.95 else f"{value:.0f}"
