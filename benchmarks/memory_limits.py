"""The most orbitals that the memory estimate admits, for a half-filled singlet."""

from bisect import bisect_left
from pathlib import Path

import numpy as np
from peer_cases import T2
from records import Records, Row

from v2rdm.run.options import Options
from v2rdm.run.plan import fits, make_plan


def most_orbitals(options: Options, irreps: int, polish: bool) -> int:
    def is_too_large(orbitals: int) -> bool:
        plan = make_plan(np.arange(orbitals) % irreps, (orbitals // 2,) * 2, options)
        return not (plan.polishes if polish else fits(plan, options))

    sizes = range(6, 32 if polish else 128)
    return sizes[bisect_left(sizes, True, key=is_too_large) - 1]


def row(gigabytes: int, conditions: str) -> Row:
    def measure() -> dict[str, str]:
        options = Options(conditions=conditions, max_memory=1000 * gigabytes)
        return {
            heading: f"{most_orbitals(options, irreps, False)} ({most_orbitals(options, irreps, True)})"
            for heading, irreps in {"no symmetry": 1, "4 irreps": 4, "8 irreps": 8}.items()
        }

    limits = Records("memory").measured(conditions, f"{gigabytes} GB", measure)
    return {"`max_memory`": f"{gigabytes} GB", "conditions": conditions.replace("'", "′")} | limits


def table(_: Path) -> list[Row]:
    return [row(gigabytes, conditions) for gigabytes in (4, 24) for conditions in ("PQG", T2, "3POS")]
