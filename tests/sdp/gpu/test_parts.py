"""Each part of the GPU's back end against NumPy and SciPy. On a real GPU these check the kernels."""

from itertools import cycle

import numpy as np
import pytest
from scipy import sparse
from solver_states import random_scale

from v2rdm.builder import Structure
from v2rdm.sdp.backend.projection import lowest_eigenvalue, project
from v2rdm.sdp.backend.scale import Floors, row_groups
from v2rdm.sdp.backend.tiles import transposed_product
from v2rdm.sdp.blocks.collection import Blocks
from v2rdm.sdp.cone import Cone
from v2rdm.sdp.device import Device
from v2rdm.sdp.parallel.communicator import ALONE
from v2rdm.sdp.parallel.workers import Workers
from v2rdm.sdp.parameters import DEFAULTS
from v2rdm.sdp.solution import Iterate

PRECISIONS = pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-5), (np.float64, 1e-13)])
CPU = Device(Workers())


def assert_near(found, expected, error):
    assert found.shape == expected.shape
    assert np.linalg.norm(found - expected) <= error * np.linalg.norm(expected)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("length", [0, 5, 300_001])
def test_inner_products(gpu, dtype, length):
    rng = np.random.default_rng(0)
    rows = rng.random((3, length)).astype(dtype)
    for vector in (rng.random(length), rng.random(length, np.float32)):
        assert_near(gpu.dots(gpu.put(rows), gpu.put(vector)), rows.astype(float) @ vector, 1e-13)


@PRECISIONS
@pytest.mark.parametrize("shape", [(1, 3, 1, 1), (3, 1500, 70, 19), (2, 513, 4, 33), (2, 40, 0, 3)])
def test_products_of_columns(gpu, dtype, error, shape):
    """The left columns are a view of wider ones."""
    blocks, rows, terms, count = shape
    rng = np.random.default_rng(1)
    wide, right = (rng.standard_normal((blocks, rows, width)).astype(dtype) for width in (terms + 3, count))
    left, placed = wide[:, :, :terms].astype(float), gpu.put(wide)[:, :, :terms]
    products, total = gpu.column_products(ALONE), gpu.put(right)
    assert_near(products.overlaps(placed, total), left.swapaxes(1, 2) @ right, error)
    assert_near(gpu.get(products.dots(total, total)), (right**2).sum(axis=1, keepdims=True), error)
    weights = rng.standard_normal((blocks, terms, count))
    assert_near(gpu.get(products.combined(placed, weights)), left @ weights, error)
    products.add_combined(total, placed, weights)
    assert_near(gpu.get(total), right + left @ weights, error)


@PRECISIONS
@pytest.mark.parametrize("columns", [(), (7,)])
def test_sparse_products(gpu, dtype, error, columns):
    rng = np.random.default_rng(2)
    matrix = sparse.csr_array(rng.standard_normal((300, 200)) * (rng.random((300, 200)) < 0.02))
    placed = gpu.sparse_matrix(matrix)
    for found, expected in ((placed, matrix), (placed.T, matrix.T)):
        given = rng.standard_normal((expected.shape[1], *columns)).astype(dtype)
        assert_near(gpu.get(found @ gpu.put(given)), expected @ given, error)
    with pytest.raises(ValueError, match="expected 200 rows"):
        placed @ gpu.zeros(199)


def test_products_with_tiles(gpu):
    a, rng = Structure(np.array([0, 1, 0, 1, 0]), (3, 2), "3POS").a, np.random.default_rng(3)
    y, (factors, x) = rng.standard_normal(a.shape[1]), rng.standard_normal((2, a.shape[0]))
    products, image = gpu.products(a), gpu.empty(len(x))
    products.times(gpu.put(y), gpu.put(factors), image)
    assert_near(gpu.get(image), factors * (a @ y), 1e-13)
    found = products.transposed_times(gpu.put(x[products.upper_rows]), gpu.put(x), gpu.put(factors))
    assert_near(gpu.get(found), transposed_product(a, factors * x), 1e-13)


def test_the_factors_of_a_congruence(gpu):
    cone = Cone((3, 40, 1), scalars=2)
    factors = np.random.default_rng(4).random(cone.order)
    assert_near(gpu.get(gpu.congruence(cone, factors)), cone.congruence(factors), 1e-15)


@pytest.fixture(scope="module")
def packed():
    """Blocks of two stacks, and one of them zero."""
    cone = Cone((310, 1, 40, 7, 40))
    z = np.random.default_rng(5).standard_normal(cone.length)
    z[cone.span(4)] = 0.0
    return cone, z, *project(cone, z, Workers())


@pytest.mark.parametrize("allowance", [0.0, 1e-6, 1e-2])
def test_the_projection_keeps_to_its_allowance(gpu, packed, allowance):
    cone, z, exact, ranks = packed
    found = gpu.projector(cone).positive_part(gpu.put(z), np.float64, allowance, None)
    assert np.linalg.norm(gpu.get(found.x) - exact) < max(allowance, 1e-10)
    assert found.ranks[:4] == ranks[:4]


def test_the_x_of_a_bound_is_semidefinite(gpu, packed):
    cone, z, exact, _ = packed
    x = gpu.get(gpu.projector(cone).definite_part(gpu.put(z), np.float32, None))
    assert_near(x, exact, 1e-12)
    assert lowest_eigenvalue(x[cone.span(0)], cone.sizes[0]) > -1e-13


def test_the_squared_norms_of_rows(gpu, packed):
    cone, z, _, _ = packed
    expected = np.concatenate([(cone.matrix(z, block) ** 2).sum(axis=1) for block in range(len(cone.sizes))])
    assert_near(gpu.row_squares(cone, gpu.put(z)), expected, 1e-14)


def test_newtons_operator(gpu, packed):
    cone, z, _, _ = packed
    h = np.random.default_rng(6).standard_normal(cone.length)
    found, expected = (
        device.get(device.projector(cone).derivative(device.put(z), np.float64, 0.1)[0](device.put(h)))
        for device in (gpu, CPU)
    )
    assert_near(found, expected, 1e-10)


@PRECISIONS
@pytest.mark.parametrize(("orbsym", "nelec"), [([0] * 11, (4, 4)), ([0, 1, 2, 3, 0], (3, 1))])
def test_products_and_adjoints_of_operator_blocks(gpu, dtype, error, orbsym, nelec):
    """Eleven orbitals have cores of several tiles, and a rectangular one of several pieces."""
    structure, rng = Structure(np.array(orbsym), nelec, "PT1T2'", low_rank=True), np.random.default_rng(7)
    operators, y = structure.operators, rng.standard_normal(structure.variables.count)
    cores = gpu.cores(operators)
    plain, placed = operators.cores(y), cores.at(gpu.put(y), dtype)
    assert_near(gpu.get(placed), plain, error)
    gathered, value = [], 0.0
    for block, count in zip(operators.blocks, cycle([1, 17, 3])):
        scale, columns = random_scale(block, rng), rng.standard_normal((block.size, count)).astype(dtype)
        product, factor = gpu.embeddings(block).scaled(scale), scale.matrix() @ columns
        image = product.times(placed, gpu.put(columns[None]), -2.0)
        assert_near(gpu.get(image)[0], -2 * scale.matrix().T @ block.times(plain, factor), error)
        gathered += product.gathered_terms(gpu.put(columns[None]))
        value += np.vdot(factor, block.times(plain, factor, linear=True))
    slope, constant = cores.affine_form(gathered)
    assert gpu.get(slope) @ y + constant == pytest.approx(value, rel=100 * error)


def test_the_entries_of_operator_blocks_within_their_groups(gpu):
    structure = Structure(np.array([0, 1, 0, 1, 0]), (3, 1), "PT1T2'", low_rank=True)
    cores = structure.operators.cores(np.random.default_rng(9).standard_normal(structure.variables.count))
    for block in structure.operators.blocks:
        matrix, entries = (
            block.times(cores, np.eye(block.size)),
            gpu.embeddings(block).in_groups(gpu.put(cores)),
        )
        for rows in (np.arange(block.size)[:, None], *row_groups(block.labels)):
            assert_near(entries(rows), matrix[rows[:, :, None], rows[:, None]], 1e-13)


@pytest.mark.parametrize(
    ("orbsym", "nelec", "conditions", "low_rank"),
    [
        ([0, 1, 0, 1, 0], (3, 2), "PQGT1T2'", True),
        ([0] * 6, (3, 3), "PQGT1T2'", True),
        ([0, 1, 2, 3, 0, 0], (3, 3), "PQGT2'", False),
        ([0, 1, 0, 1, 0], (3, 2), "3POS", False),
        ([0, 1, 2, 3] * 5, (5, 5), "PQG", False),  # One of its systems is wide.
    ],
)
def test_the_normal_equations_are_those_of_the_cpu(gpu, orbsym, nelec, conditions, low_rank):
    structure = Structure(np.array(orbsym), nelec, conditions, low_rank=low_rank)
    rng = np.random.default_rng(8)
    problem = structure.problem_for(rng.standard_normal(structure.variables.count), 0.0)
    y = structure.guess()
    factors = tuple(rng.standard_normal((size, 2)) for size in problem.operators.sizes) if low_rank else ()
    x, _ = project(problem.cone, rng.standard_normal(problem.cone.length), Workers())
    point = Iterate(y, x, problem.a @ y + problem.c, 1.0, False, factors)
    g = rng.standard_normal(len(problem.equalities.rhs))
    solutions = []
    for device in (gpu, CPU):
        blocks = Blocks.of(problem, DEFAULTS, device, np.inf).released()
        blocks, _, _ = blocks.rescaled(point, Floors(0.1, 0.01), np.ones(problem.cone.order), None)
        solutions.append([device.get(part) for part in blocks.solve(device.put(problem.b), device.put(g))])
    for found, expected in zip(*solutions, strict=True):
        assert_near(found, expected, 1e-8)
