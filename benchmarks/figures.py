"""The manual's pictures. `python benchmarks/figures.py` draws the four of the page on plots."""

from pathlib import Path

import large_tables
import numpy as np
from matplotlib.figure import Figure
from peer_cases import CASES

import v2rdm
from v2rdm import plot

FOLDER = Path(__file__).parents[1] / "docs" / "figures"


def save(name: str, figure: Figure) -> None:
    figure.savefig(FOLDER / f"{name}.png", dpi=110)


def race(data: Path) -> Figure:
    """The distance from the reference against time, for v2rdm and for DMRG."""
    figure, names = Figure(figsize=(8, 2.7), layout="constrained"), ("Fe2S2", "H10-cc-pVDZ", "N2-cc-pVTZ")
    panels = figure.subplots(1, len(names), sharey=True)
    for axes, name in zip(panels, names, strict=True):
        system, ours = large_tables.SYSTEMS[name], large_tables.timed(data, name)
        curves = {
            "v2rdm": [*ours["progress"], (ours["time"], ours["energy"])],
            "DMRG (block2)": large_tables.block2(data, name)["progress"],
        }
        for (label, progress), style in zip(curves.items(), ("-", "--"), strict=True):
            times, energies = np.array(progress).T[:2]
            axes.semilogy(times, 1e3 * abs(energies - system.reference), style, label=label)
        depth = 1e3 * (system.reference - ours["e_lower"])
        axes.semilogy(ours["time"], depth, "^", color="C0", label="proven lower bound")
        axes.set(title=f"{system.label}, {ours['orbitals']} orbitals", xlabel="seconds on two cores", xlim=0)
    panels[0].set(ylabel="error, mEh", ylim=(0.2, 1e3))
    panels[0].legend(frameon=False, fontsize="small", loc="lower left")
    return figure


def main() -> None:
    case = CASES["N2-T2"]
    result = v2rdm.kernel(case.molecule(), case.conditions, conv_tol=case.tolerance)
    for draw in (plot.convergence, plot.blocks, plot.occupations):
        save(draw.__name__, draw(result))
    # The ranks settle over more first-order steps than a polished run takes.
    save("ranks", plot.ranks(v2rdm.kernel(case.molecule(), case.conditions, polish=False, conv_tol=1e-3)))


if __name__ == "__main__":
    main()
