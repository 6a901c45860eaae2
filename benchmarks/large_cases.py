"""Large Hamiltonians, each with its conditions and its tolerance."""

import runpy
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from peer_cases import T2, hydrogen_chain
from pyscf import gto, mcscf

from v2rdm.io.fcidump import read_fcidump

Integrals = tuple[np.ndarray, np.ndarray, tuple[int, int], float]

# Rows of three, four and three atoms, all 1.5 Å from their neighbours.
H10_SHEET = "; ".join(
    f"H {1.5 * (i - (count - 1) / 2)} {0.75 * 3**0.5 * row} 0"
    for row, count in ((1, 3), (0, 4), (-1, 3))
    for i in range(count)
)


def acene(rings: int, spin: int, _: Path) -> Integrals:
    """The π space in STO-3G, in the singlet's orbitals."""
    build = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "acene.py"))["acene"]
    mf = build(rings, verbose=0, basis="sto-3g").RHF().run(conv_tol=1e-11)
    pi = np.flatnonzero(np.abs(mf.mo_coeff[mf.mol.search_ao_label("pz")]).max(axis=0) > 1e-6)
    mc = mcscf.CASCI(mf, len(pi), len(pi))
    orbitals = mc.sort_mo(pi.tolist(), base=0)
    h1, ecore = mc.get_h1eff(orbitals)
    return h1, mc.get_h2eff(orbitals), ((len(pi) + spin) // 2, (len(pi) - spin) // 2), ecore


def molecule(atom: str, basis: str, _: Path, frozen: int = 0, **keywords: object) -> Integrals:
    mf = gto.M(atom=atom, basis=basis, symmetry=True, verbose=0, **keywords).RHF().run(conv_tol=1e-11)
    mc = mcscf.CASCI(mf, mf.mo_coeff.shape[1] - frozen, tuple(count - frozen for count in mf.mol.nelec))
    h1, ecore = mc.get_h1eff()
    return h1, mc.get_h2eff(), mc.nelecas, ecore


def compact_chain(atoms: int, basis: str, folder: Path) -> Integrals:
    """Hydrogen atoms 1.8 bohr apart."""
    return molecule("; ".join(f"H 0 0 {1.8 * i}" for i in range(atoms)), basis, folder, unit="bohr")


def hubbard(sides: tuple[int, ...], repulsion: float, _: Path) -> Integrals:
    """Periodic and half filled, with t = 1."""
    sites = np.arange(np.prod(sides)).reshape(sides)
    hopping, eri = np.zeros((sites.size,) * 2), np.zeros((sites.size,) * 4)
    for axis in range(len(sides)):
        hopping[sites, np.roll(sites, 1, axis)] = -1.0
    eri[(sites,) * 4] = repulsion
    return hopping + hopping.T, eri, (sites.size // 2,) * 2, 0.0


def from_file(name: str, folder: Path) -> Integrals:
    read = read_fcidump(next((folder / "large").glob(f"{name}_*")))
    return read.h1, read.eri, read.nelec, read.ecore


SYSTEMS: dict[str, Callable[[Path], Integrals]] = {
    **{
        name: partial(acene, rings, 0)
        for rings, name in enumerate(
            ("naphthalene", "anthracene", "tetracene", "pentacene", "hexacene", "heptacene"), 2
        )
    },
    "triplet-tetracene": partial(acene, 4, 2),
    "hubbard": partial(hubbard, (4, 4), 4.0),
    "ring-U100": partial(hubbard, (10,), 100.0),
    **{f"H{atoms}": partial(molecule, hydrogen_chain(atoms), "sto-6g") for atoms in range(4, 82, 2)},
    "hubbard-6x6": partial(hubbard, (6, 6), 4.0),
    "H10-sheet": partial(molecule, H10_SHEET, "sto-6g"),
    "H2O": partial(molecule, "O 0 0 0; H 0 0.757 0.586; H 0 -0.757 0.586", "6-31g", frozen=1),
    "H30-compact": partial(compact_chain, 30, "sto-6g"),
    "H10-cc-pVDZ": partial(compact_chain, 10, "cc-pvdz"),
    "N2-cc-pVTZ": partial(molecule, "N 0 0 0; N 0 0 2.07416", "cc-pvtz", frozen=2, unit="bohr"),
    "O2-cc-pVTZ": partial(molecule, "O 0 0 0; O 0 0 1.2075", "cc-pvtz", frozen=2, spin=2),
    **{name: partial(from_file, name.lower()) for name in ("C2", "N2", "Fe2S2", "Cr2")},
}


@dataclass(frozen=True)
class LargeCase:
    """Written SYSTEM:CONDITIONS:TOLERANCE, where T2 stands for PQGT1T2′."""

    system: str
    conditions: str
    tolerance: float

    @classmethod
    def parse(cls, text: str) -> "LargeCase":
        given = text.split(":")
        system, conditions, tolerance = [*given, *("", "T2", "1e-3")[len(given) :]]
        if system not in SYSTEMS:
            raise ValueError(f"unknown system {system!r}")
        return cls(system, T2 if conditions == "T2" else conditions, float(tolerance))


LOW_RANK = [
    "anthracene:T2:1e-4",
    "hubbard",
    "tetracene",
    "H20",
    "C2",
    "N2",
    "Fe2S2",
    "triplet-tetracene",
    "Cr2",
    "H30-compact",
    "hubbard-6x6",
    "H10-cc-pVDZ",
    "N2-cc-pVTZ",
]
