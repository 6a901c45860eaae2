"""Active spaces that FCI can solve, each with the orbitals that a user would start from."""

from typing import Any, NamedTuple

import numpy as np
from pyscf import gto, mcscf
from pyscf.mcscf import avas


class Start(NamedTuple):
    mf: Any
    ncas: int
    nelecas: int
    mo_coeff: np.ndarray


def _with_fci(kind: Any, start: Start) -> Any:
    mc = kind(start.mf, start.ncas, start.nelecas)
    spin = (mc.nelecas[0] - mc.nelecas[1]) / 2
    return mc.fix_spin_(ss=spin * (spin + 1))


def exact_casscf(start: Start) -> Any:
    """PySCF's finished CASSCF with FCI."""
    return _with_fci(mcscf.CASSCF, start).run(start.mo_coeff)


def fci_energy(start: Start, mo_coeff: np.ndarray) -> float:
    """In these orbitals. Several roots without symmetry keep Davidson's method from missing the lowest."""
    mc = _with_fci(mcscf.casci.CASCI, start).set(canonicalization=False)
    mc.fcisolver.set(nroots=3, conv_tol=1e-10, max_cycle=300)
    return float(np.min(mc.kernel(mo_coeff)[0]))


class MainGroup(NamedTuple):
    """The SCF orbitals around the Fermi level, in 6-31G."""

    atoms: str
    spin: int  # 2S
    nelecas: int
    ncas: int
    symmetry: bool | str = False

    def start(self) -> Start:
        mol = gto.M(atom=self.atoms, basis="6-31g", spin=self.spin, symmetry=self.symmetry, verbose=0)
        mf = mol.RHF().run()
        return Start(mf, self.ncas, self.nelecas, mf.mo_coeff)


class Metal(NamedTuple):
    """The AVAS space of an ROHF determinant."""

    atoms: str
    spin: int  # 2S
    labels: tuple[str, ...]
    charge: int = 0
    basis: str = "6-31g"
    symmetry: bool | str = False

    def start(self) -> Start:
        mol = gto.M(atom=self.atoms, basis=self.basis, spin=self.spin, charge=self.charge, verbose=0)
        mf = mol.build(symmetry=self.symmetry).ROHF().run()
        ncas, nelecas, mo_coeff = avas.avas(mf, list(self.labels), openshell_option=3)
        return Start(mf, int(ncas), int(nelecas), mo_coeff)


def linear(metal: str, ligand: str, length: float) -> str:
    return f"{metal} 0 0 0; {ligand} 0 0 {length}; {ligand} 0 0 {-length}"


def trigonal(metal: str, ligand: str, length: float) -> str:
    angles = np.radians([0, 120, 240])
    corners = length * np.column_stack([np.sin(angles), np.cos(angles)])
    return "; ".join([f"{metal} 0 0 0", *(f"{ligand} 0 {y} {z}" for y, z in corners)])


WATER = "O 0 0 0; H 0 0.757 0.586; H 0 -0.757 0.586"
HYDROXYL = "O 0 0 0; H 0 0 0.97"
METHYLIDYNE = "C 0 0 0; H 0 0 1.12"
OXYGEN = "O 0 0 0; O 0 0 1.21"
NITROGEN = "N 0 0 0; N 0 0 1.1"

MAIN_GROUP = {
    "OH (3,5)": MainGroup(HYDROXYL, 1, 3, 5),
    "OH (7,5), C∞v": MainGroup(HYDROXYL, 1, 7, 5, True),
    "OH (5,4)": MainGroup(HYDROXYL, 1, 5, 4),
    "CH (3,4), C2v": MainGroup(METHYLIDYNE, 1, 3, 4, "C2v"),
    "CH (3,5)": MainGroup(METHYLIDYNE, 1, 3, 5),
    "NO (5,4), C2v": MainGroup("N 0 0 0; O 0 0 1.15", 1, 5, 4, "C2v"),
    "B (3,4)": MainGroup("B 0 0 0", 1, 3, 4),
    "F (5,4)": MainGroup("F 0 0 0", 1, 5, 4),
    "triplet C (2,4)": MainGroup("C 0 0 0", 2, 2, 4),
    "triplet O (6,4), D2h": MainGroup("O 0 0 0", 2, 6, 4, "D2h"),
    "singlet NH (2,4)": MainGroup("N 0 0 0; H 0 0 1.04", 0, 2, 4),
    "singlet O2 (6,4), D2h": MainGroup(OXYGEN, 0, 6, 4, "D2h"),
    "triplet O2 (6,4)": MainGroup(OXYGEN, 2, 6, 4),
    "LiH (2,5)": MainGroup("Li 0 0 0; H 0 0 1.6", 0, 2, 5),
    "Be (2,4)": MainGroup("Be 0 0 0", 0, 2, 4),
    "HF (6,4)": MainGroup("F 0 0 0; H 0 0 0.92", 0, 6, 4),
    "N2 (2,4)": MainGroup(NITROGEN, 0, 2, 4),
    "N2 (6,6)": MainGroup(NITROGEN, 0, 6, 6),
    "H2O (2,4)": MainGroup(WATER, 0, 2, 4),
    "H2O (6,4), C2v": MainGroup(WATER, 0, 6, 4, True),
    "H2O (6,6)": MainGroup(WATER, 0, 6, 6),
    "NH2 (3,5)": MainGroup("N 0 0 0; H 0 0.80 0.63; H 0 -0.80 0.63", 1, 3, 5),
}

METALS = {
    "quintet CrF2": Metal(linear("Cr", "F", 1.8), 4, ("Cr 3d", "F 2pz"), basis="def2-svp"),
    "quintet FeF2": Metal(linear("Fe", "F", 1.77), 4, ("Fe 3d", "F 2pz"), basis="def2-svp"),
    "quartet VF2": Metal(linear("V", "F", 1.82), 3, ("V 3d", "F 2pz"), symmetry="D2h"),
    "sextet MnH2": Metal(linear("Mn", "H", 1.69), 5, ("Mn 3d", "H 1s"), symmetry="D2h"),
    "quartet CoF2": Metal(linear("Co", "F", 1.75), 3, ("Co 3d",)),
    "triplet NiF2": Metal(linear("Ni", "F", 1.73), 2, ("Ni 3d",)),
    "doublet CuCl2": Metal(linear("Cu", "Cl", 2.05), 1, ("Cu 3d", "Cl 3pz"), symmetry="D2h"),
    "sextet CrH": Metal("Cr 0 0 0; H 0 0 1.66", 5, ("Cr 3d", "Cr 4s", "H 1s"), symmetry="C2v"),
    "doublet ScO": Metal("Sc 0 0 0; O 0 0 1.67", 1, ("Sc 4s", "O 2p")),
    "doublet TiF3": Metal(trigonal("Ti", "F", 1.79), 1, ("Ti 3d",), symmetry="C2v"),
    "doublet CuF2": Metal(linear("Cu", "F", 1.71), 1, ("Cu 3d",)),
    "triplet ScH": Metal("Sc 0 0 0; H 0 0 1.85", 2, ("Sc 3d", "H 1s"), symmetry="C2v"),
}
