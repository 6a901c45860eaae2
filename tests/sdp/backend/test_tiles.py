import numpy as np
import pytest
from scipy import sparse

from v2rdm.sdp.backend.normal_equations import NormalEquations, coupled_variables
from v2rdm.sdp.backend.tiles import SharedProducts, Tile, TiledMatrix, transposed_product
from v2rdm.sdp.parallel.workers import thread_pool

SHARED, UPPER = 6, 9
SHAPES = [
    (7, 3, 2, 5),
    (4, 2, 0, 3),
    (2, 0, 2, 2),
    (3, 1, 1, 1),
]  # rows, private and shared columns, and copies


def random_tiled(rng):
    """Also as a dense matrix."""
    rows = iter(UPPER + rng.permutation(height := sum(n * copies for n, *_, copies in SHAPES)))
    columns = iter(
        SHARED + rng.permutation(width := sum(private * copies for _, private, _, copies in SHAPES))
    )
    dense, tiles = np.zeros((UPPER + height, SHARED + width)), []
    dense[:UPPER, :SHARED] = rng.standard_normal((UPPER, SHARED))
    for count, private, shared, copies in SHAPES:
        places = np.fromiter(rows, int, copies * count).reshape(copies, count)
        variables = [[*np.fromiter(columns, int, private), *rng.permutation(SHARED)[:shared]] for _ in places]
        tiles.append(
            tile := Tile(rng.standard_normal((count, private + shared)), private, places, np.array(variables))
        )
        dense[tile.rows[:, :, None], tile.columns[:, None]] = tile.matrix
    return TiledMatrix(sparse.csr_array(dense[:UPPER]), tiles, len(dense)), dense


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rows", [slice(None), slice(2, None, 3), slice(20, 22), slice(0)])
def test_products_of_some_rows(rows, seed):
    matrix, dense = random_tiled(rng := np.random.default_rng(seed))
    matrix, dense = matrix[rows], dense[rows]
    y, (x, factors, image) = rng.standard_normal(dense.shape[1]), rng.standard_normal((3, len(dense)))
    np.testing.assert_array_equal(matrix.tocsr().toarray(), dense)
    np.testing.assert_allclose(matrix @ y, dense @ y, atol=1e-13)
    np.testing.assert_allclose(transposed_product(matrix, x), x @ dense, atol=1e-13)
    with thread_pool(2) as workers:
        products = SharedProducts(matrix, workers)
        products.times(y, factors, image)
        found = products.transposed_times(x[products.upper_rows].copy(), x, factors)
    np.testing.assert_allclose(image, factors * (dense @ y), atol=1e-13)
    np.testing.assert_allclose(found, factors * x @ dense, atol=1e-13)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("equations", [0, 5])
def test_the_condensed_normal_equations_match_a_dense_solve(equations, seed):
    matrix, dense = random_tiled(rng := np.random.default_rng(seed))
    rows = rng.standard_normal(shape := (equations, dense.shape[1])) * (rng.random(shape) < 0.25)
    factors, (f, g) = np.exp(rng.standard_normal(len(dense))), map(rng.standard_normal, shape[::-1])
    scaled = factors[:, None] * dense
    with thread_pool(2) as workers:
        layout = NormalEquations([coupled_variables(matrix.upper)], sparse.csr_array(rows), a=matrix)
        parts = [lambda: sparse.coo_array(scaled[:UPPER].T @ scaled[:UPPER] / 2)]
        y, nu = layout.factor(parts, workers, factors=factors).solve(f, g)
    system = np.block([[scaled.T @ scaled, rows.T], [rows, np.zeros((equations,) * 2)]])
    np.testing.assert_allclose(np.r_[y, nu], np.linalg.solve(system, np.r_[f, g]), rtol=1e-8, atol=1e-10)
