"""Pictures of a state: its orbitals, its spins and its spectra."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from pyscf.data.nist import HARTREE2EV

from ..analysis import Excitations, Ionisations, ekt
from ..analysis.entropy import entropies_of
from ..analysis.source.state import as_state
from ..analysis.spin import correlations_of
from ..result import Result
from .canvas import finished, prepared, title_of

_WINDOW = 1.0  # hartree above the lowest root
_MOST_LABELS = 12


def occupations(result: Result, axes: Axes | None = None) -> Figure:
    """The natural occupations of the correlated orbitals.

    Args:
        result: From a run or from `load`.
        axes: Where to draw. The default is a new figure.

    Returns:
        The figure.
    """
    axes = prepared(axes, title_of(result), "natural orbital", "occupation")
    values = np.linalg.eigvalsh(result.active_rdms.spin_summed_one())[::-1]
    bars = axes.bar(np.arange(1, len(values) + 1), values)
    if len(values) <= 16:
        axes.bar_label(bars, [f"{abs(value):.3f}" for value in values], fontsize="small")
    axes.set(xlim=(0.4, len(values) + 0.6), ylim=(0, 2.15))
    axes.xaxis.set_major_locator(MaxNLocator(16, integer=True))
    return finished(axes)


def entropies(result: Any, axes: Axes | None = None) -> Figure:
    """The one-orbital entropies of the correlated orbitals.

    Args:
        result: A `Result`, or a finished CASSCF or CASCI.
        axes: Where to draw. The default is a new figure.

    Returns:
        The figure.
    """
    state = as_state(result, "plot.entropies")
    indices = state.embedding.active
    axes = prepared(axes, title_of(result), "orbital", "one-orbital entropy")
    axes.bar(indices, entropies_of(state)[indices])
    axes.set_xlim(indices[0] - 0.6, indices[-1] + 0.6)
    axes.xaxis.set_major_locator(MaxNLocator(20, integer=True))
    return finished(axes)


def couplings(
    result: Any, axes: Axes | None = None, *, groups: Iterable[Iterable[int]] | str | None = None
) -> Figure:
    """The matrix of `<S_A·S_B>`.

    Args:
        result: A `Result`, or a finished CASSCF or CASCI.
        axes: Where to draw. The default is a new figure.
        groups: As for `spin_correlations`. The default is the atoms, or without a molecule the orbitals.

    Returns:
        The figure.
    """
    state = as_state(result, "plot.couplings")
    mol, active = state.molecule(), state.embedding.active
    if groups is None and mol is None:
        matrix, kind, names = correlations_of(state, active[:, None]), "orbital", list(active)
    else:
        matrix = correlations_of(state, "atoms" if groups is None else groups)
        kind, names = "group", list(range(len(matrix)))
        if mol is not None and (groups is None or isinstance(groups, str)):
            kind, names = "atom", [f"{atom} {mol.atom_pure_symbol(atom)}" for atom in names]
    axes = prepared(axes, title_of(result), kind, kind, size=(6.2, 5.0))
    largest = max(np.abs(matrix).max(), 1e-3)
    image = axes.imshow(matrix, cmap="RdBu_r", vmin=-largest, vmax=largest)
    axes.figure.colorbar(image, ax=axes, label=r"$\langle S_A \cdot S_B \rangle$")
    ticks = range(0, len(names), 1 + len(names) // 25)
    labels = [str(names[tick]) for tick in ticks]
    axes.set_xticks(ticks, labels, rotation=90 * (kind == "atom" and len(names) > _MOST_LABELS))
    axes.set_yticks(ticks, labels)
    if len(matrix) <= _MOST_LABELS:
        for (row, column), value in np.ndenumerate(matrix):
            colour = "white" if abs(value) > 0.6 * largest else "black"
            text = f"{round(value, 2) + 0.0:.2f}"
            axes.text(column, row, text, color=colour, ha="center", va="center", fontsize="small")
    return finished(axes)


def spectrum(roots: Any, axes: Axes | None = None, *, max_energy: float | None = None) -> Figure:
    """A stick spectrum.

    Args:
        roots: What `ekt` or `erpa` returned, or a result for its ionisations.
        axes: Where to draw. The default is a new figure.
        max_energy: Where it ends, in eV. The default is one hartree above the lowest root.

    Returns:
        The figure.
    """
    if not isinstance(roots, Ionisations | Excitations):
        roots = ekt(roots)
    if isinstance(roots, Ionisations):
        labels = ("extended Koopmans theorem", "ionisation energy / eV", "pole strength")
    else:
        title = f"extended RPA, {'singlets' if roots.singlet else 'triplets'}"
        labels = (title, "excitation energy / eV", "oscillator strength")
    energies, heights = roots.energies * HARTREE2EV, roots.strengths
    if heights is None or (isinstance(roots, Excitations) and not roots.singlet):
        heights, labels = np.ones(len(energies)), (*labels[:2], "states")
    if max_energy is None:
        max_energy = energies.min(initial=np.inf) + _WINDOW * HARTREE2EV
    axes = prepared(axes, *labels)
    for reliable, colour, label in ((True, "C0", None), (False, "C3", "may be spurious")):
        shown = (roots.reliable == reliable) & (energies <= max_energy)
        if shown.any():
            positions, sums = _levels(energies[shown], heights[shown])
            axes.vlines(positions, 0, sums, color=colour, linestyle="-" if reliable else ":")
            axes.plot(positions, sums, "o", color=colour, markersize=4, clip_on=False, label=label)
    axes.set_ylim(bottom=0)
    return finished(axes)


def _levels(energies: np.ndarray, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sticks of a degenerate level would hide each other, so they add up."""
    starts = np.flatnonzero(np.diff(energies, prepend=-np.inf) > 1e-3)
    return energies[starts], np.add.reduceat(heights, starts)
