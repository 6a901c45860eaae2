import json

import numpy as np
import pytest
from systems import H4, exact_energy, hubbard_ring, mean_field

import v2rdm
from v2rdm.run.options import Options

PLAIN = {
    "device": "cpu",
    "conditions": "PQG",
    "conv_tol": 2.0**-10,
    "max_cycle": 500,
    "max_time": 1024.0,
    "max_memory": 2000,
    "solver": "admm",
    "polish": False,
    "spin_adapt": True,
    "symmetry": False,
    "low_rank": False,
}


@pytest.mark.parametrize("wrap", [np.array, lambda value: np.array(value)[()]], ids=["0-d array", "scalar"])
def test_numpy_scalars_become_plain_options(wrap):
    options = Options(**{name: wrap(value) for name, value in PLAIN.items()})
    assert json.loads(json.dumps(options.as_json())) == PLAIN
    assert all(type(getattr(options, name)) is type(value) for name, value in PLAIN.items())


@pytest.mark.parametrize("kind", [np.float16, np.float32, np.float64, np.longdouble])
def test_any_numpy_float_is_a_tolerance(kind):
    mf = mean_field(H4)
    result = v2rdm.kernel(mf, low_rank=True, conv_tol=kind(1e-3), max_time=kind(6e4))
    assert result.converged and result.e_tot == pytest.approx(exact_energy(mf), abs=1.1e-3)


def test_numpy_integers_count_electrons_and_orbitals():
    ring = hubbard_ring(4, 2.0)
    given = v2rdm.from_integrals(*ring, np.int16(4), np.float32(0.5), conditions="PQG", verbose=np.int8(0))
    assert given.e_tot == pytest.approx(
        v2rdm.from_integrals(*ring, 4, 0.5, conditions="PQG", verbose=0).e_tot
    )
    mf = mean_field(H4)
    given = v2rdm.kernel(mf, frozen=np.uint8(1), symmetrize=np.False_, max_cycle=np.uint8(250))
    assert given.e_tot == pytest.approx(v2rdm.kernel(mf, frozen=1).e_tot)


@pytest.mark.parametrize(
    "option", [{"conv_tol": np.True_}, {"max_cycle": np.float64(3)}, {"conv_tol": np.ones(2)}]
)
def test_numpy_values_of_the_wrong_kind_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        Options(**option)
