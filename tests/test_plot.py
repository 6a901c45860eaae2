from dataclasses import replace

import numpy as np
import pytest
from exact_states import full_ci
from pyscf.data.nist import HARTREE2EV
from saved_results import exact_result
from systems import LITHIUM_HYDRIDE, mean_field

pytest.importorskip("matplotlib").use("agg")

from matplotlib import pyplot  # noqa: E402

from v2rdm import analysis, plot  # noqa: E402

RESULT = exact_result(frozen_occupied=(0,))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_convergence_shows_each_measure_and_phase():
    (axes,) = plot.convergence(RESULT).axes
    np.testing.assert_allclose(axes.lines[0].get_xydata(), [(k + 1, 0.2**k) for k in range(6)])
    assert legend(axes)[4:] == ["ADMM", "Newton", "polish"]
    (axes,) = plot.convergence(RESULT, against_time=True).axes
    np.testing.assert_allclose(axes.lines[0].get_xdata(), 0.5 * np.arange(6))


def test_ranks_are_shares_of_the_largest_blocks():
    (axes,) = plot.ranks(RESULT).axes
    assert legend(axes)[:2] == ["T2', 33 rows", "G, 18 rows"]
    np.testing.assert_allclose(axes.lines[0].get_ydata(), 100 * np.arange(5, 0, -1) / 33)


def test_blocks_lie_along_the_diagonal():
    (axes,) = plot.blocks(RESULT).axes
    assert [(patch.get_x(), patch.get_width()) for patch in axes.patches] == [
        (0, 3),
        (3, 9),
        (12, 18),
        (30, 33),
    ]
    assert plot.blocks(RESULT, condition="P").axes[0].get_xlim() == (0, 12)
    with pytest.raises(ValueError, match="choose from P, G"):
        plot.blocks(RESULT, condition="T1")


def test_occupations_on_the_callers_axes():
    figure, axes = pyplot.subplots()
    assert plot.occupations(RESULT, axes) is figure
    heights = [bar.get_height() for bar in axes.patches]
    assert heights == sorted(heights, reverse=True)
    assert sum(heights) == pytest.approx(3)


def test_entropies_stand_at_their_orbitals_indices():
    bars = plot.entropies(RESULT).axes[0].patches
    assert [bar.get_center()[0] for bar in bars] == pytest.approx([1, 2, 3])
    np.testing.assert_allclose([bar.get_height() for bar in bars], analysis.orbital_entropies(RESULT)[1:])


def test_couplings_of_orbitals_groups_and_atoms():
    mc = full_ci(mean_field(LITHIUM_HYDRIDE))
    for source, chosen, groups, labels in (
        (RESULT, None, [[1], [2], [3]], ["1", "2", "3"]),
        (RESULT, [[1, 2], [3]], [[1, 2], [3]], ["0", "1"]),
        (mc, None, "atoms", ["0 Li", "1 H"]),
    ):
        axes = plot.couplings(source, groups=chosen).axes[0]
        np.testing.assert_allclose(axes.images[0].get_array(), analysis.spin_correlations(source, groups))
        assert [label.get_text() for label in axes.get_xticklabels()] == labels


def test_spectrum_adds_up_a_degenerate_level_and_marks_doubtful_roots():
    mc = full_ci(mean_field(LITHIUM_HYDRIDE))
    roots = analysis.erpa(mc)
    energies, (sigma, pi, *_) = roots.energies * HARTREE2EV, roots.strengths
    (axes,) = plot.spectrum(roots, max_energy=energies[2] + 0.1).axes
    np.testing.assert_allclose(axes.lines[0].get_xydata(), [(energies[0], sigma), (energies[1], 2 * pi)])
    (axes,) = plot.spectrum(replace(roots, reliable=energies < energies[0] + 0.1)).axes
    assert legend(axes) == ["may be spurious"]
    (axes,) = plot.spectrum(analysis.erpa(mc, singlet=False)).axes
    assert axes.lines[0].get_ydata()[:2].tolist() == [1, 2]


@pytest.mark.parametrize("name", plot.__all__)
def test_result_that_needed_no_steps(name, tmp_path):
    getattr(plot, name)(replace(RESULT, history=(), blocks=())).savefig(tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
