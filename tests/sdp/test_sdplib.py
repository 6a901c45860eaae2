"""Problems from SDPLIB 1.2 and the ESC library, against their published optima."""

from dataclasses import replace

import pytest

from v2rdm import sdp
from v2rdm.sdp.solution import Status

OPTIMA = {
    "truss1.dat-s": -8.999996,
    "truss4.dat-s": -9.009996,
    "theta1.dat-s": 23.0,
    "theta2.dat-s": 32.87917,
    "theta3.dat-s": 42.16698,
    "qap5.dat-s": -436.0,
    "mcp100.dat-s": 226.1574,
    "mcp250-1.dat-s": 317.2643,
    "gpp100.dat-s": -44.9435,
    "control1.dat-s": 17.78463,
    "arch0.dat-s": 0.566517,
    "esc_LiH.dat-s.gz": -8.967212,
}


@pytest.mark.parametrize("name", OPTIMA)
def test_published_optimum(data_folder, name):
    solution = sdp.solve(sdp.read_sdpa(data_folder / "sdplib" / name))
    assert solution.converged
    assert solution.objective == pytest.approx(OPTIMA[name], rel=5e-6)


@pytest.mark.parametrize("rounding", [4e-13, 5e-13, 6e-13, 8e-13])
def test_a_multiplier_without_an_interior_converges_whatever_the_rounding(data_folder, rounding):
    problem = sdp.read_sdpa(data_folder / "sdplib" / "gpp100.dat-s")
    solution = sdp.solve(replace(problem, b=problem.b * (1 + rounding)))
    assert solution.converged and solution.objective == pytest.approx(OPTIMA["gpp100.dat-s"], rel=5e-6)


@pytest.mark.parametrize(("name", "status"), [("infp1", Status.INFEASIBLE), ("infd1", Status.UNBOUNDED)])
def test_infeasible_problems(data_folder, name, status):
    assert sdp.solve(sdp.read_sdpa(data_folder / "sdplib" / f"{name}.dat-s")).status is status
