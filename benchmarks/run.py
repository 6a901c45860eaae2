"""Run the benchmarks, and write their tables and the picture of error against time into the manual.

    python benchmarks/run.py DATA_FOLDER [TABLE ...]

Each measurement is kept in benchmarks/results, and is not repeated. So a second call resumes where the first
stopped. To measure again, delete the records. A table replaces the one below its `<!-- table: NAME -->`.
"""

import argparse
import re
from functools import partial
from pathlib import Path

import ablation
import casscf
import casscf_minima
import estimate
import large_tables
import memory_limits
import newton_gain
import paper_newton
import paper_table
import peers
import references
from records import markdown_table

ROOT = Path(__file__).parents[1]
TABLES = {
    "low-rank": large_tables.low_rank,
    "limited": large_tables.limited,
    "tight": large_tables.tight,
    "headline": large_tables.headline,
    "energies": large_tables.energies,
    "race": large_tables.race,
    "shares": large_tables.shares,
    "scaling": large_tables.scaling,
    "parallel": large_tables.parallel,
    "pair-conditions": large_tables.pair_conditions,
    "three-positivity": large_tables.three_positivity,
    "conditions": large_tables.conditions,
    "checker": large_tables.checker,
    "estimate": estimate.summary,
    "estimate-fitted": partial(estimate.systems, "fitted"),
    "estimate-held-out": partial(estimate.systems, "held out"),
    "references": references.table,
    "paper": paper_table.table,
    "peers": peers.table,
    "newton": newton_gain.table,
    "paper-newton": paper_newton.table,
    "ablation": ablation.table,
    "casscf": casscf.table,
    "casscf-minima": casscf_minima.table,
    "memory-limits": memory_limits.table,
}


def rewritten(name: str, data: Path) -> tuple[Path, str]:
    """The page that holds this table, and its text with the table renewed."""
    marker = f"<!-- table: {name} -->\n\n"
    (page,) = (
        path for path in (ROOT / "README.md", *ROOT.glob("docs/*.md")) if marker in path.read_text("utf-8")
    )
    table = re.sub(r"(?<=[ (])-(?=\d)", "−", markdown_table(TABLES[name](data)))
    before, after = page.read_text("utf-8").split(marker)
    rest = re.sub(r"\A(\|.*\n)*\n*", "", after)
    return page, f"{before}{marker}{table}\n\n{rest}".rstrip() + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help="\n".join(TABLES))
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.tables if name not in TABLES]:
        parser.error(f"unknown table {unknown[0]}: choose from {', '.join(TABLES)}")
    if not arguments.data.is_dir():
        parser.error(f"{arguments.data} is no folder")
    for name in arguments.tables or TABLES:
        page, text = rewritten(name, arguments.data)
        page.write_text(text, "utf-8")
        if name == "race":
            import figures  # it needs matplotlib

            figures.save("race", figures.race(arguments.data))


if __name__ == "__main__":
    main()
