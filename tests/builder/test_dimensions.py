import numpy as np
import pytest

from v2rdm.builder import Structure
from v2rdm.builder.dimensions import count_dimensions
from v2rdm.sdp.backend.normal_equations import NormalEquations, coupled_variables
from v2rdm.sdp.backend.packed_scale import Strip
from v2rdm.sdp.backend.tiles import TiledMatrix


@pytest.mark.parametrize("conditions", ["PQG", "PQGT1T2'", "3POS"])
@pytest.mark.parametrize("nelec", [(3, 3), (4, 3)])
@pytest.mark.parametrize("irreps", [1, 4])
def test_counts_match_the_built_problem(irreps, nelec, conditions):
    orbsym = np.random.default_rng(0).integers(irreps, size=8)
    structure, counted = Structure(orbsym, nelec, conditions), count_dimensions(orbsym, nelec, conditions)
    cone = structure.blocks.cone
    assert sorted(counted.sizes) == sorted(cone.sizes)
    assert counted.variables == structure.variables.count
    upper = TiledMatrix.of(structure.a).upper
    assert 0.6 < counted.nonzeros / upper.nnz < 1.7
    links = map(Strip.links, Strip.all_of(cone, structure.blocks.row_groups()))
    equations = NormalEquations([coupled_variables(upper, links)], structure.equalities.matrix, a=structure.a)
    assert 0.6 < counted.coupled / equations.entries < 1.7
