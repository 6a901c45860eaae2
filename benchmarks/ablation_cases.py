"""Varied problems, on which each rule of the first-order solver must earn its place."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
from large_cases import SYSTEMS, Integrals, active_space, hubbard, molecule
from peer_cases import T2, hydrogen_chain
from pyscf import gto
from pyscf.mcscf import avas

import v2rdm
from v2rdm import sdp

# The relative change of the integrals between repeats. Step counts follow such rounding errors.
PERTURBATION = 1e-13


def chromium_dimer(_: Path) -> Integrals:
    """The twelve 3d and 4s orbitals."""
    mf = gto.M(atom="Cr 0 0 0; Cr 0 0 1.68", basis="3-21g", symmetry="D2h", verbose=0).RHF().run()
    count, electrons, orbitals = avas.avas(mf, ["Cr 3d", "Cr 4s"], canonicalize=False)
    frozen = (mf.mol.nelectron - electrons) // 2
    return active_space(mf, orbitals[:, : frozen + count], frozen)


def doped_ring(data: Path) -> Integrals:
    hopping, repulsion, _, ecore = hubbard((6,), 8.0, data)
    return hopping, repulsion, (2, 2), ecore


@dataclass(frozen=True)
class Chemical:
    system: Callable[[Path], Integrals]
    conditions: str
    tolerance: float
    options: dict = field(default_factory=dict)

    def load(self, data: Path) -> Integrals:
        return self.system(data)

    def solve(self, integrals: Integrals, seed: int, max_cycle: int, **options: object) -> v2rdm.Result:
        h1, *rest = integrals
        noise = np.random.default_rng(seed).standard_normal(len(h1))
        return v2rdm.from_integrals(
            h1 + np.diag(PERTURBATION * np.abs(h1).max() * noise),
            *rest,
            conditions=self.conditions,
            conv_tol=self.tolerance,
            polish=False,
            max_cycle=max_cycle,
            verbose=0,
            **self.options,
            **options,
        )


@dataclass(frozen=True)
class General:
    """A problem of SDPLIB."""

    name: str
    tolerance: float

    def load(self, data: Path) -> sdp.Problem:
        return sdp.read_sdpa(data / "sdplib" / f"{self.name}.dat-s")

    def solve(self, problem: sdp.Problem, seed: int, max_cycle: int, **options: object) -> sdp.Solution:
        noise = np.random.default_rng(seed).standard_normal(len(problem.b))
        b = problem.b * (1 + PERTURBATION * noise)
        perturbed = sdp.Problem(problem.cone, problem.a, problem.c, b, problem.equalities)
        return sdp.solve(perturbed, conv_tol=self.tolerance, polish=False, max_cycle=max_cycle, **options)


def low_rank(system: Callable[[Path], Integrals], tolerance: float) -> Chemical:
    return Chemical(system, T2, tolerance, {"low_rank": True})


def stored(system: Callable[[Path], Integrals], tolerance: float) -> Chemical:
    return Chemical(system, T2, tolerance, {"low_rank": False})


def minimal(atoms: str, **keywords: object) -> Callable[[Path], Integrals]:
    return partial(molecule, atoms, "sto-6g", **keywords)


KINDS: dict[str, dict[str, Chemical | General]] = {
    "low rank": {
        "H6": low_rank(minimal(hydrogen_chain(6)), 1e-5),
        "H2O": low_rank(SYSTEMS["H2O"], 1e-3),
        "N2-stretched": low_rank(minimal("N 0 0 0; N 0 0 1.8", frozen=2), 1e-4),
        "CH": low_rank(minimal("C 0 0 0; H 0 0 1.12", spin=1), 1e-4),
        "O2+": low_rank(minimal("O 0 0 0; O 0 0 1.1164", charge=1, spin=1, frozen=2), 1e-4),
        "naphthalene": low_rank(SYSTEMS["naphthalene"], 1e-4),
        "Cr2": low_rank(chromium_dimer, 1e-3),
        "doped-ring": low_rank(doped_ring, 3e-4),
    },
    "large": {name: low_rank(SYSTEMS[name], 1e-3) for name in ("H20", "Fe2S2", "C2", "hubbard")},
    "cofactor": {name: low_rank(SYSTEMS[name], 1e-3) for name in ("FeMo-20", "FeMo-26")},
    "large basis": {name: low_rank(SYSTEMS[name], 1e-3) for name in ("N2-QZ-44", "HF-cc-pVTZ")},
    "tight": {
        "anthracene": low_rank(SYSTEMS["anthracene"], 1e-6),
        "BeO": stored(minimal("Be 0 0 0; O 0 0 1.331"), 1e-6),
    },
    "stored": {
        "H12-PQG": Chemical(SYSTEMS["H12"], "PQG", 1e-3),
        "H20-PQG": Chemical(SYSTEMS["H20"], "PQG", 1e-3),
        "C2-PQG": Chemical(SYSTEMS["C2"], "PQG", 1e-3),
        "Cr2-PQG": Chemical(chromium_dimer, "PQG", 1e-4),
        "ring-U100-PQG": Chemical(SYSTEMS["ring-U100"], "PQG", 1e-4),
        "CH-stored": stored(minimal("C 0 0 0; H 0 0 1.12", spin=1), 1e-4),
    },
    "tight stored": {
        "H2O-PQG": Chemical(SYSTEMS["H2O"], "PQG", 1e-6),
        "BeH": stored(minimal("Be 0 0 0; H 0 0 1.3426", spin=1), 1e-5),
        "BH": stored(minimal("B 0 0 0; H 0 0 1.2324"), 1e-6),
    },
    "3POS": {
        "H6-3POS": Chemical(SYSTEMS["H6-sheet"], "3POS", 1e-4),
        "N2-3POS": Chemical(SYSTEMS["N2-minimal"], "3POS", 1e-4),
    },
    "SDPLIB": {
        "theta1": General("theta1", 1e-6),
        "mcp100": General("mcp100", 1e-5),
        "qap5": General("qap5", 1e-4),
        "truss4": General("truss4", 1e-7),
    },
}
CASES = {name: case for cases in KINDS.values() for name, case in cases.items()}
