"""The axes, title and legend that all pictures share."""

from typing import Any, cast

from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..result import Result


def title_of(result: Any) -> str:
    if not isinstance(result, Result):
        return ""
    return f"{result.settings.get('conditions', '')}, {result.hamiltonian.norb} orbitals"


def prepared(
    axes: Axes | None, title: str, xlabel: str, ylabel: str, size: tuple[float, float] = (7.5, 4.0)
) -> Axes:
    axes = axes or pyplot.subplots(figsize=size, layout="constrained")[1]
    axes.set(xlabel=xlabel, ylabel=ylabel, title=title)
    return axes


def finished(axes: Axes) -> Figure:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")
    return cast(Figure, axes.figure)
