"""Draw the manual's pictures: four of one result, and the performance profile from the records of peers.py.

python benchmarks/figures.py [--case N2-T2] [--only profile]
"""

import argparse
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure
from peer_cases import ALL_CASES
from peer_worker import molecule
from peers import DEFAULT_RECORDS, SOLVERS, solved
from records import Records

import v2rdm
from v2rdm import plot


def time_ratios(records: Records) -> dict[str, np.ndarray]:
    """Each solver's time over the best, on the cases that all have run; infinite where it failed."""
    complete = {name: runs for name, runs in records.cases.items() if runs.keys() >= SOLVERS.keys()}
    if not complete:
        raise SystemExit(f"{records.path} has no case that every solver has run: run benchmarks/peers.py")
    times = np.array(
        [
            [runs[s]["time"] if solved(name, runs[s]) else np.inf for s in SOLVERS]
            for name, runs in complete.items()
        ]
    )
    best = np.nan_to_num(times.min(axis=1, keepdims=True), posinf=1.0)
    return dict(zip(SOLVERS, (times / best).T, strict=True))


def performance_profile(records: Records) -> Figure:
    ratios = time_ratios(records)
    widest = 2 * max((ratio for values in ratios.values() for ratio in values if ratio < np.inf), default=1)
    figure, axes = pyplot.subplots(figsize=(7.5, 4), layout="constrained")
    for (solver, values), style in zip(ratios.items(), ("-", "--", "-.", ":"), strict=True):
        factors = np.unique([1, *values[values < np.inf], widest])
        shares = [np.mean(values <= factor) for factor in factors]
        axes.step(factors, shares, style, where="post", label=SOLVERS[solver])
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(
        xlim=(1, widest), ylim=(-0.02, 1.02), title=f"Time to the tolerance, {len(ratios['v2rdm'])} cases"
    )
    axes.set(xlabel="time / time of the fastest solver", ylabel="share of cases solved")
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    return figure


def result_figures(name: str) -> dict[str, Figure]:
    case = ALL_CASES[name]
    result = v2rdm.kernel(molecule(case), case.conditions, conv_tol=case.tolerance)
    # The ranks settle over more first-order steps than a polished run takes.
    unpolished = v2rdm.kernel(molecule(case), case.conditions, polish=False, conv_tol=1e-3)
    return {
        "convergence": plot.convergence(result),
        "ranks": plot.ranks(unpolished),
        "blocks": plot.blocks(result),
        "occupations": plot.occupations(result),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--case", choices=ALL_CASES, default="N2-T2", metavar="CASE", help="as in peers.py")
    parser.add_argument("--only", choices=("result", "profile"))
    parser.add_argument("--records", type=Path, default=DEFAULT_RECORDS)
    parser.add_argument("--folder", type=Path, default=Path(__file__).parents[1] / "docs" / "figures")
    arguments = parser.parse_args()
    matplotlib.use("agg")
    figures = (
        {} if arguments.only == "result" else {"profile": performance_profile(Records(arguments.records))}
    )
    if arguments.only != "profile":
        figures |= result_figures(arguments.case)
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(arguments.folder / f"{name}.png", dpi=110)
        print(arguments.folder / f"{name}.png")


if __name__ == "__main__":
    main()
