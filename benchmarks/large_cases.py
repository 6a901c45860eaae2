"""Large Hamiltonians, each with its conditions and its tolerance."""

import runpy
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from peer_cases import T2, hydrogen_chain
from pyscf import ao2mo, gto, mcscf, scf, symm

from v2rdm.io.fcidump import read_fcidump

Integrals = tuple[np.ndarray, np.ndarray, tuple[int, int], float]

NITROGEN = "N 0 0 0; N 0 0 2.07416"  # bohr
# Rows of three, four and three atoms, all 1.5 Å from their neighbours.
H10_SHEET = "; ".join(
    f"H {1.5 * (i - (count - 1) / 2)} {0.75 * 3**0.5 * row} 0"
    for row, count in ((1, 3), (0, 4), (-1, 3))
    for i in range(count)
)
ACETYLENE = "H 0 0 -1.6645; C 0 0 -0.6015; C 0 0 0.6015; H 0 0 1.6645"
BENZENE = "; ".join(
    f"{element} {x} {sign * y} 0"
    for element, apex, side in (("C", 1.396792, (1.209657, 0.698396)), ("H", 2.484212, (2.151390, 1.242106)))
    for x, y in ((0.0, apex), side, (-side[0], side[1]))
    for sign in (1, -1)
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


def mean_field(atom: str, basis: str, **keywords: object) -> scf.hf.SCF:
    return gto.M(atom=atom, basis=basis, symmetry=True, verbose=0, **keywords).RHF().run(conv_tol=1e-11)


def active_space(mf: scf.hf.SCF, orbitals: np.ndarray, frozen: int = 0) -> Integrals:
    """All but the first `frozen` of the orbitals."""
    mc = mcscf.CASCI(mf, orbitals.shape[1] - frozen, tuple(count - frozen for count in mf.mol.nelec))
    h1, ecore = mc.get_h1eff(orbitals)
    return h1, mc.get_h2eff(orbitals), mc.nelecas, ecore


def natural_orbitals(mf: scf.hf.SCF, frozen: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The occupations of MP2, largest first, and their orbitals."""
    density = mf.MP2(frozen=frozen).run().make_rdm1()
    occupations, rotation = symm.eigh(density, mf.get_orbsym())
    order = np.argsort(-occupations)
    return occupations[order], mf.mo_coeff @ rotation[:, order]


def molecule(atom: str, basis: str, _: Path, frozen: int = 0, **keywords: object) -> Integrals:
    mf = mean_field(atom, basis, **keywords)
    return active_space(mf, mf.mo_coeff, frozen)


def truncated_nitrogen(orbitals: int, _: Path, basis: str = "cc-pvtz") -> Integrals:
    """The leading natural orbitals of the basis."""
    mf = mean_field(NITROGEN, basis, unit="bohr")
    return active_space(mf, natural_orbitals(mf, 2)[1][:, : 2 + orbitals], 2)


def compact_chain(atoms: int) -> str:
    """Hydrogen atoms 1.8 bohr apart."""
    return "; ".join(f"H 0 0 {1.8 * i}" for i in range(atoms))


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


def cofactor(folder: Path) -> Integrals:
    with np.load(folder / "large" / "femoco_54e_54o.npz") as data:
        return data["h1"], data["eri"], (int(data["nelec"]) // 2,) * 2, float(data["ecore"])


def cofactor_frontier(orbitals: int, folder: Path) -> Integrals:
    """The half-filled middle of the cofactor's orbitals, in the field of the lower ones."""
    h1, eri, _, ecore = cofactor(folder)
    eri = ao2mo.restore(1, eri, len(h1))
    filled = (len(h1) - orbitals) // 2
    core = slice(filled)
    active = slice(filled, filled + orbitals)
    field = 2 * np.einsum("pqii->pq", eri[:, :, core, core]) - np.einsum("piiq->pq", eri[:, core, core])
    ecore += np.trace((2 * h1 + field)[core, core])
    return (h1 + field)[active, active], eri[(active,) * 4], (orbitals // 2,) * 2, ecore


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
    "H6-sheet": partial(
        molecule, "; ".join(f"H {x} {y} 0" for x in (-1.5, 0, 1.5) for y in (-0.75, 0.75)), "sto-6g"
    ),
    "N2-minimal": partial(molecule, "N 0 0 0; N 0 0 1.1", "sto-6g", frozen=2),
    "H10-sheet": partial(molecule, H10_SHEET, "sto-6g"),
    "H2O": partial(molecule, "O 0 0 0; H 0 0.757 0.586; H 0 -0.757 0.586", "6-31g", frozen=1),
    "H30-compact": partial(molecule, compact_chain(30), "sto-6g", unit="bohr"),
    "H10-cc-pVDZ": partial(molecule, compact_chain(10), "cc-pvdz", unit="bohr"),
    "N2-cc-pVTZ": partial(molecule, NITROGEN, "cc-pvtz", frozen=2, unit="bohr"),
    "N2-cc-pVQZ": partial(molecule, NITROGEN, "cc-pvqz", frozen=2, unit="bohr"),
    "N2-QZ-44": partial(truncated_nitrogen, 44, basis="cc-pvqz"),
    "HF-cc-pVTZ": partial(molecule, "F 0 0 0; H 0 0 0.917", "cc-pvtz", frozen=1),
    "acetylene": partial(molecule, ACETYLENE, "cc-pvtz", frozen=2),
    "benzene": partial(molecule, BENZENE, "cc-pvdz", frozen=6),
    "FeMo": cofactor,
    **{f"FeMo-{orbitals}": partial(cofactor_frontier, orbitals) for orbitals in range(8, 54, 2)},
    **{f"N2-{orbitals}": partial(truncated_nitrogen, orbitals) for orbitals in range(8, 58)},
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
