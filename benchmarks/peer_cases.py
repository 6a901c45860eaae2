"""The problems on which the solvers are compared. Lengths are in ångström and energies in hartree."""

from dataclasses import dataclass

from pyscf import gto

T2 = "PQGT1T2'"
WATER = "O 0 0 0; H 0 0.756950 0.585882; H 0 -0.756950 0.585882"


@dataclass(frozen=True)
class Case:
    atom: str
    basis: str
    conditions: str
    optimum: float  # of the SDP, from an independent code
    tolerance: float = 1e-6
    spin: int = 0

    def molecule(self) -> gto.Mole:
        return gto.M(atom=self.atom, basis=self.basis, spin=self.spin, verbose=0)


def hydrogen_chain(atoms: int) -> str:
    return "; ".join(f"H 0 0 {1.5 * index}" for index in range(atoms))


CASES = {
    "LiH-PQG": Case("Li 0 0 0; H 0 0 1.5957", "sto-6g", "PQG", -7.97235487),
    "LiH-T2": Case("Li 0 0 0; H 0 0 1.5957", "sto-6g", T2, -7.97232404),
    "BeH-T2": Case("Be 0 0 0; H 0 0 1.3426", "sto-6g", T2, -15.11627000, spin=1),
    "H6-T2": Case(hydrogen_chain(6), "sto-6g", T2, -3.02068675),
    "H2O-T2": Case(WATER, "sto-6g", T2, -75.72871250),
    "N2-PQG": Case("N 0 0 0; N 0 0 1.09768", "sto-6g", "PQG", -108.71259935),
    "N2-T2": Case("N 0 0 0; N 0 0 1.09768", "sto-6g", T2, -108.70169694),
    "H2O-DZ-PQG": Case(WATER, "dz", "PQG", -76.17431960),
}
