"""Operator blocks against the same blocks, stored."""

from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest
from gram_matrices import dense_gram
from scipy import sparse
from solver_states import random_scale

from v2rdm.builder import Structure
from v2rdm.sdp.backend.matrix_free.gram import gram_parts, stacked_overlaps
from v2rdm.sdp.backend.matrix_free.operators import Cores
from v2rdm.sdp.backend.matrix_free.products import OperatorBlock
from v2rdm.sdp.backend.matrix_free.scaled_block import Embeddings
from v2rdm.sdp.cone import pack
from v2rdm.sdp.parallel.communicator import ALONE
from v2rdm.sdp.parallel.workers import Workers, thread_pool

SPINS = {"singlet": ((2, 2), True), "unadapted": ((2, 2), False), "doublet": ((3, 2), True)}
SPINS |= {
    "triplet": ((3, 1), True),
    "polarised": ((2, 0), True),
    "pair": ((1, 1), True),
    "full": ((4, 3), True),
}


@pytest.fixture(
    scope="module",
    params=[(f, spin, sym) for f in ("T1", "T2", "T2'") for spin in SPINS for sym in ("0000", "0130")],
    ids=" ".join,
)
def twins(request):
    """The operators, the stored structure, and the stored twin of each operator block."""
    family, spin, symmetry = request.param
    (nelec, adapt), orbsym = SPINS[spin], np.array(list(symmetry), dtype=int)
    stored, implicit = (Structure(orbsym, nelec, "P" + family, adapt, flag) for flag in (False, True))
    assert implicit.block_sizes == stored.block_sizes
    rows = [structure.equalities.matrix.toarray() for structure in (stored, implicit)]
    assert len(rows[0]) == len(rows[1]) == np.linalg.matrix_rank(np.vstack(rows), tol=1e-8)
    return implicit.operators, stored, range(len(implicit.blocks.labels), len(stored.blocks.labels))


def test_products_and_entries(twins):
    (operators, stored, numbers), rng = twins, np.random.default_rng(0)
    y = rng.standard_normal(stored.variables.count)
    cores = operators.cores(y)
    for block, number in zip(operators.blocks, numbers, strict=True):
        matrix = stored.blocks.cone.matrix(stored.a @ y + stored.c, number)
        columns = rng.standard_normal((block.size, 3))
        np.testing.assert_allclose(block.times(cores, columns), matrix @ columns, atol=1e-11)
        bands = [slice(0, block.size // 2), slice(block.size // 2, block.size)]
        for band, part in zip(bands, block.lower_bands(cores, bands), strict=True):
            np.testing.assert_allclose(part, matrix[band, : band.stop], atol=1e-11)
        grouped = matrix * (block.labels[:, None] == block.labels)
        np.testing.assert_allclose(block.grouped_part(cores).toarray(), grouped, atol=1e-11)


def test_adjoint(twins):
    (operators, stored, numbers), rng = twins, np.random.default_rng(1)
    factors = [rng.standard_normal((size, rng.integers(3))) for size in operators.sizes]
    x = np.zeros(len(stored.c))
    for factor, number in zip(factors, numbers, strict=True):
        x[stored.blocks.cone.span(number)] = pack(factor @ factor.T)
    gradient, constant = operators.adjoint(factors, Workers())
    np.testing.assert_allclose(gradient, stored.a.T @ x, atol=1e-10)
    assert constant == pytest.approx(stored.c @ x, abs=1e-10)


@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-5), (np.float64, 1e-13)])
def test_the_compiled_product_against_its_plain_twin(twins, dtype, error):
    """With three threads, and with columns that fill a part of a panel, or several."""
    (operators, stored, _), rng = twins, np.random.default_rng(3)
    cores = operators.cores(rng.standard_normal(stored.variables.count))
    for block, count in zip(operators.blocks, cycle([1, 17, 130, 3])):
        scale = random_scale(block, rng)
        columns = rng.standard_normal((block.size, count))
        expected = scale.matrix().T @ block.times(cores, scale.matrix() @ columns)
        with thread_pool(3) as workers:
            product = Embeddings(block, workers).scaled(scale)
            (image,) = product.times(cores.astype(dtype), columns[None], -2.0)
        np.testing.assert_allclose(image / -2, expected, atol=error * np.abs(expected).max())


def test_the_compiled_product_with_cores_of_many_rows():
    """These are taken in several parts, and the threads share each of the product's loops.

    A row's store may spill into later rows, so the columns end at every lane of a register.
    """
    rng = np.random.default_rng(4)
    structure = Structure(np.zeros(16, dtype=int), (8, 8), "PT2'", low_rank=True)
    y = rng.standard_normal(structure.variables.count)
    with thread_pool(3) as workers:
        operators = structure.operators
        cores = Cores(operators, workers).at(y)
        block = max(operators.blocks, key=lambda block: block.size)
        scale = random_scale(block, rng)
        columns = rng.standard_normal((block.size, 17))
        expected = scale.matrix().T @ block.times(cores, scale.matrix() @ columns)
        product = Embeddings(block, workers).scaled(scale)
        for dtype, error in ((np.float32, 1e-5), (np.float64, 1e-13)):
            for count in range(1, 18):
                (image,) = product.times(cores.astype(dtype), columns[None, :, :count], 1.0)
                np.testing.assert_allclose(image, expected[:, :count], atol=error * np.abs(expected).max())
    np.testing.assert_allclose(cores, operators.cores(y), atol=1e-12)


@pytest.mark.parametrize("chunk", [300, 1e6])
def test_gram_matrix(twins, chunk):
    (operators, stored, numbers), rng = twins, np.random.default_rng(2)
    cone, y = stored.blocks.cone, rng.standard_normal(stored.variables.count)
    expected, weights = np.zeros(cone.length), []
    for block, number in zip(operators.blocks, numbers, strict=True):
        weights.append(random_scale(block, rng).sparse_square(0.25))
        weight = weights[-1].toarray()
        expected[cone.span(number)] = pack(weight @ cone.matrix(stored.a @ y, number) @ weight)
    with thread_pool(2) as workers:
        parts = gram_parts(operators, operators.blocks, weights, workers, chunk_limits=(chunk, chunk))
    np.testing.assert_allclose(dense_gram(parts, len(y)) @ y, stored.a.T @ expected, atol=1e-9)


def test_the_gram_matrix_of_cores_beyond_two_billion_entries():
    """An open shell of 128 orbitals has so many. Here a small one's cores are moved that far."""
    blocks = Structure(np.zeros(4, dtype=int), (3, 2), "PT2'", low_rank=True).operators.blocks
    weights = [sparse.eye_array(block.size, format="csr") for block in blocks]

    def entries(shift):
        terms = [[replace(term, start=term.start + shift) for term in block.terms] for block in blocks]
        moved = [OperatorBlock(part, block.labels) for part, block in zip(terms, blocks, strict=True)]
        overlaps = stacked_overlaps(moved, weights, Workers(), ALONE)
        one, other, values = overlaps.between_entries(slice(0, None))
        return one - shift, other - shift, values

    np.testing.assert_array_equal(entries(5 * 10**9), entries(0))
