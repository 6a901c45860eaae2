"""Three-body blocks of more orbitals than the model that their tiles come from."""

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve
from state_vectors import gram_matrix, random_state

from v2rdm.builder.algebra.conditions import FAMILIES
from v2rdm.builder.blocks import Blocks
from v2rdm.builder.expansion import Expansion
from v2rdm.builder.three_body.variables import ThreeBodyVariables
from v2rdm.sdp.cone import pack

THREE_BODY = ("D3", "Q3", "E3", "F3")


def expansion_of(orbsym, spin_adapted):
    return Expansion(ThreeBodyVariables(orbsym, spin_adapted), orbsym)


@pytest.mark.parametrize("spin_adapted", [True, False])
@pytest.mark.parametrize("share", [slice(None), slice(1, None, 3)], ids=["all blocks", "one rank's"])
def test_tiles_equal_the_expansion_in_these_orbitals(share, spin_adapted):
    expansion = expansion_of(np.array([3, 0, 5, 0, 1, 6, 1, 4]), spin_adapted)
    sizes = dict(list(expansion.block_sizes(["P", *THREE_BODY]).items())[share])
    (tiled, constant), (a, c) = Blocks(expansion, sizes, THREE_BODY).affine_map(), expansion.affine_map(sizes)
    assert abs(tiled.tocsr() - a).max() < 1e-13
    np.testing.assert_allclose(constant, c, atol=1e-13)
    assert tiled.upper.shape[0] == sum(n * (n + 1) // 2 for label, n in sizes.items() if label.family == "P")
    assert tiled.shared == expansion.variables.two_body_count


@pytest.mark.thorough
@pytest.mark.parametrize("nelec", [(3, 3), (4, 2)])
def test_entries_of_six_different_orbitals_are_a_states(nelec):
    orbsym, families = np.array([0, 1, 2, 3, 4, 4]), ("D3", "E3")
    expansion = expansion_of(orbsym, nelec[0] == nelec[1])
    state, sizes = (
        random_state(orbsym, nelec, np.random.default_rng(0)),
        expansion.block_sizes(["gamma", "P", *families]),
    )
    a, c = Blocks(expansion, sizes, families).affine_map()
    bases = {label: list(map(expansion.basis, FAMILIES[label.family].patterns)) for label in sizes}
    exact = np.concatenate(
        [pack(gram_matrix(own, label.sector, state, 6, False)) for label, own in bases.items()]
    )
    known = sum(n * (n + 1) // 2 for label, n in sizes.items() if label.family != "E3")
    y = spsolve(a.tocsr()[:known].tocsc(), (exact - c)[:known])
    np.testing.assert_allclose(a @ y + c, exact, atol=1e-12)
