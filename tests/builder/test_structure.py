from math import comb

import numpy as np
import pytest
from state_vectors import (
    all_fillings,
    annihilators,
    gram_matrix,
    random_integrals,
    random_state,
    rdms_of,
    three_rdm_of,
)

from v2rdm.builder import Structure
from v2rdm.builder.algebra.basis import make_basis
from v2rdm.builder.algebra.conditions import FAMILIES
from v2rdm.builder.algebra.operators import Pattern
from v2rdm.builder.equalities import centre
from v2rdm.builder.expansion import Expansion
from v2rdm.builder.three_body.variables import ThreeBodyVariables
from v2rdm.model.hamiltonian import Hamiltonian
from v2rdm.sdp.cone import pack
from v2rdm.sdp.presolve.elimination import solution_space

ORBSYM = np.array([0, 1, 0, 2, 3])
SECTORS = [((2, 2), True), ((3, 3), False), ((3, 2), False), ((3, 1), False)]
sectors = pytest.mark.parametrize(("nelec", "spin_adapt"), SECTORS)


def point_of(state, variables):
    """The 3-RDM's variables are the packed blocks of D3."""
    y = variables.from_rdms(rdms_of(state, variables.norb))
    if isinstance(variables, ThreeBodyVariables):
        basis = make_basis(Pattern(0, 3), variables.orbsym, variables.spin_adapted)
        blocks = [pack(gram_matrix([basis], sector, state, variables.norb, False)) for sector in basis.sizes]
        y[variables.two_body_count :] = np.concatenate([[], *blocks])
    return y


@sectors
def test_the_three_rdm_is_the_states(nelec, spin_adapt):
    variables = ThreeBodyVariables(ORBSYM, spin_adapt)
    state = random_state(ORBSYM, nelec, np.random.default_rng(6))
    three = variables.to_three_rdm(point_of(state, variables), np.eye(5))
    np.testing.assert_allclose(three.whole(), three_rdm_of(state, 5), atol=1e-12)


@sectors
def test_a_determinant_has_no_cumulant(nelec, spin_adapt):
    variables, state = ThreeBodyVariables(np.zeros(4, dtype=int), spin_adapt), np.eye(256)[0]
    orbitals = np.linalg.qr(np.random.default_rng(7).standard_normal((4, 4)))[0]
    for spin, count in enumerate(nelec):
        for orbital in orbitals[:count]:
            state = sum(c * a.T @ state for c, a in zip(orbital, annihilators(4)[spin::2], strict=True))
    np.testing.assert_allclose(variables.from_rdms(rdms_of(state, 4)), point_of(state, variables), atol=1e-12)


@sectors
@pytest.mark.parametrize("conditions", ["PQGT1T2", "PT2'", "3POS"])
@pytest.mark.parametrize("orbsym", [ORBSYM, np.zeros(4, dtype=int)])
@pytest.mark.thorough
def test_blocks_are_gram_matrices(orbsym, conditions, nelec, spin_adapt):
    structure = Structure(orbsym, nelec, conditions, spin_adapt)
    state = random_state(orbsym, nelec, np.random.default_rng(1))
    blocks = structure.blocks
    a, c = blocks.affine_map()
    packed = a @ point_of(state, structure.variables) + c
    expansion = Expansion(structure.variables, orbsym)
    for block, (family, sector) in enumerate(blocks.labels):
        patterns, anticommutes, _ = FAMILIES[family]
        expected = gram_matrix(map(expansion.basis, patterns), sector, state, len(orbsym), anticommutes)
        np.testing.assert_allclose(blocks.cone.matrix(packed, block), expected, atol=1e-12)


@pytest.mark.parametrize("spin_adapt", [True, False])
@pytest.mark.parametrize(
    "pattern", sorted({pattern for family in FAMILIES.values() for pattern in family.patterns})
)
def test_bases_are_orthonormal_and_complete(pattern, spin_adapt):
    rows = make_basis(pattern, ORBSYM[:4], spin_adapt).coefficients
    count = comb(8, pattern.creators) * comb(8, pattern.annihilators)
    np.testing.assert_allclose((rows @ rows.T).toarray(), np.eye(count), atol=1e-13)


@sectors
def test_energy_and_rdms_match_the_state(nelec, spin_adapt):
    rng = np.random.default_rng(2)
    h1, eri = random_integrals(ORBSYM, rng)
    rdms = rdms_of(random_state(ORBSYM, nelec, rng), len(ORBSYM))
    structure = Structure(ORBSYM, nelec, "P", spin_adapt)
    y = structure.variables.from_rdms(rdms)
    energy = np.vdot(h1, rdms.spin_summed_one()) + np.vdot(eri, rdms.spin_summed_two()) / 2
    assert structure.problem(Hamiltonian(h1, eri, nelec, 0.0, ORBSYM)).b @ y == pytest.approx(
        energy, abs=1e-11
    )
    back = structure.variables.to_rdms(y)
    for found, expected in zip(back.one + back.two, rdms.one + rdms.two, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-13)


@pytest.mark.parametrize(("norb", "nelec"), [(n, nelec) for n in (1, 2, 4) for nelec in all_fillings(n)])
@pytest.mark.parametrize("conditions", ["PQGT1T2'", "3POS"])
def test_every_filling_has_an_interior_and_keeps_its_states(conditions, norb, nelec):
    orbsym, rng = ORBSYM[:norb], np.random.default_rng(3)
    structure = Structure(orbsym, nelec, conditions)
    cone, equalities = structure.blocks.cone, structure.equalities
    y = point_of(random_state(orbsym, nelec, rng), structure.variables)
    np.testing.assert_allclose(equalities.matrix @ y, equalities.rhs, atol=1e-12)
    assert np.linalg.matrix_rank(equalities.matrix.toarray()) == len(equalities.rhs)

    at_centre = structure.a @ structure.centre + structure.c
    directions = solution_space(equalities, structure.a.tocsr()).directions
    change = structure.a @ (directions @ rng.standard_normal(directions.shape[1]))
    projector = structure.c - structure.blocks.affine_map()[1]
    for block in range(len(cone.sizes)):
        assert np.linalg.eigvalsh(cone.matrix(at_centre, block))[0] > 9e-4
        assert np.abs(cone.matrix(change, block) @ cone.matrix(projector, block)).max() < 1e-10


@sectors
@pytest.mark.parametrize("conditions", ["PQGT1T2'", "3POS"])
def test_cores_add_up_to_the_blocks(conditions, nelec, spin_adapt):
    structure = Structure(ORBSYM, nelec, conditions, spin_adapt)
    cone = structure.blocks.cone
    y = np.random.default_rng(4).standard_normal(structure.variables.count)
    stored = structure.blocks.cores()
    cores = stored.entries @ y
    for block, (size, terms) in enumerate(zip(cone.sizes, stored.blocks, strict=True)):
        matrix = np.zeros((size, size))
        for sign, term in terms:
            copies = np.kron(cores[term.span].reshape(term.shape), np.eye(term.copies))
            part = sign * term.left.T @ copies @ (term.left if term.right is None else term.right)
            matrix += part if term.right is None else part + part.T
        np.testing.assert_allclose(matrix, cone.matrix(structure.a @ y, block), atol=1e-12)


@sectors
@pytest.mark.parametrize("conditions", ["PQG", "D3", "F3"])
def test_traces_are_fixed(conditions, nelec, spin_adapt):
    structure = Structure(ORBSYM, nelec, conditions, spin_adapt)
    rng = np.random.default_rng(5)
    problem = structure.problem(Hamiltonian(*random_integrals(ORBSYM, rng), nelec, 0.0, ORBSYM))
    space = solution_space(problem.equalities, problem.sparse_a)
    packed = problem.a @ (space.origin + space.directions @ rng.standard_normal(len(space.free))) + problem.c
    for group in problem.fixed_traces:
        trace = sum(np.trace(problem.cone.matrix(packed, block)) for block in group.blocks)
        assert trace == pytest.approx(group.trace, abs=1e-9)


def test_centre_has_the_spin_of_its_sector():
    rdms = centre(5, (3, 1))
    exchange = np.einsum("pqqp", rdms.two[1])
    assert 1 * (1 + 1) + np.trace(rdms.one[1]) - exchange == pytest.approx(2.0)
