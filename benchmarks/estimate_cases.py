"""The systems on which the estimate of FCI is fitted and tested. Lengths are in ångström unless stated."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from large_cases import SYSTEMS, Integrals, compact_chain, hubbard, mean_field, molecule
from peer_cases import hydrogen_chain
from pyscf import mcscf

EQUILIBRIUM = "equilibrium"
STRETCHED = "stretched"
OPEN_SHELL = "open shell"
CHAIN = "chain"
LATTICE = "lattice"
METAL = "metal"


@dataclass(frozen=True)
class Case:
    kind: str
    integrals: Callable[[Path], Integrals]
    reference: float | None = None  # a published energy; without one, FCI is run
    conv_tol: float = 3e-4


def diatomic(first: str, second: str, length: float, basis: str, frozen: int, **keywords: object) -> Callable:
    return partial(molecule, f"{first} 0 0 0; {second} 0 0 {length}", basis, frozen=frozen, **keywords)


def bent(
    centre: str, end: str, length: float, degrees: float, basis: str, frozen: int, **keywords: object
) -> Callable:
    y = length * np.sin(np.radians(degrees / 2))
    z = length * np.cos(np.radians(degrees / 2))
    atoms = f"{centre} 0 0 0; {end} 0 {y} {z}; {end} 0 {-y} {z}"
    return partial(molecule, atoms, basis, frozen=frozen, **keywords)


def pyramid(centre: str, radius: float, height: float, **keywords: object) -> Callable:
    """XH3 in 6-31G."""
    angles = np.radians([0, 120, 240])
    base = "; ".join(f"H {radius * np.cos(angle)} {radius * np.sin(angle)} 0" for angle in angles)
    return partial(molecule, f"{centre} 0 0 {height}; {base}", "6-31g", frozen=1, **keywords)


def doped(sides: tuple[int, ...], repulsion: float, nelec: tuple[int, int], folder: Path) -> Integrals:
    hopping, eri, _, ecore = hubbard(sides, repulsion, folder)
    return hopping, eri, nelec, ecore


def frontier(atoms: str, basis: str, orbitals: int, electrons: int, _: Path, spin: int = 0) -> Integrals:
    """The SCF orbitals nearest to the Fermi level."""
    mc = mcscf.CASCI(mean_field(atoms, basis, spin=spin), orbitals, electrons)
    h1, ecore = mc.get_h1eff()
    return h1, mc.get_h2eff(), mc.nelecas, ecore


_METHANE = "C 0 0 0; H .628 .628 .628; H -.628 -.628 .628; H -.628 .628 -.628; H .628 -.628 -.628"
_ETHYLENE = "C 0 0 .667; C 0 0 -.667; H 0 .923 1.232; H 0 -.923 1.232; H 0 .923 -1.232; H 0 -.923 -1.232"
_WATER = "O 0 0 0.22157; H 1.43082 0 -0.8863; H -1.43082 0 -0.8863"  # bohr
_LI4 = "Li 0 1.35 0; Li 0 -1.35 0; Li 2.7 0 0; Li -2.7 0 0"
_BE3 = "Be 0 0 1.905256; Be 0 1.1 0; Be 0 -1.1 0"

FITTED = {
    "H2O/6-31G": Case(EQUILIBRIUM, SYSTEMS["H2O"]),
    "CH4/6-31G": Case(EQUILIBRIUM, partial(molecule, _METHANE, "6-31g", frozen=1)),
    "N2/6-31G": Case(EQUILIBRIUM, diatomic("N", "N", 1.098, "6-31g", 2)),
    "CO2/STO-3G": Case(EQUILIBRIUM, bent("C", "O", 1.162, 180.0, "sto-3g", 3)),
    "C2/cc-pVDZ": Case(EQUILIBRIUM, SYSTEMS["C2"], -75.728567),
    "F2/cc-pVDZ": Case(EQUILIBRIUM, diatomic("F", "F", 2.66792, "cc-pvdz", 2, unit="bohr"), -199.099368),
    "H2O/cc-pVDZ": Case(EQUILIBRIUM, partial(molecule, _WATER, "cc-pvdz", frozen=1, unit="bohr"), -76.241669),
    "C2/6-31G, 1.8 Å": Case(STRETCHED, diatomic("C", "C", 1.8, "6-31g", 2)),
    "H2O/6-31G, 1.9 Å": Case(STRETCHED, bent("O", "H", 1.9, 104.5, "6-31g", 1)),
    "H2O/cc-pVDZ, 1.95 Å": Case(
        STRETCHED, bent("O", "H", 3.6869, 110.565, "cc-pvdz", 0, unit="bohr"), -75.951665, 1e-3
    ),
    "CH2/6-31G, triplet": Case(OPEN_SHELL, bent("C", "H", 1.075, 134.0, "6-31g", 1, spin=2)),
    "CN/6-31G": Case(OPEN_SHELL, diatomic("C", "N", 1.172, "6-31g", 2, spin=1)),
    "H12, 1.0 Å": Case(CHAIN, partial(molecule, "; ".join(f"H 0 0 {i}" for i in range(12)), "sto-6g")),
    "H10 sheet": Case(CHAIN, SYSTEMS["H10-sheet"], conv_tol=1e-3),
    "anthracene π": Case(CHAIN, SYSTEMS["anthracene"]),
    "ring of 12, U = 4": Case(LATTICE, partial(hubbard, (12,), 4.0), conv_tol=3e-3),
    "4×4, U = 4": Case(LATTICE, SYSTEMS["hubbard"], -13.6218548, 3e-3),
    "4×4, U = 4, 10 electrons": Case(LATTICE, partial(doped, (4, 4), 4.0, (5, 5)), -19.5809375, 3e-3),
    "Be3/STO-3G": Case(METAL, partial(molecule, _BE3, "sto-3g", frozen=3)),
    "Cr2 (24e,30o)": Case(METAL, SYSTEMS["Cr2"], -2086.421, 1e-3),
}
HELD_OUT = {
    "NH3/6-31G": Case(EQUILIBRIUM, pyramid("N", 0.9377, 0.3816)),
    "C2H4/STO-3G": Case(EQUILIBRIUM, partial(molecule, _ETHYLENE, "sto-3g", frozen=2)),
    "HF/cc-pVDZ": Case(EQUILIBRIUM, diatomic("H", "F", 0.917, "cc-pvdz", 1)),
    "C2/6-31G": Case(EQUILIBRIUM, diatomic("C", "C", 1.243, "6-31g", 2)),
    "N2/cc-pVDZ": Case(EQUILIBRIUM, diatomic("N", "N", 2.07416, "cc-pvdz", 2, unit="bohr"), -109.276966),
    "CO/cc-pVDZ": Case(EQUILIBRIUM, diatomic("C", "O", 2.1505, "cc-pvdz", 2, unit="bohr"), -113.056380),
    "N2/cc-pVTZ": Case(EQUILIBRIUM, SYSTEMS["N2-cc-pVTZ"], -109.375299, 1e-3),
    "N2/6-31G, 1.6 Å": Case(STRETCHED, diatomic("N", "N", 1.6, "6-31g", 2)),
    "H2S/6-31G, 2.2 Å": Case(STRETCHED, bent("S", "H", 2.2, 92.1, "6-31g", 5)),
    "CH3/6-31G": Case(OPEN_SHELL, pyramid("C", 1.079, 0.0, spin=1)),
    "B2/6-31G, triplet": Case(OPEN_SHELL, diatomic("B", "B", 1.59, "6-31g", 2, spin=2)),
    "NO2/STO-3G": Case(OPEN_SHELL, bent("N", "O", 1.193, 134.1, "sto-3g", 3, spin=1)),
    "H12, 1.5 Å": Case(CHAIN, partial(molecule, hydrogen_chain(12), "sto-6g")),
    "naphthalene π": Case(CHAIN, SYSTEMS["naphthalene"]),
    "H30, 1.8 bohr": Case(
        CHAIN, partial(molecule, compact_chain(30), "sto-6g", unit="bohr"), -16.22969, 3e-3
    ),
    "H10/cc-pVDZ, 1.8 bohr": Case(CHAIN, SYSTEMS["H10-cc-pVDZ"], -5.6141, 1e-3),
    "4×4, U = 2": Case(LATTICE, partial(hubbard, (4, 4), 2.0), -18.0175717, 3e-3),
    "4×4, U = 8": Case(LATTICE, partial(hubbard, (4, 4), 8.0), -8.468875, 3e-3),
    "6×6, U = 4": Case(LATTICE, SYSTEMS["hubbard-6x6"], -30.865, 1e-2),
    "Li4/STO-3G": Case(METAL, partial(molecule, _LI4, "sto-3g", frozen=4)),
    "TiO (8e,14o), triplet": Case(METAL, partial(frontier, "Ti 0 0 0; O 0 0 1.62", "6-31g", 14, 8, spin=2)),
    "Fe2S2 (30e,20o)": Case(METAL, SYSTEMS["Fe2S2"], -116.6056091, 1e-3),
}
CASES = FITTED | HELD_OUT
