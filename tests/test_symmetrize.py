import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from systems import molecule

import v2rdm


def test_the_option_gives_a_rounded_geometry_its_symmetry():
    rectangle = np.array([(x, y, 0.0) for x in (0, 1.1) for y in (0, 1.4)])
    rounded = Rotation.random(random_state=0).apply(rectangle).round(3)
    exact, mol = (molecule([("H", point) for point in points]) for points in (rectangle, rounded))
    reference, result = v2rdm.kernel(exact, "PQG"), v2rdm.kernel(mol, "PQG", symmetrize=True)
    assert len(result.blocks) == len(reference.blocks) > len(v2rdm.kernel(mol, "PQG").blocks)
    assert result.e_tot == pytest.approx(reference.e_tot, abs=1e-3)
    np.testing.assert_allclose(result.molecule["coordinates"], v2rdm.symmetrized(mol).atom_coords())
    with pytest.raises(ValueError, match="atoms of a Mole"):
        v2rdm.kernel(mol.RHF(), symmetrize=True)
