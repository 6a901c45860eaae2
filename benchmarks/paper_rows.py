"""Legible rows of Table 5.5 in Li, Wen, Yang and Yuan, SIAM J. Sci. Comput. 40 (2018).

The figures are E − E(FCI) in hartree under PQG, PQGT1, PQGT1T2 and PQGT1T2′, read from a scan. None marks
a cell that the scan garbled. Bond lengths follow from the nuclear repulsion energies of the paper's test
set, that of Zhao, Braams, Fukuda, Overton and Percus, J. Chem. Phys. 120 (2004) 2095.
"""

from dataclasses import dataclass

from pyscf import gto

CONDITIONS = ("PQG", "PQGT1", "PQGT1T2", "PQGT1T2'")


@dataclass(frozen=True)
class PaperRow:
    elements: str
    charge: int
    state: str  # begins with the multiplicity
    basis: str
    repulsion: float | None
    paper: tuple[float | None, ...]

    @property
    def name(self) -> str:
        first, *second = self.elements.split()
        formula = first + ("2" if second == [first] else "".join(second))
        return f"{formula}{['', '+', '-'][self.charge]} {self.state} {self.basis}"

    def molecule(self) -> gto.Mole:
        first, *second = self.elements.split()
        atoms = [(first, (0.0, 0.0, 0.0))]
        atoms += [
            (other, (0.0, 0.0, gto.charge(first) * gto.charge(other) / self.repulsion)) for other in second
        ]
        spin = int(self.state[0]) - 1
        return gto.M(atom=atoms, unit="bohr", basis=self.basis, charge=self.charge, spin=spin, verbose=0)


ROWS = (
    PaperRow("Be", 0, "1S", "STO-6G", None, (-8.4e-7, -5.7e-7, -7.9e-7, -8.0e-7)),
    PaperRow("Na", 0, "2S", "STO-6G", None, (-1.0e-3, -5.0e-4, -6.4e-5, -4.9e-5)),
    PaperRow("C", 0, "3P", "DZ", None, (-4.0e-3, -3.1e-3, -4.1e-4, -5.0e-5)),
    PaperRow("N", 0, "4S", "DZ", None, (-2.4e-3, -9.1e-4, -9.3e-5, -1.1e-5)),
    PaperRow("Be H", 0, "2Σ+", "STO-6G", 1.5772794307, (-5.2e-5, -2.6e-5, None, -4.0e-7)),
    PaperRow("B H", 1, "2Σ+", "STO-6G", 2.1782219849, (-5.0e-5, -3.1e-5, -2.2e-6, -7.9e-7)),
    PaperRow("B B", 0, "3Σg-", "STO-6G", 8.3203969969, (-9.6e-2, -8.5e-2, -6.5e-2, -6.4e-2)),
    PaperRow("C C", 0, "1Σg+", "STO-6G", 15.3322985626, (-4.6e-2, -2.5e-2, -3.5e-3, -3.5e-3)),
    PaperRow("C C", -1, "2Σg+", "STO-6G", 15.0239597508, (-2.6e-2, -1.4e-2, -2.4e-3, -1.9e-3)),
    PaperRow("Be O", 0, "1Σ+", "STO-6G", 12.7234743166, (-1.3e-2, -9.5e-3, -1.7e-3, -1.8e-3)),
    PaperRow("Be F", 0, "2Σ+", "STO-6G", 13.9973408993, (-3.2e-3, -1.7e-3, -2.8e-4, -2.0e-4)),
    PaperRow("B O", 0, "2Σ+", "STO-6G", 17.5733416023, (-1.2e-2, -6.7e-3, -1.3e-3, -1.0e-3)),
    PaperRow("B F", 0, "1Σ+", "STO-6G", 18.8617633307, (-6.7e-3, -3.5e-3, -3.3e-4, -3.2e-4)),
    PaperRow("Al H", 0, "1Σ+", "STO-6G", 4.1743350953, (-2.3e-3, -7.8e-4, -2.3e-5, -1.7e-5)),
)
