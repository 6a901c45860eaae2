import numpy as np
import pytest
from pyscf import fci
from systems import random_rotation

from v2rdm.builder.equalities import determinant


@pytest.mark.parametrize("nelec", [(2, 2), (3, 2), (2, 0)])
def test_a_determinant_has_the_rdms_of_its_state_vector(nelec):
    orbitals = random_rotation(4)
    vector = np.zeros([fci.cistring.num_strings(4, count) for count in nelec])
    vector[0, 0] = 1.0
    one, two = fci.direct_spin1.make_rdm12s(fci.addons.transform_ci(vector, nelec, orbitals), 4, nelec)
    rdms = determinant(orbitals, nelec)
    np.testing.assert_allclose(rdms.one, one, atol=1e-12)
    np.testing.assert_allclose(rdms.two, two, atol=1e-12)
