"""Pictures of a solver's run and of its SDP."""

from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ..result import Result
from ..sdp.solution import Step
from .canvas import finished, prepared, title_of

_PHASES = {"admm": ("ADMM", "#f0f0f0"), "newton": ("Newton", "#fdebd0"), "polish": ("polish", "#dbeedd")}
_MEASURES = {
    "eta_p": r"primal infeasibility $\eta_p$",
    "eta_d": r"dual infeasibility $\eta_d$",
    "eta_g": r"relative gap $\eta_g$",
    "error": r"estimated energy error / $E_h$",
}
_SMALLEST_SHOWN = 1e-14


def _shade_phases(axes: Axes, history: tuple[Step, ...], edges: np.ndarray) -> None:
    """Step k covers edges[k] to edges[k + 1]."""
    start, named = 0, set()
    for phase, steps in groupby(step.phase for step in history):
        stop = start + len(list(steps))
        name, colour = _PHASES.get(phase, (phase, "white"))
        axes.axvspan(
            edges[start], edges[stop], color=colour, zorder=0, label=None if phase in named else name
        )
        named.add(phase)
        start = stop
    axes.margins(x=0)


def convergence(result: Result, axes: Axes | None = None, *, against_time: bool = False) -> Figure:
    """The infeasibilities, the gap and the estimated energy error at each step.

    Args:
        result: From a run or from `load`.
        axes: Where to draw. The default is a new figure.
        against_time: Whether to count seconds in place of steps.

    Returns:
        The figure.
    """
    axes = prepared(axes, title_of(result), "time / s" if against_time else "step", "")
    times = [0.0, *(step.time for step in result.history)]
    edges = np.array(times) if against_time else np.arange(len(times))
    for name, label in _MEASURES.items():
        values = np.array([getattr(step, name) for step in result.history], dtype=float)
        shown = np.isfinite(values) & (values > _SMALLEST_SHOWN)
        axes.plot(edges[1:][shown], values[shown], label=label, linewidth=1.2)
    axes.set_yscale("log")
    _shade_phases(axes, result.history, edges)
    return finished(axes)


def ranks(result: Result, axes: Axes | None = None) -> Figure:
    """The rank of the multiplier X in the largest blocks, as a percentage of their size.

    Args:
        result: From a run or from `load`.
        axes: Where to draw. The default is a new figure.

    Returns:
        The figure.
    """
    axes = prepared(axes, title_of(result), "step", "rank of X / size of the block, %")
    largest = sorted(result.blocks, key=lambda block: -block[1])
    for index, (condition, size) in enumerate(largest):
        steps = [number for number, step in enumerate(result.history, start=1) if index < len(step.ranks)]
        if not steps:
            break
        percentages = [100 * result.history[number - 1].ranks[index] / size for number in steps]
        axes.plot(steps, percentages, label=f"{condition}, {size} rows", linewidth=1.2)
    axes.set_ylim(bottom=0)
    # Older results record no ranks for the polish, so their picture ends before it.
    last = max((number for number, step in enumerate(result.history, start=1) if step.ranks), default=0)
    _shade_phases(axes, result.history[:last], np.arange(last + 1))
    return finished(axes)


def blocks(result: Result, axes: Axes | None = None, *, condition: str | None = None) -> Figure:
    """The diagonal blocks of the constraint matrix.

    Args:
        result: From a run or from `load`.
        axes: Where to draw. The default is a new figure.
        condition: One condition to show alone, such as "G".

    Returns:
        The figure.
    """
    names = list(dict.fromkeys(name for name, _ in result.blocks))
    if condition is not None and condition not in names:
        raise ValueError(f"the result has no condition {condition!r}: choose from {', '.join(names)}")
    axes = prepared(axes, title_of(result), "column", "row", size=(7.5, 5.0))
    corner = 0
    for colour, name in enumerate(names):
        sizes = [size for owner, size in result.blocks if owner == name and condition in (None, name)]
        for index, size in enumerate(sizes):
            label = None if index else f"{name}: {len(sizes)} blocks, largest {max(sizes)}"
            axes.add_patch(
                Rectangle((corner, corner), size, size, color=f"C{colour}", linewidth=0.3, label=label)
            )
            corner += size
    axes.set(xlim=(0, corner or 1), ylim=(corner or 1, 0), aspect="equal")
    return finished(axes)
