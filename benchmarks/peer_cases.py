"""The problems on which the solvers are compared. Lengths are in ångström and energies in hartree."""

from dataclasses import dataclass

T2 = "PQGT1T2'"
WATER = "O 0 0 0; H 0 0.756950 0.585882; H 0 -0.756950 0.585882"
METHYLENE = "C 0 0 0; H 0 0.9911 0.4207; H 0 -0.9911 0.4207"


@dataclass(frozen=True)
class Case:
    atom: str
    basis: str
    conditions: str
    optimum: float | None  # of the SDP, from an independent code, where it is known
    tolerance: float = 1e-6
    spin: int = 0
    charge: int = 0


def hydrogen_chain(atoms: int) -> str:
    return "; ".join(f"H 0 0 {1.5 * index}" for index in range(atoms))


CASES = {
    "LiH-PQG": Case("Li 0 0 0; H 0 0 1.5957", "sto-6g", "PQG", -7.97235487),
    "LiH-T2": Case("Li 0 0 0; H 0 0 1.5957", "sto-6g", T2, -7.97232404),
    "BeH-T2": Case("Be 0 0 0; H 0 0 1.3426", "sto-6g", T2, -15.11627000, spin=1),
    "H6-T2": Case(hydrogen_chain(6), "sto-6g", T2, -3.02068675),
    "H2O-T2": Case(WATER, "sto-6g", T2, -75.72871250),
    "CH2-T2": Case(METHYLENE, "sto-6g", T2, -38.85344821, spin=2),
    "N2-PQG": Case("N 0 0 0; N 0 0 1.09768", "sto-6g", "PQG", -108.71259935),
    "N2-T2": Case("N 0 0 0; N 0 0 1.09768", "sto-6g", T2, -108.70169694),
    "BeO-T2": Case("Be 0 0 0; O 0 0 1.3309", "sto-6g", T2, -89.20129973),
    "C-DZ-T2": Case("C 0 0 0", "dz", T2, -37.73657464, spin=2),
    "H2O-DZ-PQG": Case(WATER, "dz", "PQG", -76.17431960),
}
LARGE_CASES = {
    "N2-stretched-T2": Case("N 0 0 0; N 0 0 2.0", "sto-6g", T2, -108.51577123),
    "O2+-T2": Case("O 0 0 0; O 0 0 1.1164", "sto-6g", T2, -148.79543033, spin=1, charge=1),
    "CH-DZ-PQG": Case("C 0 0 0; H 0 0 1.1199", "dz", "PQG", -38.34990425, spin=1),
    "H2O-DZ-T2": Case(WATER, "dz", T2, -76.15607547),
    "H20-PQG": Case(hydrogen_chain(20), "sto-6g", "PQG", -10.173640, tolerance=1e-5),
    "N2-cc-pVDZ-PQG": Case("N 0 0 0; N 0 0 1.09768", "cc-pvdz", "PQG", None, tolerance=1e-4),
    "H50-PQG": Case(hydrogen_chain(50), "sto-6g", "PQG", None, tolerance=1e-3),
}
ALL_CASES = CASES | LARGE_CASES
