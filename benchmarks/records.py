"""Measurements kept in a JSON file, so that an interrupted benchmark resumes where it stopped."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from v2rdm.files.atomic import atomic_path, check_writable

RESULTS = Path(__file__).parent / "results"


class Records:
    """`records[case][run]` is a dictionary of figures."""

    def __init__(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        check_writable(path)
        self.path = path
        self.cases: dict[str, dict[str, dict[str, Any]]] = (
            json.loads(path.read_text()) if path.exists() else {}
        )

    def get(self, case: str, run: str) -> dict[str, Any] | None:
        return self.cases.get(case, {}).get(run)

    def put(self, case: str, run: str, figures: dict[str, Any]) -> None:
        self.cases.setdefault(case, {})[run] = figures
        with atomic_path(self.path) as temporary:
            temporary.write_text(json.dumps(self.cases, indent=1) + "\n")


def markdown_table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [heading, ["---"] * len(heading), *rows])
