"""The vertical triplet–singlet gap of Fe(CO)4, from CASSCF under T2′ with AC0 on top.

    python examples/iron_spin_gap.py

The 16 electrons in 22 orbitals have 1e11 determinants. The orbitals are iron's 3d and their second shell, the
four σ lone pairs of the ligands, and their eight π*. Both states have the triplet's shape.
"""

import time

import numpy as np
from pyscf import gto
from pyscf.data import nist
from pyscf.mcscf import avas

import v2rdm

KCAL_PER_MOL = nist.HARTREE2J * nist.AVOGADRO / 4184


def iron_tetracarbonyl(spin: int) -> gto.Mole:
    """C2v, with C–Fe–C angles of 150° and 100°, Fe–C 1.83 Å and C–O 1.15 Å."""
    atoms = [("Fe", (0, 0, 0))]
    for angle, axis, up in ((150, 0, 1), (100, 1, -1)):
        for side in (1, -1):
            direction = np.array([0, 0, up * np.cos(np.radians(angle / 2))])
            direction[axis] = side * np.sin(np.radians(angle / 2))
            atoms += [("C", 1.83 * direction), ("O", 2.98 * direction)]
    return gto.M(atom=atoms, basis="6-31g", spin=spin, symmetry=True, verbose=0)


if __name__ == "__main__":
    mf = iron_tetracarbonyl(spin=2).ROHF().newton().run().undo_soscf()
    labels = ["Fe 3d", "Fe 4d", "C 2p"]
    ncas, electrons, orbitals = avas.avas(mf, labels, threshold=0.5, minao="6-31g", openshell_option=3)

    energies = []
    for name, unpaired in (("triplet", 2), ("singlet", 0)):
        started = time.perf_counter()
        nelecas = (electrons + unpaired) // 2, (electrons - unpaired) // 2
        mc = v2rdm.CASSCF(mf, ncas, nelecas, conv_tol=1e-3, verbose=3)
        mc.run(orbitals, conv_tol_grad=5e-3)
        orbitals = mc.mo_coeff
        energies.append((mc.e_tot, v2rdm.ac0(mc).e_tot))
        print(f"{name} ({electrons},{ncas}): {time.perf_counter() - started:.0f} s", flush=True)

    casscf_gap, ac0_gap = np.diff(energies, axis=0)[0] * KCAL_PER_MOL
    print(f"singlet - triplet, kcal/mol: CASSCF {casscf_gap:.1f}, with AC0 {ac0_gap:.1f}")
