from functools import partial

import numpy as np
import pytest
from scipy import sparse

from v2rdm.builder import Structure
from v2rdm.sdp.backend import packed_scale, saddle
from v2rdm.sdp.backend.arrays import Arrays
from v2rdm.sdp.backend.normal_equations import NormalEquations, coupled_variables
from v2rdm.sdp.backend.scale import Scale, row_groups
from v2rdm.sdp.parallel.workers import SharedMatrix, Workers, thread_pool


@pytest.mark.parametrize("multiple", [1.0, 1e-4])
def test_narrow_and_wide_systems_match_a_dense_solve(multiple):
    rng, widths = np.random.default_rng(0), (1, 2, 2, 8, 30, 30, 270)
    a = sparse.csr_array(sparse.block_diag([rng.standard_normal((2 * n, n)) for n in widths]))
    rows = sparse.csr_array(sparse.block_diag([rng.standard_normal((n // 8, n)) for n in widths]))
    f, g = rng.standard_normal(a.shape[1]), rng.standard_normal(rows.shape[0])
    with thread_pool(2) as workers:
        halves = [partial(sparse.coo_array, multiple / 2 * part.T @ part) for part in (a[::2], a[1::2])]
        y, nu = NormalEquations([coupled_variables(a)], rows).factor(halves, workers).solve(f, g)
    system = sparse.block_array([[multiple * a.T @ a, rows.T], [rows, None]]).toarray()
    np.testing.assert_allclose(np.r_[y, nu], np.linalg.solve(system, np.r_[f, g]), rtol=1e-7, atol=1e-9)


def saddle_solution(system, variables, rhs):
    with thread_pool(3) as workers:
        packed = system[np.tril_indices(len(system))]
        return saddle.SaddleSystem(packed, len(system), variables, workers).solve(rhs)


@pytest.mark.parametrize("variables, multipliers", [(700, 0), (700, 450), (1, 1), (201, 200)])
def test_a_saddle_system_of_many_bands_and_rows_of_unlike_size(variables, multipliers, monkeypatch):
    monkeypatch.setattr(saddle, "_BAND", 200)
    rng = np.random.default_rng(variables)
    a = rng.standard_normal((2 * variables, variables))
    rows = rng.standard_normal((multipliers, variables))
    system = np.block([[a.T @ a, rows.T], [rows, -1e-3 * np.eye(multipliers)]])
    sizes = 10 ** rng.uniform(-6, 6, len(system))
    rhs = rng.standard_normal(len(system))
    found = sizes * saddle_solution(sizes[:, None] * system * sizes, variables, sizes * rhs)
    np.testing.assert_allclose(found, np.linalg.solve(system, rhs), rtol=1e-7, atol=1e-9)


def test_a_saddle_system_that_rounding_has_made_singular():
    a = np.random.default_rng(0).standard_normal((20, 30))
    system = a.T @ a
    rhs = system @ np.ones(30)
    np.testing.assert_allclose(system @ saddle_solution(system, 30, rhs), rhs, atol=1e-9)
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        saddle_solution(system - np.eye(30), 30, rhs)


@pytest.mark.parametrize("part_size", [150, 10**6])
@pytest.mark.parametrize("nelec", [(2, 2), (3, 1)])
def test_the_gram_matrix_under_a_scale_that_mixes_rows(nelec, part_size, monkeypatch):
    monkeypatch.setattr(packed_scale, "_PART_SIZE", part_size)
    structure = Structure(np.arange(4) % 2, nelec, "PQGT2'")
    cone, labels = structure.blocks.cone, structure.blocks.row_groups()
    rng = np.random.default_rng(0)
    groups = row_groups(labels)
    roots = [rng.standard_normal((*rows.shape, rows.shape[1])) for rows in groups]
    factors = np.where(np.bincount(labels)[labels] > 1, 1.0, rng.uniform(1, 2, cone.order))
    scale = Scale(factors[:, None], groups, [root @ root.swapaxes(1, 2) for root in roots])
    packed = packed_scale.PackedScale(cone, packed_scale.Strip.all_of(cone, labels), scale, Arrays(Workers()))
    half = sum(make().toarray() for make in packed.gram_parts(structure.a))
    columns = np.array([packed.apply(column) for column in structure.a.T.toarray()])
    expected = columns @ columns.T
    np.testing.assert_allclose(half + half.T, expected, atol=1e-12 * expected.max())


def test_threads_share_both_products():
    rng = np.random.default_rng(1)
    a = sparse.csr_array(rng.standard_normal((900, 400)) * (rng.random((900, 400)) < 0.6))
    y, x = rng.standard_normal(400), rng.standard_normal(900)
    with thread_pool(2) as workers:
        shared = SharedMatrix(a, workers)
        assert len(shared.rows) == 2
        image = np.empty(900)
        shared.times(y, image.__setitem__)
        np.testing.assert_allclose(image, a.toarray() @ y, atol=1e-11)
        np.testing.assert_allclose(shared.transposed_times(x.__getitem__), a.toarray().T @ x, atol=1e-11)
